package persist

import (
	"context"
	"encoding/json"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/redis/rueidis"

	"github.com/sessiond/sessiond/internal/mono"
	"github.com/sessiond/sessiond/internal/store"
	"github.com/sessiond/sessiond/session"
)

// maxQueuedAcks bounds the queue. A dropped ack costs its revoker one lease.
const maxQueuedAcks = 4096

// notice is the message on dropChannel. It names handles, never tokens.
type notice struct {
	From    string `json:"from"`
	LeaseMS int64  `json:"leaseMs"`
	// Barrier is zero when no ack is wanted.
	Barrier    uint64   `json:"barrier,omitempty"`
	Users      []string `json:"users,omitempty"`
	Handles    []string `json:"handles,omitempty"`
	Everything bool     `json:"everything,omitempty"`
}

func (r *redisStore) notice(barrier uint64, news store.Announcement) string {
	n := notice{From: r.self.ID, LeaseMS: r.self.LeaseMS, Barrier: barrier, Users: news.Users, Everything: news.Everything}
	for _, handle := range news.Handles {
		n.Handles = append(n.Handles, handle.String())
	}
	encoded, _ := json.Marshal(n) // it holds only strings and numbers
	return string(encoded)
}

type ack struct {
	via     *link
	to      string
	barrier uint64
}

func (r *redisStore) subscribe(home *shard) error {
	ctx, cancel := context.WithTimeout(r.life, linkTimeout)
	defer cancel()
	client := home.control.client
	return client.Do(ctx, client.B().Ssubscribe().Channel(dropChannel, ackPrefix+r.self.ID).Build()).Error()
}

// listenForBarriers uses hooks because they run on the reader, ahead of any
// later reply. Receive would hand messages to another goroutine, and a renewal
// could overtake them.
func (r *redisStore) listenForBarriers(s *shard) {
	s.control.client.SetPubSubHooks(rueidis.PubSubHooks{
		OnMessage: func(m rueidis.PubSubMessage) {
			if m.Channel == dropChannel {
				r.obey(s, m.Message)
			} else {
				r.barriers.acknowledge(m.Message)
			}
		},
		OnSubscription: func(change rueidis.PubSubSubscription) {
			if change.Kind == "sunsubscribe" { // the home slot moved
				s.subscribed.Store(false)
				r.hurry()
			}
		},
	})
}

func (r *redisStore) obey(s *shard, message string) {
	var n notice
	if err := json.Unmarshal([]byte(message), &n); err != nil {
		r.listener.EverythingChanged()
		return
	}
	if n.From == r.self.ID {
		return
	}
	news := store.Announcement{Users: n.Users, Everything: n.Everything}
	for _, text := range n.Handles {
		handle, ok := session.ParseHandle(text)
		news.Handles, news.Everything = append(news.Handles, handle), news.Everything || !ok
	}
	news.Deliver(r.listener)
	if n.Barrier == 0 {
		r.roster.noteLease(store.Milliseconds(n.LeaseMS).Duration())
		return
	}
	select {
	case r.acks <- ack{s.control, n.From, n.Barrier}:
	default:
	}
}

func (r *redisStore) sendAcks() {
	for {
		select {
		case first := <-r.acks:
			r.flushAcks(first)
		case <-r.life.Done():
			return
		}
	}
}

// flushAcks sends each revoker one message: our ID and its barriers' numbers.
func (r *redisStore) flushAcks(acks ...ack) {
	for drained := false; !drained && len(acks) < maxQueuedAcks; {
		select {
		case next := <-r.acks:
			acks = append(acks, next)
		default:
			drained = true
		}
	}
	if len(acks) == 0 {
		return
	}
	messages := map[string][]byte{}
	for _, a := range acks {
		messages[a.to] = strconv.AppendUint(append(messages[a.to], ' '), a.barrier, 10)
	}
	via := acks[len(acks)-1].via
	var commands []rueidis.Completed
	for to, numbers := range messages {
		commands = append(commands, via.build("SPUBLISH", ackPrefix+to, r.self.ID+string(numbers)))
	}
	ctx, cancel := context.WithTimeout(r.life, linkTimeout)
	defer cancel()
	via.client.DoMulti(ctx, commands...) // a revoker who gets no ack waits out the lease
}

// barriers holds this node's revocations that are waiting for acks.
type barriers struct {
	mu   sync.Mutex
	last uint64
	open map[uint64]*barrier
}

type barrier struct {
	number uint64
	acked  map[string]bool
	news   chan struct{}
}

// begin comes before the publish, since an ack can overtake the publish's reply.
func (b *barriers) begin(self string) *barrier {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.open == nil {
		b.open = map[uint64]*barrier{}
	}
	b.last++
	b.open[b.last] = &barrier{b.last, map[string]bool{self: true}, make(chan struct{}, 1)}
	return b.open[b.last]
}

func (b *barriers) end(done *barrier) {
	b.mu.Lock()
	defer b.mu.Unlock()
	delete(b.open, done.number)
}

func (b *barriers) acknowledge(message string) {
	from, numbers, _ := strings.Cut(message, " ")
	b.mu.Lock()
	defer b.mu.Unlock()
	for digits := range strings.FieldsSeq(numbers) {
		number, _ := strconv.ParseUint(digits, 10, 64)
		if waiting := b.open[number]; waiting != nil {
			waiting.acked[from] = true
			select {
			case waiting.news <- struct{}{}:
			default:
			}
		}
	}
}

// wait returns when every peer has acknowledged or is out of lease, and no
// sooner than notBefore. It reports whether the clock ended the wait.
func (b *barriers) wait(ctx context.Context, waiting *barrier, peers map[string]peer, notBefore mono.Time) (timedOut bool, err error) {
	for {
		until := notBefore
		b.mu.Lock()
		for id, p := range peers {
			if !waiting.acked[id] {
				until = max(until, p.leasedUntil)
			}
		}
		b.mu.Unlock()
		left := until.Sub(mono.Now())
		if left <= 0 {
			return false, nil
		}
		select {
		case <-waiting.news:
		case <-time.After(left):
			return true, nil
		case <-ctx.Done():
			return false, ctx.Err()
		}
	}
}
