package garbage

import (
	"context"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"testing"
)

func read(name string) int {
	sample := []metrics.Sample{{Name: name}}
	metrics.Read(sample)
	return int(sample[0].Value.Uint64())
}

// limit runs on one processor, where the machine's load cannot change who runs when.
func limit(t *testing.T, gogc string) {
	t.Setenv("GOGC", gogc)
	processors, percent := runtime.GOMAXPROCS(1), debug.SetGCPercent(100)
	runtime.GC()
	ctx, stop := context.WithCancel(t.Context())
	done := make(chan struct{})
	go func() {
		defer close(done)
		Limit(ctx)
	}()
	t.Cleanup(func() {
		stop()
		<-done
		runtime.GOMAXPROCS(processors)
		debug.SetGCPercent(percent)
	})
	runtime.Gosched()
}

// allowedWith returns the garbage that the collector allows while so many MiB are live.
// It yields and never sleeps, so that no timer can do the work.
func allowedWith(mebibytes int) int {
	kept := make([]byte, mebibytes<<20)
	for range 3 { // one that was under way has not seen kept
		runtime.GC()
		for range 100 {
			runtime.Gosched()
		}
	}
	runtime.KeepAlive(kept)
	return (read("/gc/heap/goal:bytes") - read("/gc/heap/live:bytes")) >> 20
}

func TestTheAllowanceFollowsTheLiveHeapAtOnce(t *testing.T) {
	limit(t, "")
	for _, step := range []struct{ live, allowed int }{{8, 24}, {64, 24}, {12, 24}, {200, 24}, {600, 42}, {8, 24}} {
		if got := allowedWith(step.live); got < step.allowed*3/4 || got > step.allowed*5/4 {
			t.Errorf("%d MiB of garbage are allowed beside %d live, want about %d", got, step.live, step.allowed)
		}
	}
}

func TestGOGCIsLeftInCharge(t *testing.T) {
	limit(t, "100")
	if got := allowedWith(64); got < 64 {
		t.Errorf("only %d MiB of garbage are allowed beside 64 live", got)
	}
}
