package client

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync/atomic"
	"time"

	"github.com/sessiond/sessiond/internal/mono"
	"github.com/sessiond/sessiond/session"
)

const (
	maxHandles = 100
	// rotationGrace lets a rotation's event overtake a recheck that found the
	// old token dead. Only a node of an earlier release leaves that to the event.
	rotationGrace = 500 * time.Millisecond
	recheckRetry  = time.Second
)

// Watch returns a context that is cancelled when the session ends, with a cause
// that matches ErrInvalid or ErrBanned. It fails if the session is not live now.
// It follows the session through rotations, and an outage cancels nothing.
//
// All of a client's watches hear of endings over its link, which needs the service
// key. Call stop when the player leaves.
func (c *Client) Watch(ctx context.Context, token string) (watched context.Context, stop context.CancelFunc, err error) {
	parsed, ok := session.ParseToken(token)
	if !ok {
		return nil, nil, ErrInvalid
	}
	result, err := c.firstChecks.join(ctx, parsed.Secret())
	if err = cmp.Or(err, result.Err); err != nil {
		return nil, nil, err
	}
	watched, cancel := context.WithCancelCause(ctx)
	w := &watch{token: parsed.Secret(), user: result.UserID, handle: parsed.Handle().String(), cancel: cancel}
	named := *w
	underWay := c.watcher.add(c, w)
	context.AfterFunc(watched, func() { c.watcher.remove(w) })
	// An ending may have fallen between the check and the watch. Asking the node again
	// finds it, and so does the recheck at the start of the events.
	if underWay {
		if err = c.confirm(ctx, named); err != nil {
			cancel(err)
			return nil, nil, cmp.Or(stockRefusal(err), err)
		}
	}
	return watched, func() { cancel(nil) }, nil
}

// confirm believes the memory only of the node that gives the events. Any other may
// have yet to hear of an ending whose event has gone by.
func (c *Client) confirm(ctx context.Context, w watch) error {
	open := c.links.current.Load()
	upToDate := open.givesEvents()
	// Any link is asked, since it may be about to give the events, and must have read the watch by then.
	if sent := open.confirm(w.token); sent != nil {
		if _, err := sent.await(ctx); err != errUnanswered && (err != nil || upToDate) { //nolint:errorlint // it is never wrapped
			return err
		}
	}
	fate, err := c.confirmations.join(ctx, w)
	if err != nil || fate.Valid {
		return err
	}
	_, err = c.askOverHTTP(ctx, w.token, "") // it knows a ban from another ending
	return cmp.Or[error](stockRefusal(err), ErrInvalid)
}

func (c *Client) askStore(ctx context.Context, watches []watch) (fates []verdict, err error) {
	for chunk := range slices.Chunk(watches, maxHandles) {
		named := make([]map[string]string, len(chunk))
		for i, w := range chunk {
			named[i] = map[string]string{"userId": w.user, "handle": w.handle}
		}
		some, err := c.batch(ctx, "/v1/validate/handles", map[string]any{"sessions": named}, len(chunk))
		if err != nil {
			return nil, err
		}
		fates = append(fates, some...)
	}
	return fates, nil
}

func (c *Client) followForWatches(ctx context.Context, started *atomic.Bool, recheck chan<- struct{}) {
	position := ""
	hear := func(event session.Event) {
		fresh := !started.Swap(true)
		position = event.ID
		switch {
		case fresh || event.Type == session.EventReset: // the stream says nothing of what came before
			select {
			case recheck <- struct{}{}:
			default:
			}
		case event.Type != session.EventRevoked:
		case event.NewHandle != "":
			c.watcher.rotate(event)
		case event.Reason == session.ReasonBanned:
			c.watcher.end(event.Handle, ErrBanned)
		default:
			c.watcher.end(event.Handle, ErrInvalid.Withf("the session has ended (%s)", event.Reason))
		}
	}
	for pause := time.Duration(0); mono.Sleep(ctx, pause); {
		// A key that was refused may be accepted by the next attempt.
		if pause = reconnectPause; !errors.Is(c.followAnyhow(ctx, position, hear), ErrUnavailable) {
			pause = recheckRetry
		}
	}
}

// followAnyhow uses an event stream if there is no link, or the link gives no events.
func (c *Client) followAnyhow(ctx context.Context, after string, hear func(session.Event)) error {
	if open := c.links.await(ctx); open != nil {
		c.watcher.attach(ctx, open.out)
		heard := false
		err := open.follow(ctx, after, func(event session.Event) {
			heard = true
			hear(event)
		})
		if heard || ctx.Err() != nil {
			return err
		}
	}
	return c.streamUntilLinked(ctx, after, hear)
}

// streamUntilLinked gives way to a link, since a stream carries the whole fleet's events.
func (c *Client) streamUntilLinked(ctx context.Context, after string, hear func(session.Event)) error {
	ctx, leave := context.WithCancel(ctx)
	defer leave()
	go func() {
		for mono.Sleep(ctx, refusedPause) {
			if c.links.await(ctx) != nil {
				leave()
			}
		}
	}()
	base, abandon := c.node()
	err := c.readStream(ctx, base, after, func(event session.Event) bool {
		hear(event)
		return true
	})
	if ctx.Err() != nil {
		return ErrUnavailable
	}
	abandon()
	return err
}

func (c *Client) recheckWatches(ctx context.Context, now <-chan struct{}) {
	for pause, missedEvents := c.cfg.RecheckInterval, false; ; {
		select {
		case <-now:
			missedEvents = true
		case <-time.After(pause):
		case <-ctx.Done():
			return
		}
		dead, followed, err := c.findDead(ctx, missedEvents)
		missedEvents = missedEvents && err != nil
		// The end of a session that we have only now caught up with may have passed us.
		if pause = c.cfg.RecheckInterval; err != nil || followed {
			pause = min(pause, recheckRetry)
		}
		if len(dead) > 0 && mono.Sleep(ctx, rotationGrace) {
			for handle, cause := range dead {
				c.watcher.end(handle, cause)
			}
		}
	}
}

// findDead follows the rotations that the stream has not reported. It returns
// what it learned even if part of the work failed. After missed events it believes
// only the store, since the node that answers may have yet to hear of them.
func (c *Client) findDead(ctx context.Context, missedEvents bool) (dead map[string]error, followed bool, err error) {
	dead = map[string]error{}
	withToken, byHandle := c.watcher.snapshot()
	for chunk := range slices.Chunk(withToken, maxBatch) {
		tokens := make([]string, len(chunk))
		for i, w := range chunk {
			tokens[i] = w.token
		}
		results, failure := c.ValidateBatch(ctx, tokens)
		err = errors.Join(err, failure)
		for i, result := range results {
			switch w := chunk[i]; {
			case result.Err == nil && !missedEvents:
			case result.Err == nil || errors.Is(result.Err, ErrInvalid): // the token may only have been rotated
				byHandle = append(byHandle, w)
			default:
				dead[w.handle] = result.Err
			}
		}
	}
	for chunk := range slices.Chunk(byHandle, maxHandles) {
		verdicts, failure := c.askStore(ctx, chunk)
		err = errors.Join(err, failure)
		for i, v := range verdicts {
			if w := chunk[i]; v.NewHandle != "" {
				c.watcher.rotate(session.Event{Handle: w.handle, NewHandle: v.NewHandle})
				followed = true
			} else if !v.Valid {
				dead[w.handle] = ErrInvalid
			}
		}
	}
	return dead, followed, err
}
