// Package gate bounds the calls that wait for the store.
package gate

import (
	"context"
	"sync"
	"time"

	"github.com/VictoriaMetrics/metrics"

	"github.com/sessiond/sessiond/session"
)

// patience lets a burst queue briefly before it is shed.
const patience = 100 * time.Millisecond

var errOverloaded = session.ErrUnavailable.Withf("this node has too many requests waiting for the store; keep the session and try again")

// Gate admits a fixed number of calls at a time.
type Gate struct {
	places chan struct{}
	shed   *metrics.Counter
}

// Set has separate gates so that nothing but other bans and revocations can hold up a ban.
type Set struct {
	Misses, Batches, Players, Logins, Admins Gate
	Lookups, Searches, Erasures              Gate
	MissBytes, BatchBytes                    *Budget
}

// NewSet returns a node's gates.
func NewSet(set *metrics.Set) Set {
	shed := set.GetOrCreateCounter("sessiond_shed_total")
	of := func(places int) Gate { return Gate{make(chan struct{}, places), shed} }
	return Set{
		Misses: of(1024), Batches: of(32), Players: of(256), Logins: of(256), Admins: of(256),
		Lookups: of(256), Searches: of(32), Erasures: of(8),
		MissBytes: newBudget(shed), BatchBytes: newBudget(shed),
	}
}

// Enter must be followed by Leave if it returns nil.
func (g Gate) Enter() error {
	select {
	case g.places <- struct{}{}:
		return nil
	default:
	}
	select {
	case g.places <- struct{}{}:
		return nil
	case <-time.After(patience):
		g.shed.Inc()
		return errOverloaded
	}
}

// Leave frees a place.
func (g Gate) Leave() { <-g.places }

type placeKey struct{}

// Hold is Enter for a call that ends by waiting for other nodes. It must be
// followed by StepOut with the context that it returns.
func (g Gate) Hold(ctx context.Context) (context.Context, error) {
	if err := g.Enter(); err != nil {
		return nil, err
	}
	return context.WithValue(ctx, placeKey{}, sync.OnceFunc(g.Leave)), nil
}

// StepOut frees the context's place, if it has one still. A call does so before
// it waits for others, or one slow node could fill the gates of all the rest.
func StepOut(ctx context.Context) {
	if leave, ok := ctx.Value(placeKey{}).(func()); ok {
		leave()
	}
}
