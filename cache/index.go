package cache

import (
	"math/rand/v2"
	"sync/atomic"
	"unsafe"
)

const (
	ways = 7
	// entriesPerBucket is the load at which the index doubles.
	entriesPerBucket = 4
)

// index finds an entry with one memory access, where ristretto's sharded map
// takes four, and those waits were most of a hit's cost. It is only a shortcut:
// it may lack any entry, and a lost race costs a slower lookup and nothing more.
type index[V any] []bucket[V]

// bucket fills one cache line. Each way has a byte of tags, from its key's hash.
type bucket[V any] struct {
	tags    atomic.Uint64
	entries [ways]atomic.Pointer[Entry[V]]
}

func (x index[V]) locate(hash uint64) (b *bucket[V], tag byte) {
	return &x[hash&uint64(len(x)-1)], byte(hash >> 56)
}

// expect starts to load what find will read.
func (x index[V]) expect(hash uint64) {
	b, _ := x.locate(hash)
	prefetch(unsafe.Pointer(b), 1) //nolint:gosec // only a hint
}

// find returns a candidate, which may be another token's entry, and starts to
// load that many of its cache lines.
func (x index[V]) find(hash uint64, lines int) *Entry[V] {
	b, tag := x.locate(hash)
	tags := b.tags.Load()
	for way := range ways {
		if byte(tags>>(8*way)) == tag {
			entry := b.entries[way].Load()
			prefetch(unsafe.Pointer(entry), lines) //nolint:gosec // only a hint
			return entry
		}
	}
	return nil
}

// put takes the first way with the same tag, else a free one, else any.
func (x index[V]) put(hash uint64, entry *Entry[V]) {
	b, tag := x.locate(hash)
	tags, chosen := b.tags.Load(), rand.IntN(ways) //nolint:gosec // not a secret
	for way := range ways {
		if byte(tags>>(8*way)) == tag {
			chosen = way
			break
		} else if b.entries[way].Load() == nil {
			chosen = way
		}
	}
	b.entries[chosen].Store(entry)
	b.tags.Store(tags&^(0xff<<(8*chosen)) | uint64(tag)<<(8*chosen))
}

func (x index[V]) remove(hash uint64, entry *Entry[V]) {
	b, _ := x.locate(hash)
	for way := range ways {
		b.entries[way].CompareAndSwap(entry, nil)
	}
}
