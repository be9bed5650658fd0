//go:build e2e

package e2e

import (
	"net/http/httptest"
	"net/http/httputil"
	"testing"
	"time"

	"github.com/sessiond/sessiond/internal/testing/rig"
)

// A balancer takes the events from one node, and sends HTTP checks to another that has yet to hear of an ending.
func TestAWatchEndsThoughItsChecksGoToANodeThatIsBehindItsEvents(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct{ linked, further bool }{
		"the first on a link": {true, false}, "the first on a stream": {false, false}, "a further one on a stream": {false, true},
	} {
		t.Run(name, func(t *testing.T) {
			inEachLanguage(t, func(t *testing.T, language string) {
				redis, path := rig.StartRedis(t), rig.NewLink(t)
				start := func(address string) *rig.Node {
					return rig.StartNode(t, rig.RaceBinary(), "--redis", "redis://"+address, "--lease", "5s", "--cache-size", "1MiB")
				}
				late, prompt := start(path.To(redis.Addr())), start(redis.Addr())
				balancer := httptest.NewServer(&httputil.ReverseProxy{Rewrite: func(r *httputil.ProxyRequest) {
					r.Out.URL.Scheme, r.Out.URL.Host = "http", late.Address
					if route := r.In.URL.Path; route == "/v1/link" && !c.linked {
						r.Out.URL.Path = "/nowhere"
					} else if route == "/v1/link" || route == "/v1/events" {
						r.Out.URL.Host = prompt.Address
					}
				}})
				t.Cleanup(balancer.Close)
				game := rig.StartGame(t, language, []string{balancer.URL}, "LOCAL_CACHE=0", "TIMEOUT_MS=10000", "RECHECK_MS=3600000")
				listening := func() bool { return prompt.Metric(t, "sessiond_event_listeners") == 1 }
				if c.further {
					game.As(prompt.Login(t, "bystander").Token, "POST", "/watch").Want(t, 200)
					rig.Eventually(t, "it listens", listening)
				}
				s := prompt.Login(t, "cheat")
				late.Warm(t, s.Token)

				path.StallSubscribers()
				events := func() string { return redis.Do("XLEN", "sessiond:{fleet}:events") }
				before, revoked := events(), make(chan rig.Reply, 1)
				go func() { revoked <- prompt.Admin("DELETE", "/v1/users/cheat/sessions", "") }()
				rig.Eventually(t, "the event is stored", func() bool { return events() != before })
				time.Sleep(100 * time.Millisecond) // a stream gives it out meanwhile
				began := game.As(s.Token, "POST", "/watch")
				time.Sleep(400 * time.Millisecond) // a first watch checks again
				path.Heal()
				rig.Receive(t, revoked).Want(t, 200)
				if began.Field("error") != "invalid_session" {
					game.Await("the watch ends", func() bool { return game.Status().Field("endings.0") == "invalid_session" })
				}
			})
		})
	}
}
