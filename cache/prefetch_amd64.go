package cache

import "unsafe"

// prefetch asks the processor for cache lines from p on. Any address is safe.
//
//go:noescape
func prefetch(p unsafe.Pointer, lines int)
