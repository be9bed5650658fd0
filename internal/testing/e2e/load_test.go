//go:build e2e

package e2e

import (
	"context"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sessiond/sessiond/internal/record"
	"github.com/sessiond/sessiond/internal/testing/rig"
	"github.com/sessiond/sessiond/session"
)

// These tests flood a node that runs under the memory which docs/operations.md
// allows it. They take the whole machine, so none is parallel. Only Linux enforces the cap.

const (
	kb, mib      = 1 << 10, 1 << 20
	defaultLimit = 16_384
	// neverTouched is address space that Go maps for its tables, which the cap counts.
	neverTouched = 88 * mib
)

// The race detector takes many times a program's memory, and C's threads take stacks.
var leanBinary = sync.OnceValue(func() string {
	path := filepath.Join(rig.Shared.TempDir(), "sessiond")
	rig.Output(&rig.Shared, rig.Root(&rig.Shared), []string{"CGO_ENABLED=0"}, "go", "build", "-trimpath", "-o", path, "./cmd/sessiond")
	return path
})

func forCache(mebibytes int) int { return mebibytes*mib*6/5 + 80*mib }

func forConnections(open, limit int) int { return open*80*kb + max(24*mib, limit*9*kb) }

func startCapped(t *testing.T, bytes int, redis *rig.Redis, flags ...string) *rig.Node {
	script := filepath.Join(t.TempDir(), "capped")
	rig.Must(t, os.WriteFile(script, fmt.Appendf(nil, "#!/bin/sh\nulimit -d %d\nexec %q \"$@\"\n", (bytes+neverTouched)/kb, leanBinary()), 0o700))
	n := rig.StartNode(t, script, append(flags, "--redis", redis.URL(), "--log-level", "error")...)
	t.Cleanup(func() {
		if log := n.Log.String(); !n.Running() {
			t.Errorf("the node died under a cap of %d MiB:\n%s", bytes/mib, log[:min(len(log), 300)])
		}
		status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", n.PID()))
		var peak int
		if _, rest, found := strings.Cut(string(status), "VmHWM:"); found {
			_, _ = fmt.Sscan(rest, &peak)
			if t.Logf("at most %d MiB were resident, of %d allowed", peak/kb, bytes/mib); peak*kb > bytes {
				t.Error("that is too much")
			}
		}
	})
	return n
}

func storeSessions(t *testing.T, redis *rig.Redis, count int, data string) (tokens []string) {
	var commands [][]string
	for i := range count {
		token, now := session.NewToken().Secret(), time.Now()
		r := record.Record{UserID: token[:12], Data: data, CreatedAt: now, LastActivity: now, ExpiresAt: now.Add(time.Hour)}
		tokens = append(tokens, token)
		commands = append(commands, []string{"SET", "session:" + token, r.Encode(token)}, []string{"SADD", "user_sessions:" + r.UserID, token})
		if len(commands) == 200 || i == count-1 {
			rig.Must(t, redis.Pipeline(commands...)[0].Error())
			commands = nil
		}
	}
	return tokens
}

func batchOf(n *rig.Node, tokens []string) rig.Reply {
	return n.Call("POST", "/v1/validate/batch", `{"tokens":["`+strings.Join(tokens, `","`)+`"]}`, "X-API-Key: "+rig.ServiceKey)
}

// warmCache returns a check that the node still has those sessions in memory.
func warmCache(t *testing.T, n *rig.Node, redis *rig.Redis, count int) (stillWarm func()) {
	tokens := storeSessions(t, redis, count, "")
	allHit := func() bool {
		before := n.Metric(t, "sessiond_cache_misses_total")
		for first := 0; first < count; first += 1000 {
			batchOf(n, tokens[first:first+1000]).Want(t, 200)
		}
		return n.Metric(t, "sessiond_cache_misses_total") == before
	}
	rig.Eventually(t, "the sessions are cached", allHit)
	return func() {
		t.Helper()
		rig.Eventually(t, "the node holds a lease", func() bool { return n.Metric(t, "sessiond_lease_held") == 1 })
		if !allHit() {
			t.Error("the flood cost live sessions their entries")
		}
	}
}

// banThroughout bans on new connections for as long as the flood runs, and once after.
func banThroughout(t *testing.T, n *rig.Node, flood func()) {
	var over atomic.Bool
	go func() {
		defer over.Store(true)
		flood()
	}()
	for user, last := 0, false; !last; user++ {
		last = over.Load()
		reply := n.Call("PUT", "/v1/users/"+strconv.Itoa(user)+"/ban", `{"reason":"cheating"}`, "X-API-Key: "+rig.AdminKey, "Connection: close")
		if reply.Status != 200 && !t.Failed() {
			t.Errorf("a ban got %d %s", reply.Status, reply.Body)
		}
		time.Sleep(50 * time.Millisecond)
	}
}

func TestAFloodOfLogoutsWithUnknownTokensIsCheapAndCostsNoEntry(t *testing.T) {
	const callers, each = 40, 500
	redis := rig.StartRedis(t)
	a, b := startCapped(t, forCache(32), redis, "--cache-size=32MiB"), startCapped(t, forCache(32), redis, "--cache-size=32MiB")
	stillWarm := warmCache(t, b, redis, 10_000)
	commands := func() int {
		count, _ := strconv.Atoi(redis.Info("total_commands_processed"))
		return count
	}
	before := commands()
	banThroughout(t, a, func() {
		rig.Together(callers, func(int) {
			for range each {
				var cookies []string
				for range 5 {
					cookies = append(cookies, "sessionId="+session.NewToken().Secret())
				}
				if reply := a.Call("POST", "/v1/logout", "", "Cookie: "+strings.Join(cookies, "; ")); reply.Status != 204 {
					t.Errorf("a logout got %d %s", reply.Status, reply.Body)
					return
				}
			}
		})
	})
	perLogout := float64(commands()-before) / (callers * each)
	if t.Logf("%.1f Redis commands for each logout", perLogout); perLogout > 6 {
		t.Error("that is more than one that shares nothing should take")
	}
	stillWarm()
}

func TestAFloodOfLargeColdReadsHoldsUpNoBanAndStaysWithinMemory(t *testing.T) {
	redis := rig.StartRedis(t)
	tokens := storeSessions(t, redis, 32_000, strconv.Quote(strings.Repeat("x", 8190)))
	n := startCapped(t, forCache(64)+forConnections(128, 0), redis, "--cache-size=64MiB")
	drops := n.Metric(t, "sessiond_cache_drop_all_total")
	var answered atomic.Int64
	count := func(reply rig.Reply) {
		if reply.Status == 200 && !strings.Contains(reply.Body, `"valid":false`) {
			answered.Add(1)
		} else if reply.Status != 503 && !t.Failed() {
			t.Errorf("got %d %.100s", reply.Status, reply.Body)
		}
	}
	banThroughout(t, n, func() {
		for range 2 {
			rig.Together(32, func(i int) { count(batchOf(n, tokens[1000*i:][:1000])) })
		}
		t.Logf("%d of 64 batches were answered", answered.Load())
		rig.Together(128, func(i int) {
			for _, token := range tokens[100*i:][:100] {
				count(n.Validate(token))
			}
		})
	})
	if answered.Load() == 0 || n.Metric(t, "sessiond_cache_drop_all_total") != drops {
		t.Errorf("%d calls were answered, or the cache was dropped", answered.Load())
	}
}

func TestNoFloodOfConnectionsHoldsUpABanOrPassesTheMemory(t *testing.T) {
	const (
		post     = "POST /v1/logout HTTP/1.1\r\nHost: x\r\n"
		validate = "GET /v1/validate HTTP/1.1\r\nHost: x\r\n"
		flooders = 3000
	)
	longHeader := "Cookie: a=" + strings.Repeat("x", 39*kb) + "\r\n"
	mostOfABody := "Content-Length: 131072\r\n\r\n" + strings.Repeat("x", 127*kb)
	for name, sent := range map[string]string{
		"nothing":                 "",
		"most of a header":        validate + longHeader,
		"most of a request":       post + longHeader + mostOfABody,
		"a body that never comes": post + "Expect: 100-continue\r\nContent-Length: 131072\r\n\r\n",
		"many header lines":       post + strings.Repeat("a:\r\n", 9000) + "Content-Length: 131072\r\n\r\n",
		"a large request":         post + longHeader + mostOfABody + strings.Repeat("x", kb),
		"many trailers":           post + "Transfer-Encoding: chunked\r\n\r\n0\r\n" + strings.Repeat("a:\r\n", 9000) + "\r\n" + "G",
		"pipelined logouts":       strings.Repeat(post+"Authorization: Bearer "+session.NewToken().Secret()+"\r\n\r\n", 20),
		"replies that go unread":  strings.Repeat("GET /console HTTP/1.1\r\nHost: x\r\n\r\n", 20),
	} {
		t.Run(name, func(t *testing.T) {
			for _, limit := range []int{defaultLimit, 256} {
				redis, flags := rig.StartRedis(t), []string{"--cache-size=8MiB"}
				if limit != defaultLimit {
					flags = append(flags, "--max-connections="+strconv.Itoa(limit))
				}
				n := startCapped(t, forCache(8)+forConnections(min(flooders, limit+64), limit), redis, flags...)
				stillWarm := warmCache(t, n, redis, 1000)
				opened := make(chan net.Conn, flooders)
				banThroughout(t, n, func() {
					rig.Together(4, func(int) {
						for range flooders / 4 {
							if conn, err := new(net.Dialer).DialContext(context.Background(), "tcp", n.Address); err == nil {
								opened <- conn
								_ = conn.SetDeadline(time.Now().Add(rig.Patience))
								_, _ = io.WriteString(conn, sent) // the node may have had enough
							}
						}
					})
				})
				if len(opened) < flooders {
					t.Errorf("only %d connections were opened; is ulimit -n too low?", len(opened))
				}
				rig.HangUp()
				stillWarm()
				for len(opened) > 0 {
					(<-opened).Close()
				}
			}
		})
	}
}

func TestConnectionsThatNeverPauseCostNeitherABanNorTheLease(t *testing.T) {
	const flooders = 256
	t.Setenv("GOMAXPROCS", "1") // so that it takes no more of them on a larger machine
	redis := rig.StartRedis(t)
	n := startCapped(t, forCache(8)+forConnections(flooders, defaultLimit), redis, "--cache-size=8MiB")
	stillWarm := warmCache(t, n, redis, 1000)
	requests, until := []byte(strings.Repeat("GET /v1/validate HTTP/1.1\r\nHost: x\r\n\r\n", 2000)), time.Now().Add(4*time.Second)
	var received atomic.Int64
	banThroughout(t, n, func() {
		rig.Together(flooders, func(int) {
			conn, err := new(net.Dialer).DialContext(context.Background(), "tcp", n.Address)
			if err != nil {
				t.Error(err)
				return
			}
			defer conn.Close()
			_ = conn.SetDeadline(until)
			go func() {
				for err := error(nil); err == nil; {
					_, err = conn.Write(requests)
				}
			}()
			length, _ := io.Copy(io.Discard, conn)
			received.Add(length)
		})
	})
	if received.Load() == 0 {
		t.Error("the flood got no reply")
	}
	stillWarm()
}

func TestSessionsInUseOutlastASweepOfMoreThanTheCacheHolds(t *testing.T) {
	const sweeps = 3
	redis := rig.StartRedis(t)
	hot, cold := storeSessions(t, redis, 1000, ""), storeSessions(t, redis, 12_000, strconv.Quote(strings.Repeat("x", 8190)))
	n := startCapped(t, forCache(32), redis, "--cache-size=32MiB")
	batchOf(n, hot).Want(t, 200)
	uses, misses := 0.0, 0.0
	for range sweeps {
		for batch := range slices.Chunk(cold, 1000) {
			batchOf(n, batch).Want(t, 200)
			before := n.Metric(t, "sessiond_cache_misses_total")
			batchOf(n, hot).Want(t, 200)
			uses, misses = uses+float64(len(hot)), misses+n.Metric(t, "sessiond_cache_misses_total")-before
		}
	}
	if t.Logf("%.0f of %.0f uses were misses", misses, uses); misses > uses/10 {
		t.Error("the sweep pushed out sessions that are used twelve times as often")
	}
}
