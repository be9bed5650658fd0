package cache

import (
	"testing"

	"pgregory.net/rapid"

	"github.com/sessiond/sessiond/session"
)

func newCache(t *testing.T) *Cache[int] {
	t.Helper()
	c, err := New[int](MinSize)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(c.Close)
	return c
}

func TestAValueReadBeforeAnInvalidationIsDeadWheneverItArrives(t *testing.T) {
	token := session.NewToken()
	for name, invalidate := range map[string]func(*Cache[int]){
		"session": func(c *Cache[int]) { c.InvalidateSession(token.Handle()) },
		"user":    func(c *Cache[int]) { c.InvalidateUser("ann") },
		"all":     (*Cache[int]).InvalidateAll,
	} {
		c := newCache(t)
		stamp := c.StampSession(token.Handle())
		c.StampUser(&stamp, "ann")
		entry := NewEntry[int](token, stamp)
		if !c.Fresh(entry) {
			t.Fatalf("%s: stale before the invalidation", name)
		}
		invalidate(c)
		c.Set(entry, 0)
		c.entries.Wait()
		if got := c.Get(token); got != entry || c.Fresh(got) {
			t.Errorf("%s: the late entry is missing or fresh", name)
		}
	}
}

func TestTheCacheStaysWithinItsSize(t *testing.T) {
	c := newCache(t)
	for range 10_000 {
		c.Set(NewEntry[int](session.NewToken(), Stamp{}), 400)
	}
	c.entries.Wait()
	if used := c.Used(); used > MinSize || used < MinSize*9/10 {
		t.Fatalf("%d bytes used of %d", used, MinSize)
	}
}

func TestGenerationsNeverMissAChangeAndStepOverOneNeighbour(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		g := newGenerations(1) // every key collides
		hash := func(key int) uint64 { return uint64(key) << 32 }
		m := g.mark(hash(0))
		changed, unseen := false, 0
		for _, step := range rapid.SliceOf(rapid.IntRange(-4, 3)).Draw(t, "steps") {
			if step >= 0 {
				g.advance(hash(step))
				changed = changed || step == 0
				unseen++
				continue
			}
			want := !changed && unseen <= 1
			if got := g.unchanged(&m); got != want {
				t.Fatalf("unchanged = %v, want %v", got, want)
			}
			if want {
				unseen = 0
			}
		}
	})
}
