package feed_test

import (
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/sessiond/sessiond/internal/store"
	"github.com/sessiond/sessiond/internal/testing/rig"
	"github.com/sessiond/sessiond/node/internal/feed"
	"github.com/sessiond/sessiond/node/internal/parttest"
)

func TestFollowersGetEveryEventInOrderFromWhereverTheyStart(t *testing.T) {
	p := parttest.New(t)
	events := feed.New(p.Store, p.Gates.Misses)
	p.Background(events.Run)
	follow := func(lastID string) *feed.Follower {
		start, err := events.StreamStart(t.Context(), lastID)
		rig.Must(t, err)
		follower := events.Follow(start)
		t.Cleanup(follower.Close)
		return follower
	}
	const count = 3*store.PageSize + 1
	early := follow("")
	startID := early.Position().String()
	for i := range count {
		_, err := p.Store.Announce(t.Context(), store.Announcement{Events: []store.NewEvent{{Raw: strconv.Itoa(i)}}})
		rig.Must(t, err)
		events.Poke()
	}
	for _, follower := range []*feed.Follower{early, follow(startID)} {
		for next := 0; next < count; {
			delivery, err := follower.Next(t.Context())
			rig.Must(t, err)
			for _, event := range delivery.Events {
				if delivery.Reset || event.Raw != strconv.Itoa(next) {
					t.Fatalf("got %s (reset: %v), want %d", event.Raw, delivery.Reset, next)
				}
				next++
			}
		}
	}
	if delivery, _ := follow("nonsense").Next(t.Context()); !delivery.Reset {
		t.Fatal("a follower that could not be placed was not told")
	}
}

func TestOfferedEventsArriveOnceAndInOrderWhateverIsLostOrRepeated(t *testing.T) {
	p := parttest.New(t)
	events := feed.New(p.Store, p.Gates.Misses)
	p.Background(events.Run)
	start, err := events.StreamStart(t.Context(), "")
	rig.Must(t, err)
	follower := events.Follow(start)
	defer follower.Close()
	var offers []store.Page
	for i, next := 0, 0; i < 60; i++ {
		after, _ := p.Store.LastEvent(t.Context())
		_, err := p.Store.Announce(t.Context(), store.Announcement{Events: []store.NewEvent{{Raw: strconv.Itoa(i)}}})
		rig.Must(t, err)
		page, _ := p.Store.Events(t.Context(), after)
		if offers = append(offers, page); i%5 == 3 {
			continue // its notice is lost
		}
		events.Offer(page)
		events.Offer(offers[i/2])
		for next <= i {
			delivery, err := follower.Next(t.Context())
			rig.Must(t, err)
			for _, event := range delivery.Events {
				if delivery.Reset || event.Raw != strconv.Itoa(next) {
					t.Fatalf("got %s (reset: %v), want %d", event.Raw, delivery.Reset, next)
				}
				next++
			}
		}
	}
}

func TestADozingFollowerWakesForItsOwnUsersAndInTimeToMissNothing(t *testing.T) {
	p := parttest.New(t)
	events := feed.New(p.Store, p.Gates.Misses)
	p.Background(events.Run)
	start, err := events.StreamStart(t.Context(), "")
	rig.Must(t, err)
	follower := events.Follow(start)
	defer follower.Close()
	announce := func(user string, count int) {
		batch := slices.Repeat([]store.NewEvent{{Raw: `{"userId":"` + user + `"}`}}, count)
		_, err := p.Store.Announce(t.Context(), store.Announcement{Events: batch})
		rig.Must(t, err)
		events.Poke()
	}
	read := func(count int) {
		for count > 0 {
			delivery, err := follower.Next(t.Context())
			rig.Must(t, err)
			count -= len(delivery.Events)
		}
	}
	// doze returns once the follower is asleep. It may first have to read what the feed has only now appended.
	doze := func() (asked chan string, woken chan struct{}) {
		for {
			asked, woken = make(chan string, 1), make(chan struct{})
			go func() {
				defer close(woken)
				follower.Doze(t.Context(), func(user string) bool {
					select {
					case asked <- user:
					default:
					}
					return user == "ann"
				}, time.Hour)
			}()
			select {
			case <-woken:
				announce("bob", 1)
				read(1)
			case <-time.After(300 * time.Millisecond):
				return asked, woken
			}
		}
	}

	asked, woken := doze()
	announce("bob", 1)
	rig.Receive(t, asked)
	select {
	case <-woken:
		t.Fatal("it woke for another user")
	case <-time.After(50 * time.Millisecond):
	}
	announce("ann", 1)
	rig.Receive(t, woken)
	read(2)

	_, woken = doze()
	const flood = 6000
	announce("bob", flood)
	rig.Receive(t, woken)
	read(flood)
}
