package persist

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/sessiond/sessiond/internal/mono"
	"github.com/sessiond/sessiond/session"
)

const (
	// epochField is set by the first node to find the registry empty.
	epochField  = "~epoch"
	registryTTL = 10 * MaxLease
)

func newEpoch() string { return rand.Text() }

// encodeRegistration returns "<sequence> <lease in ms> <JSON>".
func encodeRegistration(sequence uint64, self session.Node) string {
	description, _ := json.Marshal(self) // it holds only strings and numbers
	return strconv.FormatUint(sequence, 10) + " " + strconv.FormatInt(self.LeaseMS, 10) + " " + string(description)
}

func decodeRegistration(value string) (lease time.Duration, description string) {
	_, rest, _ := strings.Cut(value, " ")
	digits, description, _ := strings.Cut(rest, " ")
	ms, _ := strconv.ParseInt(digits, 10, 64)
	return time.Duration(min(max(ms, 0), MaxLease.Milliseconds())) * time.Millisecond, description
}

// withMargin allows for another machine's clock running slower than ours.
func withMargin(lease time.Duration) time.Duration { return lease + lease/100 }

// roster is what this node has seen of the registry. It compares no clocks: a
// peer's lease began before we first saw that renewal, so it is over one lease
// after we did, by our own monotonic clock.
type roster struct {
	ownLease time.Duration

	mu    sync.Mutex
	peers map[string]peer

	// A new connection or epoch means a restart, failover or flush may have
	// lost entries. Such nodes are out of lease once `longest` has passed.
	source    *shard
	epoch     string
	since     mono.Time
	longest   time.Duration
	longestAt mono.Time
}

type peer struct {
	registration string
	leasedUntil  mono.Time
}

// observe takes in the registry's fields. It returns the registered nodes,
// which the caller must not change, and until when there may be others.
func (r *roster) observe(source *shard, fields []string) (peers map[string]peer, unsureUntil mono.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	now := mono.Now()
	peers = make(map[string]peer, len(fields)/2)
	epoch := ""
	for i := 0; i+1 < len(fields); i += 2 {
		id, registration := fields[i], fields[i+1]
		if id == epochField {
			epoch = registration
			continue
		}
		known := r.peers[id]
		if known.registration != registration {
			lease, _ := decodeRegistration(registration)
			known = peer{registration, now.Add(withMargin(lease))}
			r.noteLeaseLocked(lease, now)
		}
		peers[id] = known
	}
	if epoch == "" || epoch != r.epoch || source != r.source {
		r.source, r.epoch, r.since = source, epoch, now
	}
	// Forget a long lease once a whole registry has gone without it for a while.
	if now.Sub(max(r.longestAt, r.since)) > 2*r.longest {
		r.longest = r.ownLease
	}
	r.peers = peers
	return peers, r.since.Add(withMargin(max(r.longest, r.ownLease)))
}

// longestLease includes the margin.
func (r *roster) longestLease() time.Duration {
	r.mu.Lock()
	defer r.mu.Unlock()
	return withMargin(max(r.longest, r.ownLease))
}

// noteLease records that some node has a lease of this length.
func (r *roster) noteLease(lease time.Duration) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.noteLeaseLocked(min(lease, MaxLease), mono.Now())
}

func (r *roster) noteLeaseLocked(lease time.Duration, now mono.Time) {
	if lease >= r.longest {
		r.longest, r.longestAt = lease, now
	}
}

// expired returns the ID and last registration of each peer whose lease is over.
func (r *roster) expired() (pairs []string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for id, p := range r.peers {
		if p.leasedUntil < mono.Now() {
			pairs = append(pairs, id, p.registration)
		}
	}
	return pairs
}

// summary counts the live nodes and names the one with the lowest ID.
func (r *roster) summary() (nodes int, leader string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for id, p := range r.peers {
		if p.leasedUntil > mono.Now() {
			nodes++
			leader = min(cmp.Or(leader, id), id)
		}
	}
	return nodes, leader
}

func (r *redisStore) Nodes(ctx context.Context) ([]session.Node, error) {
	replies, err := r.exec(ctx, read("HGETALL", registryKey))
	if err != nil {
		return nil, err
	}
	fields, err := replies[0].AsStrMap()
	if err != nil {
		return nil, r.unavailable(err)
	}
	// The nodes remove a silent peer within a quarter lease of its lease's end.
	nodes := []session.Node{}
	for _, registration := range fields {
		var node session.Node
		if _, description := decodeRegistration(registration); json.Unmarshal([]byte(description), &node) == nil {
			nodes = append(nodes, node)
		}
	}
	slices.SortFunc(nodes, func(a, b session.Node) int {
		return cmp.Or(a.StartedAt.Compare(b.StartedAt.Time), cmp.Compare(a.ID, b.ID))
	})
	return nodes, nil
}
