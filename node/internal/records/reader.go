// Package records reads stored sessions and judges whether they are alive.
package records

import (
	"cmp"
	"context"
	"log/slog"
	"slices"
	"sync/atomic"
	"time"

	"github.com/VictoriaMetrics/metrics"

	"github.com/sessiond/sessiond/internal/mono"
	"github.com/sessiond/sessiond/internal/record"
	"github.com/sessiond/sessiond/internal/store"
	"github.com/sessiond/sessiond/session"
)

// maxRead is as many records as one exchange with the store takes: a whole batch.
const maxRead = 1000

// Source is the part of a store that holds records and says whose they are.
type Source interface {
	store.Records
	store.Users
}

// Reader finds records under whichever name they have, and edits them in place.
type Reader struct {
	*IdleClock
	store       Source
	hashedFirst bool
	log         *slog.Logger
	damaged     *metrics.Counter
	lastRefusal atomic.Int64
}

// NewReader takes whether most records are hashed.
func NewReader(s Source, idle *IdleClock, hashed bool, log *slog.Logger, set *metrics.Set) *Reader {
	return &Reader{IdleClock: idle, store: s, hashedFirst: hashed, log: log, damaged: set.NewCounter("sessiond_damaged_records_total")}
}

// Read returns one result for each name.
func (s *Reader) Read(ctx context.Context, ids []store.ID) ([]Stored, error) {
	return s.readBy(ctx, s.store.Read, ids)
}

// Peek is Read for records that are about to be deleted. It gives no KeyExpiry.
func (s *Reader) Peek(ctx context.Context, ids []store.ID) ([]Stored, error) {
	return s.readBy(ctx, s.store.Peek, ids)
}

func (s *Reader) readBy(ctx context.Context, read func(context.Context, []store.ID) ([]store.Record, error), ids []store.ID) ([]Stored, error) {
	all := make([]Stored, 0, len(ids))
	// The other application never prunes an index, so there can be many.
	for page := range slices.Chunk(ids, maxRead) {
		asked := time.Now()
		records, err := read(ctx, page)
		if err != nil {
			return nil, err
		}
		for i, r := range records {
			all = append(all, s.parse(page[i], r, asked))
		}
	}
	return all, s.readBigInts(ctx, all)
}

// ReadOne is Read for one name.
func (s *Reader) ReadOne(ctx context.Context, id store.ID) (Stored, error) {
	records, err := s.Read(ctx, []store.ID{id})
	if err != nil {
		return Stored{}, err
	}
	return records[0], nil
}

func (s *Reader) parse(id store.ID, from store.Record, asked time.Time) Stored {
	r := Stored{ID: id, Raw: from.Raw, Found: from.Found, KeyExpiry: asked.Add(min(from.TTL, store.LongestLife)), askedAt: asked}
	if r.Found {
		var err error
		r.Record, err = record.Parse(r.Raw)
		r.Copied = r.LastActivity
		if r.Sound = err == nil; !r.Sound {
			s.ReportDamage(id, err.Error())
		}
	}
	return r
}

// readBigInts takes the user "5n" for user 5 if that user's index has the session.
func (s *Reader) readBigInts(ctx context.Context, records []Stored) error {
	var claims []store.Claim
	var claimants []*Stored
	for i := range records {
		if digits, ok := record.BigIntDigits(records[i].UserID); ok {
			claims, claimants = append(claims, store.Claim{User: digits, ID: records[i].ID}), append(claimants, &records[i])
		}
	}
	if len(claims) == 0 {
		return nil
	}
	standings, err := s.store.Standings(ctx, claims)
	for i, standing := range standings {
		if r := claimants[i]; standing.Indexed {
			r.UserID = claims[i].User
			r.SteamID, _ = record.BigIntDigits(r.SteamID)
		}
	}
	return err
}

// ReportDamage counts and logs a record that cannot be used.
func (s *Reader) ReportDamage(id store.ID, cause string) {
	s.damaged.Inc()
	s.LogRefusal(slog.LevelWarn, "refusing a damaged session record", id, cause)
}

// LogRefusal is limited, because a game server may retry a token for ever.
func (s *Reader) LogRefusal(level slog.Level, message string, id store.ID, cause string) {
	const burst, spacing = 20, time.Second
	now := mono.Now()
	due := max(mono.Time(s.lastRefusal.Load()), now).Add(spacing)
	if due.Sub(now) <= burst*spacing {
		s.lastRefusal.Store(int64(due))
		s.log.Log(context.Background(), level, message, "handle", id.Handle().String(), "cause", cause)
	}
}

// Find reads each token's record under whichever name it has. Every node knows
// both names, so --hash-tokens can be rolled out, or back, one node at a time.
func (s *Reader) Find(ctx context.Context, tokens ...session.Token) ([]Stored, error) {
	// Hashing a session writes the new name before it deletes the old, so a
	// look at the plain name and then the hashed one cannot miss it.
	order := []bool{false, true}
	if s.hashedFirst {
		order = []bool{true, false, true}
	}
	var all []Stored
	for _, hashed := range order {
		var ids []store.ID
		for i, token := range tokens {
			if all == nil || !all[i].Found {
				ids = append(ids, Name(token, hashed))
			}
		}
		records, err := s.Read(ctx, ids)
		if err != nil {
			return nil, err
		}
		if all == nil {
			all = records
			continue
		}
		for i := range all {
			if !all[i].Found {
				all[i], records = records[0], records[1:]
			}
		}
	}
	for i := range all {
		if all[i].IsUnfinishedCopy() {
			var err error
			if all[i], err = s.checkCopy(ctx, all[i], store.PlainID(tokens[i])); err != nil {
				return nil, err
			}
		}
	}
	return all, nil
}

// FindOne is Find for one token.
func (s *Reader) FindOne(ctx context.Context, token session.Token) (Stored, error) {
	found, err := s.Find(ctx, token)
	if err != nil {
		return Stored{}, err
	}
	return found[0], nil
}

// Indexed returns every member of the user's index.
func (s *Reader) Indexed(ctx context.Context, user string) ([]Stored, error) {
	ids, err := s.store.Members(ctx, user)
	if err != nil {
		return nil, err
	}
	all, err := s.Read(ctx, ids)
	for i := range all {
		all[i].Sound = all[i].Sound && all[i].UserID == user
	}
	return all, err
}

// ByActivity is Indexed with the most recently active first, and the idle marked.
func (s *Reader) ByActivity(ctx context.Context, user string) ([]Stored, error) {
	all, err := s.Indexed(ctx, user)
	if err == nil {
		err = s.AddUses(ctx, all)
	}
	if err != nil {
		return nil, err
	}
	slices.SortFunc(all, func(a, b Stored) int {
		return cmp.Or(b.LastActivity.Compare(a.LastActivity), b.CreatedAt.Compare(a.CreatedAt), b.KeyExpiry.Compare(a.KeyExpiry))
	})
	return all, s.judge(ctx, s.suspects(all))
}

var errContended = &store.Failure{Cause: "a record kept changing while it was being rewritten"}

// Edit rewrites records as they stand, and reports which it rewrote. The
// function returns "" to leave one alone, and is called again after a lost race.
// It is an error if one of them loses every race.
func (s *Reader) Edit(ctx context.Context, ids []store.ID, rewrite func(i int, r *Stored) string) ([]bool, error) {
	const attempts = 3
	edited := make([]bool, len(ids))
	places := make([]int, len(ids))
	for i := range places {
		places[i] = i
	}
	for range attempts {
		records, err := s.Read(ctx, ids)
		if err != nil {
			return nil, err
		}
		var edits []store.Edit
		var editPlaces []int
		for i := range records {
			if r := &records[i]; r.Sound {
				if text := rewrite(places[i], r); text != "" {
					edits, editPlaces = append(edits, store.Edit{ID: r.ID, Old: r.Raw, New: text}), append(editPlaces, places[i])
				}
			}
		}
		if len(edits) == 0 {
			return edited, nil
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
		if len(ids) == 0 {
			return edited, nil
		}
	}
	return edited, errContended
}

// checkCopy looks in the order in which the steps go, so it cannot miss a session.
func (s *Reader) checkCopy(ctx context.Context, copied Stored, plain store.ID) (Stored, error) {
	if original, err := s.ReadOne(ctx, plain); err != nil || original.Found {
		return original, err
	}
	if parked, err := s.ReadOne(ctx, plain.Parked()); err != nil || parked.Found {
		parked.ID = copied.ID // the original may have been changed since it was copied
		if copied.LastActivity.After(parked.LastActivity) {
			parked.LastActivity = copied.LastActivity
		}
		return parked, err
	}
	copied, err := s.ReadOne(ctx, copied.ID)
	if copied.IsUnfinishedCopy() {
		copied.KeyExpiry = time.Time{} // its original was deleted
	}
	return copied, err
}
