package client

import (
	"context"
	"encoding/json"

	"github.com/sessiond/sessiond/internal/link"
	"github.com/sessiond/sessiond/session"
)

// follower is a link's request for events.
type follower struct {
	number uint64
	// each runs on the link's reader, under its lock.
	each    func(session.Event)
	refused chan error
	begun   bool
}

func (f *follower) is(number uint64) bool { return f != nil && f.number == number }

func (f *follower) take(m *link.Message) error {
	if m.Verb != link.Event {
		f.refuse(ErrUnavailable.Withf("%s", m.Text))
		return nil
	}
	event := session.Event{ID: string(m.Word)}
	if len(m.Text) > 0 {
		if err := json.Unmarshal(m.Text, &event); err != nil {
			return err
		}
	}
	f.begun = true
	f.each(event)
	return nil
}

func (f *follower) refuse(why error) {
	select {
	case f.refused <- why:
	default:
	}
}

// givesEvents is true once the node has sent the first. By then it has heard of every earlier ending.
func (c *connection) givesEvents() bool {
	if c == nil {
		return false
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.follower != nil && c.follower.begun
}

// follow gives the events after a position, and first one with only an ID. It
// returns when they stop coming, and calls each no more after that.
func (c *connection) follow(ctx context.Context, after string, each func(session.Event)) error {
	f := &follower{each: each, refused: make(chan error, 1)}
	c.mu.Lock()
	if ctx.Err() != nil { // a later watcher may be following already
		c.mu.Unlock()
		return ctx.Err()
	}
	c.lastNumber++
	f.number, c.follower = c.lastNumber, f
	c.out.Send(link.Message{Verb: link.Follow, Number: f.number, Text: []byte(after)})
	c.mu.Unlock()
	defer c.unfollow(f)
	select {
	case err := <-f.refused:
		return err
	case <-c.ended:
		return c.over
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (c *connection) unfollow(f *follower) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.follower == f {
		c.follower = nil
		c.out.Send(link.Message{Verb: link.Unfollow, Number: f.number})
	}
}
