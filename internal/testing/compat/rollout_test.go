//go:build compat

package compat

import (
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/sessiond/sessiond/internal/testing/rig"
)

const rolloutIdle = 6 * time.Second

// rollout is a fleet of two behind a round-robin balancer, with players who never
// pause for as long as the idle timeout.
type rollout struct {
	*site
	t *testing.T
	// mu keeps a node from being asked while it is replaced.
	mu    sync.Mutex
	nodes []member
	turn  int
}

func startRollout(t *testing.T, release *rig.Release) *rollout {
	r := &rollout{site: &site{Deployment: rig.Standalone(t), release: release}, t: t}
	r.applyReleasedACLs(t)
	return r
}

// The records follow only when they must, as in a fleet far larger than its budget.
func (r *rollout) current(rewrites string) func() member {
	return func() member {
		return r.startCurrent(r.t, "--idle-timeout", rolloutIdle.String(), "--record-rewrites", rewrites)
	}
}

func (r *rollout) released() member {
	return r.startReleased(r.t, "--idle-timeout", rolloutIdle.String())
}

// replace starts a node, and then stops the oldest if there are more than two.
func (r *rollout) replace(start func() member) member {
	next := start()
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.nodes = append(r.nodes, next); len(r.nodes) > 2 {
		r.nodes[0].Stop()
		r.nodes = r.nodes[1:]
	}
	return next
}

func (r *rollout) validate(s rig.Session) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.turn++
	via := r.nodes[r.turn%len(r.nodes)]
	if reply := via.Validate(s.Token); reply.Status != 200 && reply.Status != 503 {
		r.t.Errorf("%s signed a player out: %s", via.name, reply.Body)
	}
}

func (r *rollout) play(s rig.Session, via member, length time.Duration) {
	for began := time.Now(); time.Since(began) < length; time.Sleep(rolloutIdle / 20) {
		via.Validate(s.Token).Want(r.t, 200)
	}
}

// keepPlaying uses the session on every node in turn, until the test ends.
func (r *rollout) keepPlaying(s rig.Session) (stop func()) {
	stopped := make(chan struct{})
	var player sync.WaitGroup
	player.Go(func() {
		for !r.t.Failed() {
			select {
			case <-time.After(rolloutIdle / 20):
				r.validate(s)
			case <-stopped:
				return
			}
		}
	})
	return func() {
		close(stopped)
		player.Wait()
	}
}

func (r *rollout) awaitCatchUp() {
	rig.Eventually(r.t, "the records have caught up", func() bool {
		return slices.ContainsFunc(r.nodes, func(m member) bool { return strings.Contains(m.Log.String(), "every record has its latest activity") })
	})
}

func TestARollingUpgradeSignsNobodyOut(t *testing.T) {
	t.Parallel()
	withFormat1(t, func(t *testing.T, release *rig.Release) {
		rig.RaceBinary()
		r := startRollout(t, release)
		r.replace(r.released)
		old := r.replace(r.released)
		defer r.keepPlaying(old.Login(t, "everywhere"))()
		first := r.replace(r.current("0"))
		contains(t, first.Admin("GET", "/v1/nodes", "").Body, `"format":1`, `"format":2`)

		// Only the record can tell the released node of this player.
		loyal := first.Login(t, "on the new node")
		r.play(loyal, first, rolloutIdle*3/2)
		old.Validate(loyal.Token).Want(t, 200)

		last := r.replace(r.current("0"))
		r.play(loyal, last, rolloutIdle*3/2)
		before := last.Metric(t, "sessiond_record_rewrites_total")
		r.play(loyal, last, rolloutIdle/3)
		if first.Validate(loyal.Token).Want(t, 200); last.Metric(t, "sessiond_record_rewrites_total") != before {
			t.Error("records are still rewritten after the last released node has gone")
		}
	})
}

func TestARollbackSignsNobodyOut(t *testing.T) {
	t.Parallel()
	withFormat1(t, func(t *testing.T, release *rig.Release) {
		release.Binary()
		r := startRollout(t, release)
		r.replace(r.current("0"))
		n := r.replace(r.current("0"))
		defer r.keepPlaying(n.Login(t, "everywhere"))()
		resting := n.Login(t, "rests during the rollback")
		r.play(resting, n, rolloutIdle*3/2)

		r.replace(r.current("all"))
		n.Validate(resting.Token).Want(t, 200) // its last use, and its record looks idle
		lastUse := time.Now()
		r.replace(r.current("all"))
		r.awaitCatchUp()
		old := r.replace(r.released)
		// A slow machine may take longer than the timeout to get here.
		if reply := old.Validate(resting.Token); reply.Status != 200 && time.Since(lastUse) < rolloutIdle {
			t.Errorf("the released node signed a resting player out: %s", reply.Body)
		}
		r.replace(r.released)
		time.Sleep(rolloutIdle / 3)
		rig.WantNothingDenied(t, r.Servers...)
	})
}

func TestRecordsCatchUpWheneverAReleasedNodeJoins(t *testing.T) {
	t.Parallel()
	withFormat1(t, func(t *testing.T, release *rig.Release) {
		release.Binary()
		r := startRollout(t, release)
		n := r.replace(r.current("0"))
		s := n.Login(t, "1")
		r.play(s, n, rolloutIdle/2)
		old := r.replace(r.released)
		n = r.replace(r.current("0")) // the first goes before it has begun
		r.awaitCatchUp()
		listed := func(m member) string {
			return m.Admin("GET", "/v1/users/1/sessions", "").Field("sessions.#.lastActivity")
		}
		if theirs, ours := listed(old), listed(n); theirs != ours && ours != "[]" {
			t.Errorf("the released node lists %s, and the new one %s", theirs, ours)
		}
	})
}
