package rig

import (
	"cmp"
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/rueidis"
)

// Redis is one redis-server, or one Sentinel.
type Redis struct {
	*Process
	Port int
	// Password and TLS are for the rig's own connection.
	Password string
	TLS      *tls.Config

	// announced is the port that others know it by, if it is on a Network.
	announced int
	joined    atomic.Pointer[Process]

	mu     sync.Mutex
	client rueidis.Client
}

// StartRedis starts a server with no persistence, unless the arguments add it.
func StartRedis(t T, args ...string) *Redis {
	t.Helper()
	r := &Redis{Port: Port(t)}
	r.Launch(t, args...)
	return r
}

// Launch is StartRedis for a server whose fields the caller has set.
func (r *Redis) Launch(t T, args ...string) {
	t.Helper()
	r.launch(t, append([]string{
		"--port", strconv.Itoa(r.Port), "--bind", "127.0.0.1", "--dir", t.TempDir(),
		"--save", "", "--repl-diskless-sync-delay", "0",
	}, args...))
}

func (r *Redis) launch(t T, args []string) {
	t.Helper()
	r.Process = Run(t, Find(t, "redis-server", "redis-server"), nil, args...)
	t.Cleanup(func() {
		if client, err := r.connect(); err == nil {
			client.Close()
		}
	})
	r.awaitPong()
}

func (r *Redis) awaitPong() {
	r.Await("Redis answers", func() bool { return r.Try("PING").Error() == nil })
}

// Revive starts a server that was stopped or killed.
func (r *Redis) Revive() {
	r.Start()
	r.awaitPong()
}

// Addr is the server's address.
func (r *Redis) Addr() string { return Loopback(r.Port) }

// KnownPort is the port at which nodes and other servers reach it.
func (r *Redis) KnownPort() string { return strconv.Itoa(cmp.Or(r.announced, r.Port)) }

// URL is the value for --redis.
func (r *Redis) URL() string { return "redis://127.0.0.1:" + r.KnownPort() }

func (r *Redis) connect() (_ rueidis.Client, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.client == nil {
		r.client, err = rueidis.NewClient(rueidis.ClientOption{
			InitAddress: []string{r.Addr()}, Password: r.Password, TLSConfig: r.TLS, Dialer: net.Dialer{Timeout: 2 * time.Second},
			ForceSingleClient: true, DisableCache: true, DisableRetry: true, PipelineMultiplex: -1,
		})
	}
	if r.client == nil {
		return nil, err
	}
	return r.client, nil
}

// Pipeline sends commands that may fail.
func (r *Redis) Pipeline(commands ...[]string) []rueidis.RedisResult {
	client, err := r.connect()
	Must(r.t, err)
	built := make([]rueidis.Completed, len(commands))
	for i, args := range commands {
		built[i] = client.B().Arbitrary(args...).Build()
	}
	ctx, cancel := context.WithTimeout(context.Background(), Patience)
	defer cancel()
	return client.DoMulti(ctx, built...)
}

// Try sends a command that may fail.
func (r *Redis) Try(args ...string) rueidis.RedisResult { return r.Pipeline(args)[0] }

// Do sends a command that must succeed, and returns its reply as text; nil is "".
func (r *Redis) Do(args ...string) string {
	r.t.Helper()
	result := r.Try(args...)
	if result.NonRedisError() != nil {
		result = r.Try(args...) // the connection may date from before a fault
	}
	value, err := result.ToAny()
	if rueidis.IsRedisNil(err) {
		return ""
	} else if err != nil {
		r.t.Fatalf("%s on %s: %v", args[0], r.Addr(), err)
	}
	return fmt.Sprint(value)
}

// Info returns one field of INFO, or "" if the server does not answer.
func (r *Redis) Info(field string) string {
	text, _ := r.Try("INFO", "everything").ToString()
	_, rest, _ := strings.Cut(text, "\n"+field+":")
	value, _, _ := strings.Cut(rest, "\r")
	return value
}

// Calls returns how often the server has run a command, in scripts too.
func (r *Redis) Calls(command string) int {
	count, _, _ := strings.Cut(strings.TrimPrefix(r.Info("cmdstat_"+command), "calls="), ",")
	calls, _ := strconv.Atoi(count)
	return calls
}

// WantNothingDenied finds ACL refusals that fail no request, such as an audit entry's.
func WantNothingDenied(t T, servers ...*Redis) {
	t.Helper()
	for _, server := range servers {
		denied, err := server.Try("ACL", "LOG", "128").ToArray()
		Must(t, err)
		for _, entry := range denied {
			// CONFIG is only for warnings, and the shipped ACL leaves it out on purpose.
			if fields, _ := entry.ToAny(); !strings.Contains(fmt.Sprint(fields), "object:config|get") {
				t.Fatalf("the ACL denied: %v", fields)
			}
		}
	}
}
