package rules

import (
	"context"
	"hash/maphash"
	"net/netip"
	"slices"
	"strings"

	"github.com/sessiond/sessiond/internal/record"
	"github.com/sessiond/sessiond/internal/store"
	"github.com/sessiond/sessiond/node/internal/whereabouts"
	"github.com/sessiond/sessiond/session"
)

// maxOtherAddresses is how many regions a session remembers besides its latest.
const maxOtherAddresses = 8

func (s *Service) hashAddress(address netip.Addr) uint64 {
	return maphash.Comparable(s.seed, address.As16())
}

// checkAddress judges an address that differs from the last one. It goes to the
// store only if the session has not been in that region before.
func (s *Service) checkAddress(ctx context.Context, token session.Token, live *Live, from netip.Addr) error {
	if change := s.cfg.Atlas.Judge(live.addresses(), from); change != whereabouts.Familiar {
		if err := s.noteAddress(ctx, token, live, from, change); err != nil && s.cfg.RevokeOnMove {
			return err
		} else if err != nil {
			return nil // the session is valid, and the next request will try again
		}
	}
	live.cleared.Store(s.hashAddress(from))
	return nil
}

// noteAddress judges again from the record as it stands. Only the node whose
// write succeeds audits the move, so the fleet audits it once.
func (s *Service) noteAddress(ctx context.Context, token session.Token, live *Live, from netip.Addr, change whereabouts.Change) error {
	if err := s.enter(s.gates.players); err != nil {
		return err
	}
	defer s.gates.players.leave()
	move := session.AuditEntry{Action: session.ActionIPChange, UserID: live.UserID(), Handle: live.Handle(), NewIP: from.String()}
	edited, err := s.edit(ctx, []store.ID{storedName(token, live.hashed)}, func(_ int, r *stored) string {
		change, move.OldIP = s.cfg.Atlas.Judge(knownAddresses(&r.Record), from), r.IP
		switch {
		case change == whereabouts.Familiar || change == whereabouts.Moved && s.cfg.RevokeOnMove:
			return ""
		case change == whereabouts.Moved || r.IP == "":
			return record.WithAddresses(r.raw, move.NewIP, remember(r.OtherIPs, r.IP))
		}
		return record.WithAddresses(r.raw, r.IP, remember(r.OtherIPs, move.NewIP))
	})
	switch {
	case err != nil || change != whereabouts.Moved:
		return err
	case s.cfg.RevokeOnMove:
		return s.endMoved(ctx, token, move)
	case edited[0]:
		s.counters.moves.Inc()
		s.audit(ctx, move)
	}
	return nil
}

func (s *Service) endMoved(ctx context.Context, token session.Token, move session.AuditEntry) error {
	w := s.newWrite(ctx)
	if _, err := w.commit(store.Change{User: move.UserID, End: store.PlainID(token).Names(), Note: session.ReasonIPChange}); err != nil {
		return err
	}
	if slices.ContainsFunc(w.endings, func(e ending) bool { return e.Own }) {
		s.counters.moves.Inc()
		s.audit(ctx, move)
	}
	if _, err := w.finish(); err != nil {
		return err
	}
	return session.ErrInvalid
}

// remember puts an address first in a comma-separated list of bounded length.
func remember(list, address string) string {
	addresses := strings.FieldsFunc(address+","+list, func(r rune) bool { return r == ',' })
	return strings.Join(addresses[:min(len(addresses), maxOtherAddresses)], ",")
}
