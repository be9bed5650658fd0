package rules

import (
	"context"
	"slices"
	"time"

	"github.com/sessiond/sessiond/internal/mono"
	"github.com/sessiond/sessiond/internal/record"
	"github.com/sessiond/sessiond/internal/store"
)

const hashRetryPause = 5 * time.Second

// hashOldTokens renames, once per start, the sessions that were stored before
// --hash-tokens was on. In a rollout the last node to start finds the last of them.
func (s *Service) hashOldTokens(ctx context.Context) {
	for {
		for !s.Leased(mono.Now()) {
			if !sleep(ctx, keepInterval) {
				return
			}
		}
		total := 0
		err := s.store.ScanRecords(ctx, func(ids []store.ID) error {
			hashed, err := s.hashSessions(ctx, slices.DeleteFunc(ids, store.ID.IsHashed))
			total += hashed
			return err
		})
		if err == nil {
			s.log.Info("every stored token is hashed", "converted", total)
			return
		}
		if ctx.Err() == nil {
			s.log.Warn("hashing stored tokens was interrupted; it will start again", "converted", total, "cause", err.Error())
		}
		if !sleep(ctx, hashRetryPause) {
			return
		}
	}
}

func (s *Service) hashSessions(ctx context.Context, ids []store.ID) (int, error) {
	records, err := s.read(ctx, ids)
	if err != nil {
		return 0, err
	}
	records = slices.DeleteFunc(records, func(r stored) bool { return !r.unexpired(time.Now()) })
	claims := make([]store.Claim, len(records))
	for i, r := range records {
		claims[i] = store.Claim{User: r.UserID, ID: r.id}
	}
	standings, err := s.store.Standings(ctx, claims)
	if err != nil {
		return 0, err
	}
	hashed := 0
	for i, standing := range standings {
		// One that is not indexed has ended, or is a login under way.
		if standing.Indexed {
			if err := s.hashSession(ctx, &records[i]); err != nil {
				return hashed, err
			}
			hashed++
		}
	}
	return hashed, nil
}

// hashSession can stop after any step: a session is valid if it has a record
// under either name and the index holds either name, and ending it removes both.
func (s *Service) hashSession(ctx context.Context, r *stored) error {
	plain, hashed := r.id, r.id.Hashed()
	ttl := max(time.Millisecond, min(time.Until(r.ExpiresAt), time.Until(r.keyExpiry)))
	if err := s.store.Put(ctx, hashed, record.WithID(r.raw, string(hashed)), ttl); err != nil {
		return err
	}
	outcomes, err := s.store.Commit(ctx, []store.Change{{
		User: r.UserID, IfAny: plain.Names(), Add: hashed, KeepFor: indexLife(r.ExpiresAt), Forget: []store.ID{plain},
	}})
	if err != nil {
		return err
	}
	leftovers := []store.ID{plain}
	if outcomes[0].Refusal != store.Applied {
		leftovers = plain.Names() // it ended meanwhile
	}
	_, err = s.store.Delete(ctx, leftovers)
	return err
}
