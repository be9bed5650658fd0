package rules

import (
	"context"
	"time"

	"github.com/sessiond/sessiond/internal/store"
	"github.com/sessiond/sessiond/session"
)

// Caller is a player whose session has just been validated.
type Caller struct {
	Token session.Token
	User  string
}

func (c Caller) names() []store.ID { return store.PlainID(c.Token).Names() }

// Logout ends these sessions, whether or not they are still live.
func (s *Service) Logout(ctx context.Context, tokens []session.Token) error {
	if err := s.enter(s.gates.players); err != nil {
		return err
	}
	defer s.gates.players.leave()
	found, err := s.find(ctx, tokens...)
	if err != nil {
		return err
	}
	w := s.newWrite(ctx)
	var changes []store.Change
	for i, token := range tokens {
		names := store.PlainID(token).Names()
		w.alsoDelete(names...)
		if found[i].sound {
			changes = append(changes, store.Change{User: found[i].UserID, End: names, Note: session.ReasonLogout})
		}
	}
	_, err = w.revoke(changes...)
	return err
}

// LogoutEverywhere ends the caller's other sessions, and unless stay is set the
// caller's own.
func (s *Service) LogoutEverywhere(ctx context.Context, caller Caller, stay bool) error {
	if err := s.enter(s.gates.players); err != nil {
		return err
	}
	defer s.gates.players.leave()
	change := store.Change{User: caller.User, IfAny: caller.names(), EndAll: true, Note: session.ReasonLogout}
	if stay {
		change.Spare = caller.names()
	}
	w := s.newWrite(ctx)
	if _, err := w.commitOne(change); err != nil {
		return err
	}
	_, err := w.finish()
	return err
}

// RevokeDevice ends one of the caller's own sessions.
func (s *Service) RevokeDevice(ctx context.Context, caller Caller, handle session.Handle) error {
	return s.revokeHandle(ctx, s.gates.players, caller.User, handle)
}

// Revoke ends one of a user's sessions. A handle that the user does not have
// counts as ended already, so that the call can be repeated.
func (s *Service) Revoke(ctx context.Context, user string, handle session.Handle) error {
	return s.revokeHandle(ctx, s.gates.admins, user, handle)
}

func (s *Service) revokeHandle(ctx context.Context, through gate, user string, handle session.Handle) error {
	if err := s.enter(through); err != nil {
		return err
	}
	defer through.leave()
	members, err := s.store.Members(ctx, user)
	if err != nil {
		return err
	}
	change := store.Change{User: user, Note: session.ReasonRevoked}
	for _, id := range members {
		if id.Handle() == handle {
			change.End = append(change.End, id.Names()...)
		}
	}
	_, err = s.newWrite(ctx).revoke(change)
	return err
}

// RevokeAll ends all of a user's sessions and returns how many were live.
func (s *Service) RevokeAll(ctx context.Context, user string) (int, error) {
	if err := s.enter(s.gates.admins); err != nil {
		return 0, err
	}
	defer s.gates.admins.leave()
	return s.newWrite(ctx).revoke(store.Change{User: user, EndAll: true, Note: session.ReasonRevokedAll})
}

// RevokeEverybody ends every session that began before the call, a page of
// users at a time, and returns how many were live.
func (s *Service) RevokeEverybody(ctx context.Context) (int, error) {
	if err := s.enter(s.gates.admins); err != nil {
		return 0, err
	}
	defer s.gates.admins.leave()
	began, total := time.Now(), 0
	s.log.Warn("ending everybody's sessions")
	err := s.store.ScanUsers(ctx, func(users []string) error {
		changes := make([]store.Change, len(users))
		for i, user := range users {
			changes[i] = store.Change{User: user, EndAll: true, Note: session.ReasonEverybody}
		}
		ended, err := s.newWrite(ctx).revoke(changes...)
		total += ended
		return err
	})
	if err != nil {
		return total, err
	}
	tracked, secure := s.store.Track(ctx)
	if err := s.store.ScanRecords(ctx, func(ids []store.ID) error { return s.deleteStrays(tracked, ids, began) }); err != nil {
		return total, err
	}
	// A racing call may have ended sessions that the scan no longer saw.
	receipt, err := s.store.Announce(ctx, store.Announcement{Everything: true})
	if err != nil {
		return total, err
	}
	if err := receipt.Wait(ctx); err != nil {
		return total, err
	}
	s.log.Warn("ended everybody's sessions", "sessions", total)
	return total, secure()
}

// deleteStrays deletes records that no index holds. Nodes refuse them already,
// but the other application reads only records.
func (s *Service) deleteStrays(ctx context.Context, ids []store.ID, createdBefore time.Time) error {
	records, err := s.read(ctx, ids)
	if err != nil {
		return err
	}
	var strays []store.ID
	var claims []store.Claim
	for _, r := range records {
		if r.sound && r.CreatedAt.Before(createdBefore) {
			claims = append(claims, store.Claim{User: r.UserID, ID: r.id})
		} else if r.found && !r.sound {
			strays = append(strays, r.id)
		}
	}
	standings, err := s.store.Standings(ctx, claims)
	if err != nil {
		return err
	}
	for i, standing := range standings {
		if !standing.Indexed {
			strays = append(strays, claims[i].ID)
		}
	}
	_, err = s.store.Delete(ctx, strays)
	return err
}
