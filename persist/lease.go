package persist

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/redis/rueidis"

	"github.com/sessiond/sessiond/internal/mono"
	"github.com/sessiond/sessiond/internal/store"
)

const (
	renewalsPerLease = 4
	// retryPause is the longest pause after a failed renewal.
	retryPause = 100 * time.Millisecond
	// minPause bounds how often redirects can make a node ask for the slot map.
	minPause = 5 * time.Millisecond
)

// round is the result of one attempt to renew the lease.
type round struct {
	problem error
	// confirmedUntil is one lease after the last successful attempt began.
	// Whoever revokes on a newer master waits until then, so a request that
	// starts earlier may believe the master that we have.
	confirmedUntil mono.Time
	// next is closed when the following attempt has ended.
	next chan struct{}
}

// hurry starts the next renewal early. It never blocks.
func (r *redisStore) hurry() {
	select {
	case r.wake <- struct{}{}:
	default:
	}
}

func (r *redisStore) keepLease() {
	for {
		// The lease counts from before the first byte is sent, so it always ends
		// before the wait of a revoker who saw this renewal arrive.
		began := mono.Now()
		err := r.renew()
		r.finishRound(began, err)
		pause := began.Add(r.cfg.Lease / renewalsPerLease).Sub(mono.Now())
		if err != nil {
			pause = min(r.cfg.Lease/renewalsPerLease, retryPause)
		}
		time.Sleep(minPause)
		select {
		case <-time.After(pause - minPause):
		case <-r.wake:
		case <-r.leaving:
			return
		}
		select {
		case <-r.leaving:
			return
		default:
		}
	}
}

func (r *redisStore) finishRound(began mono.Time, err error) {
	last := r.round.Load()
	this := &round{confirmedUntil: last.confirmedUntil, next: make(chan struct{})}
	if err == nil {
		this.confirmedUntil = began.Add(r.cfg.Lease)
		r.listener.Leased(this.confirmedUntil)
		r.renewals.Add(1)
		if last.problem != nil {
			r.cfg.Logger.Info("holding a lease again")
		}
	} else {
		this.problem = r.unavailable(err)
		r.listener.Leased(0)
		// Causes can differ by no more than a port number, ten times a second.
		if cause := this.problem.Error(); last.problem == nil || cause != r.loggedCause && began.Sub(r.loggedAt) > 2*time.Second {
			r.loggedCause, r.loggedAt = cause, began
			r.cfg.Logger.Error("cannot renew the lease; answering from Redis or with 503 until it is back", "cause", cause)
		}
	}
	r.round.Store(this)
	close(last.next)
}

func (r *redisStore) renew() error {
	if err := r.locate(); err != nil {
		return err
	}
	current := r.view.Load()
	home := current.shardOf(registryKey)
	if !home.alive() {
		return errors.New("the connection to Redis was lost")
	}
	if err := r.register(home); err != nil {
		if _, refused := rueidis.IsRedisErr(err); !refused {
			home.kill()
		} else if !current.cluster && isReply(err, "READONLY") {
			home.kill() // it became a replica, and another seed may be the master now
		}
		return fmt.Errorf("%s: %w", home.address, err)
	}
	if len(current.liveShards()) != len(current.shards) || !home.subscribed.Load() {
		return errors.New("a connection to Redis was lost")
	}
	return nil
}

// register subscribes first. A revoker who does not find us in the registry, or
// finds an older renewal, has therefore published ahead of this reply, and we
// have dropped what it named before the lease is granted.
func (r *redisStore) register(home *shard) error {
	if !home.subscribed.Swap(true) {
		if err := r.subscribe(home); err != nil {
			home.subscribed.Store(false)
			return err
		}
		r.listener.EverythingChanged()
	}
	r.sequence++
	args := []string{
		"EVAL", renewScript.source, "1", registryKey,
		r.self.ID, encodeRegistration(r.sequence, r.self), newEpoch(),
		strconv.FormatInt(registryTTL.Milliseconds(), 10), dropChannel, r.notice(0, store.Announcement{}),
	}
	fields, err := home.control.call(r.life, append(args, r.roster.expired()...)...).AsStrSlice()
	if err != nil {
		return err
	}
	r.roster.observe(home, fields)
	return nil
}

func (r *redisStore) CatchUp(ctx context.Context) {
	inParallel(r.view.Load().liveShards(), func(_ int, s *shard) { s.control.call(ctx, "PING") })
}

// leave takes the node out of the registry so that no revoker waits for it.
func (r *redisStore) leave() {
	r.listener.Leased(0)
	home := r.view.Load().shardOf(registryKey)
	if !home.alive() {
		return
	}
	if err := home.control.call(r.life, "HDEL", registryKey, r.self.ID).Error(); err != nil {
		r.cfg.Logger.Warn("could not leave the registry; revocations may wait one lease for this node", "cause", redact(err))
		return
	}
	// Every revoker who still found us there has been heard by now.
	r.flushAcks()
}
