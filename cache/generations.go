package cache

import (
	"math/bits"
	"sync/atomic"
)

// generations counts the changes to keys without storing the keys. Each slot
// holds a count in its high half and, in its low half, the fingerprint of the
// key that changed last.
type generations []atomic.Uint64

func newGenerations(atLeast uint64) generations {
	return make(generations, 1<<bits.Len64(atLeast-1))
}

// mark remembers a key's generation.
type mark struct {
	slot, fingerprint uint32
	count             uint32 // accessed atomically once the entry is shared
}

func (g generations) locate(hash uint64) (slot, fingerprint uint32) {
	return uint32(hash & uint64(len(g)-1)), uint32(hash >> 32)
}

func (g generations) mark(hash uint64) mark {
	slot, fingerprint := g.locate(hash)
	return mark{slot, fingerprint, uint32(g[slot].Load() >> 32)}
}

func (g generations) advance(hash uint64) {
	slot, fingerprint := g.locate(hash)
	for {
		old := g[slot].Load()
		if g[slot].CompareAndSwap(old, (old>>32+1)<<32|uint64(fingerprint)) {
			return
		}
	}
}

// unchanged may say false for a key that did not change, never the reverse.
func (g generations) unchanged(m *mark) bool {
	seen := atomic.LoadUint32(&m.count)
	word := g[m.slot].Load()
	count := uint32(word >> 32)
	if count == seen {
		return true
	}
	// Every write in the fleet lands in some slot. If the only change since we
	// looked was to another key, step over it rather than fetch again.
	if count == seen+1 && uint32(word) != m.fingerprint {
		atomic.CompareAndSwapUint32(&m.count, seen, count)
		return true
	}
	return false
}
