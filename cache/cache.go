// Package cache is ristretto made safe to revoke from.
//
// Ristretto applies a Set later, perhaps after the Del that should undo it, so
// validity is kept outside it. A fill takes a Stamp before it asks the store,
// an invalidation advances a generation, and a hit compares the two. A value
// that was read before an invalidation is thus dead whenever it arrives.
package cache

import (
	"crypto/subtle"
	"fmt"
	"hash/maphash"
	"sync/atomic"
	"unsafe"

	"github.com/dgraph-io/ristretto/v2"

	"github.com/sessiond/sessiond/session"
)

const (
	// MinSize is the smallest size that New accepts.
	MinSize = 1 << 20

	// typicalCost sizes the tables that are allocated up front.
	typicalCost = 700
	// ristrettoCost is an entry's share of ristretto's maps, sketch and our
	// generations, which ristretto's own accounting leaves out.
	ristrettoCost = 170
)

// Cache holds a value of type V for each token, within a size in bytes.
type Cache[V any] struct {
	entries     *ristretto.Cache[uint64, *Entry[V]]
	seed        maphash.Seed
	generations generations
	epoch       atomic.Uint32
}

// Entry is a value and the proof of its freshness.
type Entry[V any] struct {
	token session.Token
	stamp Stamp
	Value V
}

// Stamp records the generations that a value was read under.
type Stamp struct {
	epoch         uint32
	session, user mark
}

// New returns a cache of about size bytes.
func New[V any](size int64) (*Cache[V], error) {
	if size < MinSize {
		return nil, fmt.Errorf("cache size %d is below the minimum of %d bytes", size, MinSize)
	}
	capacity := size / typicalCost
	entries, err := ristretto.NewCache(&ristretto.Config[uint64, *Entry[V]]{
		NumCounters:        4 * capacity,
		MaxCost:            size,
		BufferItems:        64,
		IgnoreInternalCost: true,
	})
	if err != nil {
		return nil, fmt.Errorf("create cache: %w", err)
	}
	return &Cache[V]{
		entries:     entries,
		seed:        maphash.MakeSeed(),
		generations: newGenerations(uint64(max(capacity, 1<<16))),
	}, nil
}

// Get returns the token's entry, or nil. The entry may be stale: ask Fresh.
func (c *Cache[V]) Get(token session.Token) *Entry[V] {
	entry, ok := c.entries.Get(maphash.Comparable(c.seed, token))
	// Ristretto compares hashes, never keys.
	if !ok || subtle.ConstantTimeCompare(entry.token[:], token[:]) != 1 {
		return nil
	}
	return entry
}

// Fresh reports whether nothing that the entry depends on has been invalidated.
func (c *Cache[V]) Fresh(entry *Entry[V]) bool {
	return c.SessionFresh(&entry.stamp) && c.generations.unchanged(&entry.stamp.user)
}

// StampSession must be called before the session's record is read.
func (c *Cache[V]) StampSession(handle session.Handle) Stamp {
	return Stamp{epoch: c.epoch.Load(), session: c.generations.mark(maphash.Comparable(c.seed, handle))}
}

// SessionFresh reports whether the session is unchanged since StampSession.
func (c *Cache[V]) SessionFresh(stamp *Stamp) bool {
	return stamp.epoch == c.epoch.Load() && c.generations.unchanged(&stamp.session)
}

// StampUser must be called before the user's index and ban are read.
func (c *Cache[V]) StampUser(stamp *Stamp, user string) {
	stamp.user = c.generations.mark(maphash.String(c.seed, user))
}

// UserFresh reports whether what the entry knew of its user still holds.
func (c *Cache[V]) UserFresh(entry *Entry[V]) bool {
	return entry.stamp.epoch == c.epoch.Load() && c.generations.unchanged(&entry.stamp.user)
}

// NewEntry returns an entry for the caller to fill in and then Set.
func NewEntry[V any](token session.Token, stamp Stamp) *Entry[V] {
	return &Entry[V]{token: token, stamp: stamp}
}

// Set offers an entry whose value points to extra bytes. It may be declined.
func (c *Cache[V]) Set(entry *Entry[V], extra int) {
	cost := int64(unsafe.Sizeof(*entry)) + int64(extra) + ristrettoCost
	c.entries.Set(maphash.Comparable(c.seed, entry.token), entry, cost)
}

// Discard frees the room that a token's entry takes. It may block briefly,
// and it is not an invalidation.
func (c *Cache[V]) Discard(token session.Token) {
	c.entries.Del(maphash.Comparable(c.seed, token))
}

// InvalidateSession makes one session's entry stale. It never blocks.
func (c *Cache[V]) InvalidateSession(handle session.Handle) {
	c.generations.advance(maphash.Comparable(c.seed, handle))
}

// InvalidateUser makes all of a user's entries stale. It never blocks.
func (c *Cache[V]) InvalidateUser(user string) {
	c.generations.advance(maphash.String(c.seed, user))
}

// InvalidateAll makes every entry stale. It never blocks.
func (c *Cache[V]) InvalidateAll() { c.epoch.Add(1) }

// Used returns the bytes that entries take, stale ones included.
func (c *Cache[V]) Used() int64 { return c.entries.MaxCost() - c.entries.RemainingCost() }

// Close stops the cache. No other call may be running.
func (c *Cache[V]) Close() { c.entries.Close() }
