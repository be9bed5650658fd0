package rules

import (
	"time"

	"github.com/sessiond/sessiond/session"
)

// gateWait lets a burst queue briefly before it is shed.
const gateWait = 100 * time.Millisecond

var errOverloaded = session.ErrUnavailable.Withf("this node has too many requests waiting for the store; keep the session and try again")

// gate bounds the calls that wait for the store.
type gate chan struct{}

// gates are separate so that what anybody can send cannot hold up a ban.
type gates struct{ misses, batches, players, logins, admins gate }

func newGates() gates {
	return gates{
		misses: make(gate, 1024), batches: make(gate, 32),
		players: make(gate, 256), logins: make(gate, 256), admins: make(gate, 256),
	}
}

// enter must be followed by leave if it returns nil.
func (s *Service) enter(g gate) error {
	select {
	case g <- struct{}{}:
		return nil
	default:
	}
	select {
	case g <- struct{}{}:
		return nil
	case <-time.After(gateWait):
		s.counters.shed.Inc()
		return errOverloaded
	}
}

func (g gate) leave() { <-g }
