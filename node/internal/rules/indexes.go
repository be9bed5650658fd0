package rules

import (
	"context"
	"time"

	"github.com/sessiond/sessiond/internal/store"
)

// An index that we created expires. The other application adds sessions to it
// without extending it, and a session whose index has gone is refused. So nodes
// extend an index when they hear of a write to it, and when they fill from it.

const (
	maxChangedUsers = 1 << 14
	keepInterval    = 200 * time.Millisecond
	// applicationTTL is the life of the other application's sessions. An index
	// with longer than that to live needs no look at its members.
	applicationTTL = 7 * 24 * time.Hour
	// longestLife keeps sums of durations from overflowing.
	longestLife = 100 * 365 * 24 * time.Hour
)

// indexLife adds a tenth, so that most logins and fills need no extension.
func indexLife(lastExpiry time.Time) store.Milliseconds {
	left := min(max(time.Until(lastExpiry), 0), longestLife)
	return store.InMilliseconds(left + max(left/10, time.Second))
}

func latestExpiry(records []stored, atLeast time.Time) time.Time {
	for _, r := range records {
		if r.sound && r.ExpiresAt.After(atLeast) {
			atLeast = r.ExpiresAt
		}
	}
	return atLeast
}

func appendExtension(changes []store.Change, user string, indexTTL time.Duration, lastExpiry time.Time) []store.Change {
	if indexTTL >= min(time.Until(lastExpiry), longestLife) {
		return changes
	}
	return append(changes, store.Change{User: user, KeepFor: indexLife(lastExpiry)})
}

func (s *Service) extendIndexes(ctx context.Context, changes []store.Change) {
	if len(changes) > 0 {
		_, _ = s.store.Commit(ctx, changes) // the next fill tries again
	}
}

func (s *Service) keepIndexes(ctx context.Context) {
	for sleep(ctx, keepInterval) {
		// With hashed tokens there is no other application.
		needed := s.store.Status().Leads && !s.cfg.HashTokens
		for len(s.changedUsers) > 0 && ctx.Err() == nil {
			users := map[string]bool{}
			for len(s.changedUsers) > 0 && len(users) < store.PageSize {
				users[<-s.changedUsers] = true
			}
			if needed {
				s.keepIndexesOf(ctx, users)
			}
		}
	}
}

func (s *Service) keepIndexesOf(ctx context.Context, users map[string]bool) {
	var claims []store.Claim
	for user := range users {
		claims = append(claims, store.Claim{User: user})
	}
	standings, _ := s.store.Standings(ctx, claims)
	var changes []store.Change
	for i, standing := range standings {
		if standing.IndexTTL == 0 || standing.IndexTTL > applicationTTL {
			continue
		}
		records, err := s.indexed(ctx, claims[i].User)
		if err != nil {
			return
		}
		changes = appendExtension(changes, claims[i].User, standing.IndexTTL, latestExpiry(records, time.Now()))
	}
	s.extendIndexes(ctx, changes)
}
