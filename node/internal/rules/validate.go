package rules

import (
	"context"
	"net/netip"
	"sync"

	"github.com/sessiond/sessiond/cache"
	"github.com/sessiond/sessiond/internal/mono"
	"github.com/sessiond/sessiond/session"
)

// Verdict is the result of a validation. Exactly one of Live and Err is set.
type Verdict struct {
	Live *Live
	Err  error
	// Hit is true if the store was not asked.
	Hit bool
}

// Validate checks a token for a request that began at now, from a player at an
// address that may be zero. A hit takes no lock of ours and allocates nothing.
func (s *Service) Validate(ctx context.Context, token session.Token, from netip.Addr, now mono.Time) Verdict {
	leased := s.Leased(now)
	e := s.cache.Get(token)
	hit := leased && s.usable(e, now)
	if !hit {
		var err error
		if e, err = s.fetchShared(ctx, token, e, leased); err != nil {
			return Verdict{Err: err}
		}
	}
	if s.cfg.WatchMoves && from.IsValid() && e.Value.cleared.Load() != s.hashAddress(from) {
		if err := s.checkAddress(ctx, token, &e.Value, from); err != nil {
			return Verdict{Err: err}
		}
	}
	s.noteActivity(token, &e.Value, now)
	return Verdict{Live: &e.Value, Hit: hit}
}

// usable must come after the look at the lease: a lease vouches only for the
// invalidations that were handled before it was granted.
func (s *Service) usable(e *entry, now mono.Time) bool {
	return e != nil && now < e.Value.until && s.cache.Fresh(e)
}

// ValidateBatch fills in one verdict for each token, fetching the misses
// together. If the store cannot answer, the whole batch fails.
func (s *Service) ValidateBatch(ctx context.Context, tokens []session.Token, verdicts []Verdict, now mono.Time) error {
	leased := s.Leased(now)
	var misses []lookup
	var places []int
	var entries [128]*entry
	for i, token := range tokens {
		if i%len(entries) == 0 {
			s.cache.GetAll(tokens[i:min(i+len(entries), len(tokens))], entries[:])
		}
		e := entries[i%len(entries)]
		if leased && s.usable(e, now) {
			s.noteActivity(token, &e.Value, now)
			verdicts[i] = Verdict{Live: &e.Value, Hit: true}
			continue
		}
		misses, places = append(misses, s.newLookup(token, e, leased)), append(places, i)
	}
	if len(misses) == 0 {
		return nil
	}
	if err := s.fetch(ctx, s.gates.batches, misses); err != nil {
		return err
	}
	for i := range misses {
		l := &misses[i]
		verdicts[places[i]] = Verdict{Err: l.refusal}
		if l.refusal == nil {
			s.noteActivity(l.token, &l.entry.Value, now)
			verdicts[places[i]].Live = &l.entry.Value
		}
	}
	return nil
}

// flights lets concurrent misses for a token share one fetch. The misses gate
// and the listener's limit on connections bound it.
type flights struct {
	mu      sync.Mutex
	byToken map[session.Token]*flight
}

type flight struct {
	stamp cache.Stamp
	done  sync.WaitGroup
	entry *entry
	err   error
}

func (s *Service) fetchShared(ctx context.Context, token session.Token, stale *entry, leased bool) (*entry, error) {
	lookups := []lookup{s.newLookup(token, stale, leased)}
	// Without a lease we might not have heard of a revocation that an earlier
	// fetch predates, so nothing is shared.
	for tries := 0; leased && tries < 2; tries++ {
		f, leads := s.join(&lookups[0])
		if leads {
			defer s.land(token, f)
			f.entry, f.err = s.fetchOne(ctx, lookups)
			return f.entry, f.err
		}
		f.done.Wait()
		// The user is known only now, and may have been revoked between the
		// fetch's read of the index and the start of this request.
		if f.err != nil || s.usable(f.entry, mono.Now()) {
			return f.entry, f.err
		}
		lookups[0] = s.newLookup(token, f.entry, leased)
	}
	return s.fetchOne(ctx, lookups)
}

// join never joins a fetch that began before an invalidation of the session.
func (s *Service) join(l *lookup) (f *flight, leads bool) {
	s.flights.mu.Lock()
	defer s.flights.mu.Unlock()
	if f = s.flights.byToken[l.token]; f != nil && s.cache.SessionFresh(&f.stamp) {
		return f, false
	}
	if s.flights.byToken == nil {
		s.flights.byToken = map[session.Token]*flight{}
	}
	f = &flight{stamp: l.stamp, err: session.ErrUnavailable} // in case the leader panics
	f.done.Add(1)
	s.flights.byToken[l.token] = f
	return f, true
}

func (s *Service) land(token session.Token, f *flight) {
	s.flights.mu.Lock()
	if s.flights.byToken[token] == f {
		delete(s.flights.byToken, token)
	}
	s.flights.mu.Unlock()
	f.done.Done()
}

func (s *Service) fetchOne(ctx context.Context, one []lookup) (*entry, error) {
	if err := s.fetch(ctx, s.gates.misses, one); err != nil {
		return nil, err
	}
	return one[0].entry, one[0].refusal
}
