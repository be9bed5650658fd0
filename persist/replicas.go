package persist

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/sessiond/sessiond/internal/mono"
	"github.com/sessiond/sessiond/internal/store"
)

// replicaTimeout leaves room for a caller to sit out one WAIT and get its own.
const replicaTimeout = callTimeout / 2

// replicaWaiter runs WAIT on a connection of its own, because WAIT blocks one.
// Callers share a WAIT that starts after their writes were acknowledged.
type replicaWaiter struct {
	link *link
	want int

	running sync.Mutex
	mu      sync.Mutex
	next    func() error
}

// wait needs a key that this master holds.
func (w *replicaWaiter) wait(life context.Context, key string) error {
	w.mu.Lock()
	if w.next == nil {
		w.next = sync.OnceValue(func() error {
			w.running.Lock()
			defer w.running.Unlock()
			w.mu.Lock()
			w.next = nil // later writes may come after our mark
			w.mu.Unlock()
			return w.markAndWait(life, key)
		})
	}
	shared := w.next
	w.mu.Unlock()
	return shared()
}

func (w *replicaWaiter) markAndWait(life context.Context, key string) error {
	ctx, cancel := context.WithTimeout(life, callTimeout)
	defer cancel()
	replies := w.link.client.DoMulti(ctx,
		w.link.build("EVAL", markScript.source, "1", key),
		w.link.build("WAIT", strconv.Itoa(w.want), milliseconds(replicaTimeout)))
	have, err := replies[1].AsInt64()
	if err = errors.Join(replies[0].Error(), err); err != nil {
		return err
	}
	if have < int64(w.want) {
		return fmt.Errorf("%d replicas hold the write, and --wait-replicas asks for %d", have, w.want)
	}
	return nil
}

// markKey returns a key in one of the master's slots, or "" if it has none.
func (l layout) markKey(master string) string {
	for n := range 16 * slotCount {
		if key := syncPrefix + strconv.Itoa(n); l.masterOf(key) == master {
			return key
		}
	}
	return ""
}

// trail is the shards that an operation wrote to.
type trail struct {
	mu     sync.Mutex
	shards []*shard
}

type trailKey struct{}

func (r *redisStore) Track(ctx context.Context) (context.Context, store.Secure) {
	if r.cfg.WaitReplicas == 0 && r.sentinels == nil {
		return ctx, func() error { return nil }
	}
	t := new(trail)
	return context.WithValue(ctx, trailKey{}, t), func() error {
		t.mu.Lock()
		defer t.mu.Unlock()
		problems := make([]error, len(t.shards))
		inParallel(t.shards, func(i int, s *shard) { problems[i] = r.secure(ctx, s) })
		if err := errors.Join(problems...); err != nil {
			return r.unavailable(err)
		}
		return nil
	}
}

// noteWrites adds the shards that took writes to the context's trail, if any.
func noteWrites(ctx context.Context, commands []command, replies []reply) {
	t, ok := ctx.Value(trailKey{}).(*trail)
	if !ok {
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	for i, answer := range replies {
		if !commands[i].repeatable && !slices.Contains(t.shards, answer.from) {
			t.shards = append(t.shards, answer.from)
		}
	}
}

// secure asks the very connections that took the write: after a failover, the
// new master's replicas would say nothing about it.
func (r *redisStore) secure(ctx context.Context, s *shard) error {
	if s.replicas != nil {
		key := r.view.Load().markKey(s.address)
		if key == "" {
			return errors.New(s.address + " took the write but is not a master with slots")
		}
		if err := s.replicas.wait(s.life, key); err != nil {
			return fmt.Errorf("%s: %w", s.address, err)
		}
	}
	if r.sentinels == nil {
		return nil
	}
	if err := r.sentinels.confirmWrite(ctx, s.address); err != nil {
		return err
	}
	// For a lease after we came to this master, another node may still be reading
	// the old one, and would refuse a token that we gave out now.
	time.Sleep(s.opened.Add(r.roster.longestLease()).Sub(mono.Now()))
	return nil
}
