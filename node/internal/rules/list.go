package rules

import (
	"context"
	"time"

	"github.com/sessiond/sessiond/node/internal/whereabouts"
	"github.com/sessiond/sessiond/session"
)

// Sessions returns a user's live sessions, most recently active first.
func (s *Service) Sessions(ctx context.Context, user string) ([]session.Device, error) {
	return s.list(ctx, s.gates.admins, user, "")
}

// Devices is Sessions for the caller, with the caller's session marked.
func (s *Service) Devices(ctx context.Context, caller Caller) ([]session.Device, error) {
	return s.list(ctx, s.gates.players, caller.User, caller.Token.Handle().String())
}

func (s *Service) list(ctx context.Context, through gate, user, current string) ([]session.Device, error) {
	if err := s.enter(through); err != nil {
		return nil, err
	}
	defer through.leave()
	records, err := s.indexed(ctx, user)
	if err != nil {
		return nil, err
	}
	devices := []session.Device{}
	for _, r := range records {
		if s.alive(&r, time.Now()) {
			shown := r.Session(r.id.Handle())
			devices = append(devices, session.Device{
				Session: shown, Label: whereabouts.Label(r.UserAgent), Place: s.cfg.Atlas.Place(r.IP), Current: shown.Handle == current,
			})
		}
	}
	return devices, nil
}

// Nodes returns the live nodes.
func (s *Service) Nodes(ctx context.Context) ([]session.Node, error) {
	if err := s.enter(s.gates.admins); err != nil {
		return nil, err
	}
	defer s.gates.admins.leave()
	return s.store.Nodes(ctx)
}
