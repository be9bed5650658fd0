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
	wants func(user string) bool
	// since is the chain's count when the follower was last up to date.
	since int
	woken chan struct{}
}

// Doze returns once Next may have something other than events that are not wanted,
// or after the longest time. It skips no event. Wants must not block.
func (f *Follower) Doze(ctx context.Context, wants func(user string) bool, longest time.Duration) {
	if f.lost || f.behind {
		return
	}
	d := &dozer{wants, f.link.count, make(chan struct{})}
	f.feed.dozers.add(d)
	defer f.feed.dozers.remove(d)
	if f.link != f.feed.newest.Load() { // after add, so that nothing can come between
		return
	}
	select {
	case <-d.woken:
	case <-time.After(longest):
	case <-ctx.Done():
	}
}

func (ds *dozers) add(d *dozer) {
	ds.mu.Lock()
	defer ds.mu.Unlock()
	if ds.all == nil {
		ds.all = map[*dozer]struct{}{}
	}
	ds.all[d] = struct{}{}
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
		if by.err != nil || by.jumped || by.count-d.since > maxLag/4 || slices.ContainsFunc(users, d.wants) {
			close(d.woken)
			delete(ds.all, d)
		}
	}
}
