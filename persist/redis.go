package persist

import (
	"context"
	"regexp"
	"sync"
	"sync/atomic"

	"github.com/sessiond/sessiond/internal/mono"
	"github.com/sessiond/sessiond/internal/store"
	"github.com/sessiond/sessiond/session"
)

// redisStore keeps sessions in standalone Redis, under Sentinel, or in a cluster.
type redisStore struct {
	cfg       RedisConfig
	target    target
	dialer    dialer
	sentinels *sentinels // nil unless the URL names a master set

	self     session.Node
	listener store.Listener

	view      atomic.Pointer[view]
	round     atomic.Pointer[round]
	redirects redirects
	roster    roster
	barriers  barriers
	acks      chan ack
	wake      chan struct{}
	advised   sync.Map

	// Only the renewing goroutine uses these.
	clusterMembers []string
	sequence       uint64
	loggedCause    string
	loggedAt       mono.Time

	errors, renewals, barrierTimeouts atomic.Uint64

	life     context.Context
	stop     context.CancelFunc
	leaving  chan struct{}
	renewing sync.WaitGroup
	workers  sync.WaitGroup
}

// NewRedis returns a store for node.Config. It does not connect: a node may
// start before Redis does.
func NewRedis(cfg RedisConfig) (store.Store, error) {
	t, err := cfg.check()
	if err != nil {
		return nil, err
	}
	r := &redisStore{
		cfg: cfg, target: t, dialer: newDialer(cfg, t),
		acks: make(chan ack, maxQueuedAcks), wake: make(chan struct{}, 1), leaving: make(chan struct{}),
	}
	r.life, r.stop = context.WithCancel(context.Background())
	if t.masterSet != "" {
		r.sentinels = newSentinels(r.life, r.dialer, t)
	}
	r.roster.ownLease = cfg.Lease
	r.view.Store(&view{})
	r.round.Store(&round{next: make(chan struct{})})
	return r, nil
}

func (r *redisStore) Start(self session.Node, listener store.Listener) {
	self.LeaseMS = r.cfg.Lease.Milliseconds()
	r.self, r.listener = self, listener
	r.renewing.Go(r.keepLease)
	r.workers.Go(r.sendAcks)
}

func (r *redisStore) Close() {
	close(r.leaving)
	r.renewing.Wait()
	if r.listener != nil {
		r.leave()
	}
	r.stop()
	r.workers.Wait()
}

func (r *redisStore) Status() store.Status {
	nodes, leader := r.roster.summary()
	problem := r.round.Load().problem
	return store.Status{
		Problem: problem, Nodes: nodes, Leads: problem == nil && leader == r.self.ID,
		Errors: r.errors.Load(), Renewals: r.renewals.Load(), BarrierTimeouts: r.barrierTimeouts.Load(),
	}
}

// Redis quotes keys and arguments in some errors, and a key may hold a token.
var tokenLike = regexp.MustCompile(`[0-9a-f]{32,}`)

func redact(err error) string { return tokenLike.ReplaceAllLiteralString(err.Error(), "[token]") }

// unavailable counts a failure and turns it into the one error that stores return.
func (r *redisStore) unavailable(err error) error {
	r.errors.Add(1)
	return &store.Failure{Cause: redact(err)}
}
