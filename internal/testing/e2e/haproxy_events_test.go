//go:build e2e

package e2e

import (
	"bufio"
	"context"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"testing"

	"github.com/sessiond/sessiond/internal/testing/rig"
)

const serviceKeyHeader = "X-API-Key: " + rig.ServiceKey

func startHAProxy(t *testing.T, nodeAddress string, edits ...string) rig.API {
	shipped := readFile(t, inRepository(t, "deploy/haproxy.cfg"))
	config := writeFile(t, filepath.Join(t.TempDir(), "haproxy.cfg"), strings.NewReplacer(edits...).Replace(shipped))
	address := rig.Loopback(rig.Port(t))
	front := rig.API{URL: "http://" + address}
	variables := []string{"FRONT=" + address, "NODE1=" + nodeAddress, "NODE2=" + nodeAddress, "NODE3=" + nodeAddress}
	haproxy := rig.Run(t, rig.Find(t, "haproxy", "haproxy"), variables, "-db", "-f", config)
	haproxy.Await("HAProxy serves", front.Ready)
	return front
}

// wantInvitationToReconnect also shows that the stream ends, since Call reads all of it.
func wantInvitationToReconnect(t *testing.T, front rig.API, path string) {
	t.Helper()
	reply := front.Call("GET", path, "", serviceKeyHeader).Want(t, 200)
	if reply.Header.Get("Content-Type") != "text/event-stream" || reply.Body != ": store_unavailable\n\nretry: 1000\n\n" {
		t.Errorf("%s gave %v %q", path, reply.Header, reply.Body)
	}
	contains(t, reply.Header.Get("Cache-Control"), "no-store")
}

func firstLineOfEvents(t *testing.T, front rig.API) string {
	ctx, cancel := context.WithTimeout(t.Context(), rig.Patience)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, front.URL+"/v1/events", nil)
	rig.Must(t, err)
	request.Header.Set("X-API-Key", rig.ServiceKey)
	response, err := http.DefaultClient.Do(request)
	rig.Must(t, err)
	defer func() { _ = response.Body.Close() }()
	line, err := bufio.NewReader(response.Body).ReadString('\n')
	rig.Must(t, err)
	return line
}

func TestHAProxyKeepsAnEventSourceTryingWhileNoNodeIsReady(t *testing.T) {
	t.Parallel()
	node := rig.StartNode(t, rig.RaceBinary())
	front := startHAProxy(t, node.Address)
	front.Call("GET", "/v1/events", "").Want(t, 401, "api_key_required")

	node.Kill()
	wantInvitationToReconnect(t, front, "/v1/events") // most likely before a health check has failed
	front.Call("GET", "/v1/validate", "").Want(t, 503, "store_unavailable")
	front.Call("POST", "/v1/events", "").Want(t, 503, "store_unavailable")
	wantInvitationToReconnect(t, front, "/v1/events?from=lobby")

	node.Start()
	rig.Eventually(t, "the stream is a node's again", func() bool { return firstLineOfEvents(t, front) == ": connected\n" })
}

// A node can fail between two health checks, and an older release answers 503 when it does.
func TestHAProxyKeepsAnEventSourceTryingWhenAReadyNodeFails(t *testing.T) {
	t.Parallel()
	standIn := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.RawQuery {
		case "refuse":
			w.WriteHeader(http.StatusServiceUnavailable)
		case "crash":
			panic(http.ErrAbortHandler)
		case "hang":
			<-r.Context().Done()
		}
	}))
	defer standIn.Close()
	front := startHAProxy(t, standIn.Listener.Addr().String(), "timeout server 1m", "timeout server 500ms")
	wantInvitationToReconnect(t, front, "/v1/events?refuse")
	wantInvitationToReconnect(t, front, "/v1/events?crash")
	wantInvitationToReconnect(t, front, "/v1/events?hang")
}
