package feed

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/tidwall/gjson"
)

// dozers is the followers that want few of the events. Waking a thousand of them
// for each one would slow the revocation that it reports.
type dozers struct {
	mu  sync.Mutex
	all map[*dozer]struct{}
}

type dozer struct {
	// follower is moved on by wake, under the lock, while its own goroutine waits.
	follower *Follower
	wants    func(user string) bool
	woken    chan struct{}
}

// Doze passes over events that are not wanted, for the longest time at most. It reports
// whether Next has something to return. Wants must not block.
func (f *Follower) Doze(ctx context.Context, wants func(user string) bool, longest time.Duration) bool {
	d := &dozer{f, wants, make(chan struct{})}
	if f.lost || f.behind || !f.feed.dozers.add(d) {
		return true
	}
	select {
	case <-d.woken:
	case <-time.After(longest):
	case <-ctx.Done():
	}
	f.feed.dozers.remove(d)
	return f.hasUnread() || ctx.Err() != nil
}

func (f *Follower) hasUnread() bool { return f.link != f.feed.newest.Load() }

// add refuses a follower that has something to read, since its wake may be past.
func (ds *dozers) add(d *dozer) bool {
	ds.mu.Lock()
	defer ds.mu.Unlock()
	if d.follower.hasUnread() {
		return false
	}
	if ds.all == nil {
		ds.all = map[*dozer]struct{}{}
	}
	ds.all[d] = struct{}{}
	return true
}

func (ds *dozers) remove(d *dozer) {
	ds.mu.Lock()
	defer ds.mu.Unlock()
	delete(ds.all, d)
}

// wake follows the appending of a link.
func (ds *dozers) wake(by *chainLink) {
	users := make([]string, len(by.page.Events))
	for i, event := range by.page.Events {
		users[i] = gjson.Get(event.Raw, "userId").Str
	}
	ds.mu.Lock()
	defer ds.mu.Unlock()
	for d := range ds.all {
		switch f := d.follower; {
		case f.link == by: // it read this link before it dozed
		case by.err == nil && by.page.After == f.at && !slices.ContainsFunc(users, d.wants):
			f.link, f.at = by, by.page.End()
		default:
			close(d.woken)
			delete(ds.all, d)
		}
	}
}
