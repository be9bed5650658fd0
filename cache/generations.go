package cache

import (
	"math/bits"
	"sync/atomic"
)

// summarySlots keeps the summary small enough to stay in the processor's cache.
const summarySlots = 1 << 11

// generations counts the changes to keys without storing the keys.
type generations struct {
	// Each slot holds a count in its high half and, in its low half, the
	// fingerprint of the key that changed last.
	slots []atomic.Uint64
	// summary holds, for each group of slots, the number of its latest change.
	summary [summarySlots]atomic.Uint64
	changes atomic.Uint64
}

func newGenerations(atLeast uint64) *generations {
	return &generations{slots: make([]atomic.Uint64, 1<<bits.Len64(atLeast-1))}
}

// mark remembers a key's generation.
type mark struct {
	slot, fingerprint uint32
	count             uint32 // accessed atomically once the entry is shared
}

func (g *generations) locate(hash uint64) (slot, fingerprint uint32) {
	return uint32(hash & uint64(len(g.slots)-1)), uint32(hash >> 32)
}

func (g *generations) mark(hash uint64) mark {
	slot, fingerprint := g.locate(hash)
	return mark{slot, fingerprint, uint32(g.slots[slot].Load() >> 32)}
}

// advance changes the slot before it takes a number, so whoever has read that
// number from changes finds the slot changed.
func (g *generations) advance(hash uint64) {
	slot, fingerprint := g.locate(hash)
	update(&g.slots[slot], func(old uint64) uint64 { return (old>>32+1)<<32 | uint64(fingerprint) })
	number := g.changes.Add(1)
	update(&g.summary[slot%summarySlots], func(old uint64) uint64 { return max(old, number) })
}

func update(word *atomic.Uint64, next func(uint64) uint64) {
	for old := word.Load(); !word.CompareAndSwap(old, next(old)); {
		old = word.Load()
	}
}

// unchanged may say false for a key that did not change, never the reverse.
func (g *generations) unchanged(m *mark) bool {
	seen := atomic.LoadUint32(&m.count)
	word := g.slots[m.slot].Load()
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

// bothUnchanged is unchanged for two marks that were last found so when changes
// stood at checked. It usually needs only the summary.
func (g *generations) bothUnchanged(a, b *mark, checked *atomic.Uint64) bool {
	if max(g.summary[a.slot%summarySlots].Load(), g.summary[b.slot%summarySlots].Load()) <= checked.Load() {
		return true
	}
	upTo := g.changes.Load()
	if !g.unchanged(a) || !g.unchanged(b) {
		return false
	}
	checked.Store(upTo)
	return true
}
