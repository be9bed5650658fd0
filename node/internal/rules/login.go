package rules

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/sessiond/sessiond/internal/record"
	"github.com/sessiond/sessiond/internal/store"
	"github.com/sessiond/sessiond/node/internal/whereabouts"
	"github.com/sessiond/sessiond/session"
)

// withdrawTimeout is short because a failing store may be why we withdraw.
const withdrawTimeout = 200 * time.Millisecond

// Issued is a session with its token, which is never shown again.
type Issued struct {
	Token   session.Token
	Session session.Session
	// Evicted holds the handles of the sessions that the limit ended.
	Evicted []string
}

// Login starts a session. The caller has checked the fields.
func (s *Service) Login(ctx context.Context, login session.Login) (Issued, error) {
	if err := s.enter(s.gates.logins); err != nil {
		return Issued{}, err
	}
	defer s.gates.logins.leave()
	existing, err := s.indexed(ctx, login.UserID)
	if err != nil {
		return Issued{}, err
	}
	now := time.Now().Truncate(time.Millisecond)
	r := record.Record{
		UserID: login.UserID, SteamID: login.SteamID, IP: login.IP, UserAgent: login.UserAgent,
		DeviceID: login.DeviceID, Data: string(login.Data),
		CreatedAt: now, LastActivity: now, ExpiresAt: now.Add(s.cfg.SessionTTL),
	}
	token := session.NewToken()
	change, dead := s.makeRoom(existing, r.ExpiresAt)
	change.User, change.Add = login.UserID, storedName(token, s.cfg.HashTokens)

	w := s.newWrite(ctx)
	w.entries = append(w.entries, session.AuditEntry{
		Action: session.ActionLogin, UserID: r.UserID, Handle: token.Handle().String(), IP: r.IP, Device: whereabouts.Label(r.UserAgent),
	})
	if err := w.issue(change, r.Encode(string(change.Add)), r.ExpiresAt); err != nil {
		return Issued{}, err
	}
	s.counters.logins.Inc()
	issued := Issued{Token: token, Session: r.Session(token.Handle()), Evicted: []string{}}
	for _, e := range w.endings {
		if e.Own && !slices.Contains(dead, e.ID) {
			issued.Evicted = append(issued.Evicted, e.ID.Handle().String())
		}
	}
	return issued, nil
}

// makeRoom says who goes first if the limit is passed. The store does the
// counting, atomically, since other logins may be under way.
func (s *Service) makeRoom(existing []stored, expiry time.Time) (change store.Change, dead []store.ID) {
	change = store.Change{UnlessBanned: true, Limit: s.cfg.MaxSessions, Note: session.ReasonEvicted}
	now := time.Now()
	var live []store.ID
	for _, r := range slices.Backward(existing) {
		switch {
		case !r.found:
			change.Forget = append(change.Forget, r.id)
		case !s.alive(&r, now):
			dead = append(dead, r.id)
		default:
			live = append(live, r.id)
		}
	}
	change.EvictFirst = slices.Concat(dead, live)
	change.KeepFor = indexLife(latestExpiry(existing, expiry))
	return change, dead
}

// issue writes the record first: it means nothing until the commit indexes it.
func (w *write) issue(change store.Change, raw string, expiry time.Time) error {
	if err := w.s.store.Put(w.tracked, change.Add, raw, max(time.Until(expiry), time.Millisecond)); err != nil {
		return err
	}
	_, err := w.commitOne(change)
	if errors.Is(err, session.ErrUnavailable) {
		return err
	}
	if err == nil && len(w.endings) > 0 {
		_, err = w.finish()
	} else if err == nil {
		err = w.finishQuietly()
	}
	if err != nil {
		// Nobody will get this token. Left alone, its record would count as a
		// device, and the other application would accept it.
		ctx, cancel := context.WithTimeout(w.plain, withdrawTimeout)
		defer cancel()
		_, _ = w.s.store.Delete(ctx, []store.ID{change.Add})
	}
	return err
}

// Rotate replaces a live session's token. The swap is one commit, so of two
// rotations one wins, and a revoke-all or ban ends whichever token it finds.
func (s *Service) Rotate(ctx context.Context, caller Caller) (Issued, error) {
	if err := s.enter(s.gates.players); err != nil {
		return Issued{}, err
	}
	defer s.gates.players.leave()
	found, err := s.find(ctx, caller.Token)
	if err != nil {
		return Issued{}, err
	}
	old, now := &found[0], time.Now().Truncate(time.Millisecond)
	if !old.unexpired(now) {
		return Issued{}, session.ErrInvalid
	}
	token := session.NewToken()
	id := storedName(token, s.cfg.HashTokens)
	raw := record.WithActivity(record.WithID(old.raw, string(id)), now)
	change := store.Change{
		User: old.UserID, UnlessBanned: true, IfAny: caller.names(), End: caller.names(),
		Add: id, KeepFor: indexLife(old.ExpiresAt), Note: session.ReasonRotated + " " + token.Handle().String(),
	}
	if err := s.newWrite(ctx).issue(change, raw, now.Add(min(old.ExpiresAt.Sub(now), old.keyExpiry.Sub(now)))); err != nil {
		return Issued{}, err
	}
	old.LastActivity = now
	return Issued{Token: token, Session: old.Session(token.Handle())}, nil
}
