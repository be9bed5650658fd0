package main

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"net/http/pprof"
	"os"
	"runtime/debug"
	"runtime/metrics"
	"time"
)

// The garbage that may pile up between collections: a share of the live heap,
// but enough that a small node does not collect all the time.
const (
	garbagePercent = 7
	minGarbage     = 24 << 20
)

// keepHeapTight stops Go from letting the heap grow to twice the cache, which is
// nearly all of it and long-lived. GOGC, if set, is left in charge.
func keepHeapTight(ctx context.Context) {
	if os.Getenv("GOGC") != "" {
		return
	}
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	for current := 0; ; {
		metrics.Read(live)
		percent := max(garbagePercent, int(100*minGarbage/max(live[0].Value.Uint64(), minGarbage/4)))
		if percent != current { // setting it stops the world
			debug.SetGCPercent(percent)
			current = percent
		}
		select {
		case <-time.After(250 * time.Millisecond):
		case <-ctx.Done():
			return
		}
	}
}

// servePprof leaves out /debug/pprof/cmdline, which could show a Redis password.
func servePprof(ctx context.Context, address string) (stop func() error, err error) {
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", address)
	if err != nil {
		return nil, fmt.Errorf("--pprof-listen: %w", err)
	}
	mux := http.NewServeMux()
	mux.HandleFunc("/debug/pprof/", pprof.Index)
	mux.HandleFunc("/debug/pprof/profile", pprof.Profile)
	mux.HandleFunc("/debug/pprof/trace", pprof.Trace)
	server := &http.Server{Handler: mux, ReadHeaderTimeout: 10 * time.Second}
	go func() { _ = server.Serve(listener) }()
	return server.Close, nil
}
