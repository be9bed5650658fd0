package rules

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/sessiond/sessiond/internal/mono"
	"github.com/sessiond/sessiond/internal/record"
	"github.com/sessiond/sessiond/internal/store"
	"github.com/sessiond/sessiond/session"
)

// stored is a record as it was read.
type stored struct {
	record.Record
	id    store.ID
	raw   string
	found bool
	// sound is false if the record is missing or damaged.
	sound bool
	// keyExpiry may be earlier than ExpiresAt; the earlier ends the session.
	keyExpiry time.Time
}

func (r *stored) unexpired(now time.Time) bool {
	return r.sound && now.Before(r.ExpiresAt) && now.Before(r.keyExpiry)
}

// unwrittenLimit is, with an idle timeout, how far activity may run ahead of
// lastActivity. Beyond it a validation writes before it answers, so not even a
// node that dies with its queue can make a session end early.
func (s *Service) unwrittenLimit() time.Duration { return 2 * s.cfg.TouchInterval }

func (s *Service) idle(r *stored, now time.Time) bool {
	return s.cfg.IdleTimeout > 0 && now.Sub(r.LastActivity) > s.cfg.IdleTimeout+s.unwrittenLimit()
}

func (s *Service) alive(r *stored, now time.Time) bool { return r.unexpired(now) && !s.idle(r, now) }

func storedName(token session.Token, hashed bool) store.ID {
	if hashed {
		return store.PlainID(token).Hashed()
	}
	return store.PlainID(token)
}

func (s *Service) read(ctx context.Context, ids []store.ID) ([]stored, error) {
	if len(ids) == 0 {
		return nil, nil
	}
	asked := time.Now()
	records, err := s.store.Read(ctx, ids)
	if err != nil {
		return nil, err
	}
	all := make([]stored, len(ids))
	for i, r := range records {
		all[i] = stored{id: ids[i], raw: r.Raw, found: r.Found, keyExpiry: asked.Add(min(r.TTL, longestLife))}
		if !r.Found {
			continue
		}
		all[i].Record, err = record.Parse(r.Raw)
		if all[i].sound = err == nil; err != nil {
			s.reportDamage(ids[i], err)
		}
	}
	return all, nil
}

// reportDamage is limited, because a game server may retry a token for ever.
func (s *Service) reportDamage(id store.ID, cause error) {
	s.counters.damaged.Inc()
	const burst, spacing = 20, time.Second
	now := mono.Now()
	due := max(mono.Time(s.lastDamage.Load()), now).Add(spacing)
	if due.Sub(now) <= burst*spacing {
		s.lastDamage.Store(int64(due))
		s.log.Warn("refusing a damaged session record", "handle", id.Handle().String(), "cause", cause.Error())
	}
}

// find reads each token's record under whichever name it has. Every node knows
// both names, so --hash-tokens can be rolled out, or back, one node at a time.
func (s *Service) find(ctx context.Context, tokens ...session.Token) ([]stored, error) {
	// Hashing a session writes the new name before it deletes the old, so a
	// look at the plain name and then the hashed one cannot miss it.
	order := []bool{false, true}
	if s.cfg.HashTokens {
		order = []bool{true, false, true}
	}
	var all []stored
	for _, hashed := range order {
		var ids []store.ID
		for i, token := range tokens {
			if all == nil || !all[i].found {
				ids = append(ids, storedName(token, hashed))
			}
		}
		records, err := s.read(ctx, ids)
		if err != nil {
			return nil, err
		}
		if all == nil {
			all = records
			continue
		}
		for i := range all {
			if !all[i].found {
				all[i], records = records[0], records[1:]
			}
		}
	}
	return all, nil
}

// indexed returns every member of the user's index, most recently active first.
func (s *Service) indexed(ctx context.Context, user string) ([]stored, error) {
	ids, err := s.store.Members(ctx, user)
	if err != nil {
		return nil, err
	}
	var all []stored
	// The other application never prunes an index, so it can be long.
	for page := range slices.Chunk(ids, store.PageSize) {
		records, err := s.read(ctx, page)
		if err != nil {
			return nil, err
		}
		all = append(all, records...)
	}
	for i := range all {
		all[i].sound = all[i].sound && all[i].UserID == user
	}
	slices.SortFunc(all, func(a, b stored) int {
		return cmp.Or(b.LastActivity.Compare(a.LastActivity), b.CreatedAt.Compare(a.CreatedAt), b.keyExpiry.Compare(a.keyExpiry))
	})
	return all, nil
}

// edit rewrites records as they stand, and reports which it rewrote. The
// function returns "" to leave one alone, and is called again after a lost race.
func (s *Service) edit(ctx context.Context, ids []store.ID, rewrite func(i int, r *stored) string) ([]bool, error) {
	const attempts = 3
	edited := make([]bool, len(ids))
	places := make([]int, len(ids))
	for i := range places {
		places[i] = i
	}
	for range attempts {
		records, err := s.read(ctx, ids)
		if err != nil {
			return nil, err
		}
		var edits []store.Edit
		var editPlaces []int
		for i := range records {
			if r := &records[i]; r.sound {
				if text := rewrite(places[i], r); text != "" {
					edits, editPlaces = append(edits, store.Edit{ID: r.id, Old: r.raw, New: text}), append(editPlaces, places[i])
				}
			}
		}
		if len(edits) == 0 {
			break
		}
		replaced, err := s.store.Replace(ctx, edits)
		if err != nil {
			return nil, err
		}
		ids, places = nil, nil
		for i, place := range editPlaces {
			if edited[place] = replaced[i]; !replaced[i] {
				ids, places = append(ids, edits[i].ID), append(places, place)
			}
		}
	}
	return edited, nil
}
