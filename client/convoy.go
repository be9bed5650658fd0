package client

import (
	"context"
	"sync"
)

// convoy puts the questions that arrive during one trip to a node into the next.
// None joins a trip that has left, and none waits for more than two.
type convoy[Question, Answer any] struct {
	// ask gives an answer for each question, in order, and gives up by itself.
	ask func(context.Context, []Question) ([]Answer, error)

	mu      sync.Mutex
	next    *trip[Question, Answer]
	running bool
}

type trip[Question, Answer any] struct {
	questions []Question
	// done is closed once the rest is set.
	done    chan struct{}
	answers []Answer
	err     error
}

func (c *convoy[Question, Answer]) join(ctx context.Context, question Question) (answer Answer, err error) {
	c.mu.Lock()
	if c.next == nil {
		c.next = &trip[Question, Answer]{done: make(chan struct{})}
	}
	own, seat := c.next, len(c.next.questions)
	own.questions = append(own.questions, question)
	if !c.running {
		c.running = true
		go c.run(context.WithoutCancel(ctx))
	}
	c.mu.Unlock()
	select {
	case <-ctx.Done():
		return answer, unavailable("the node", ctx.Err())
	case <-own.done:
	}
	if own.err != nil {
		return answer, own.err
	}
	return own.answers[seat], nil
}

// run gives the first caller's context values to its own trip alone.
func (c *convoy[Question, Answer]) run(ctx context.Context) {
	for t := c.depart(); t != nil; t, ctx = c.depart(), context.Background() {
		t.answers, t.err = c.ask(ctx, t.questions)
		close(t.done)
	}
}

func (c *convoy[Question, Answer]) depart() (t *trip[Question, Answer]) {
	c.mu.Lock()
	defer c.mu.Unlock()
	t, c.next, c.running = c.next, nil, c.next != nil
	return t
}
