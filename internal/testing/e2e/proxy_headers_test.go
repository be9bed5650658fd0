//go:build e2e

package e2e

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/sessiond/sessiond/internal/testing/rig"
)

var (
	identityHeaders = []string{"X-User-Id", "X-Steam-Id", "X-Session-Handle", "X-User-Id-Encoded", "X-Steam-Id-Encoded"}
	addressHeaders  = []string{
		"X-Forwarded-For", "X-Real-IP", "Forwarded", "Forwarded-For", "X-Forwarded", "X-Original-Forwarded-For",
		"Client-IP", "X-Client-IP", "True-Client-IP", "X-Cluster-Client-IP", "Fastly-Client-IP", "CF-Connecting-IP",
	}
	targetHeaders = []string{
		"X-Original-URL", "X-Original-URI", "X-Rewrite-URL", "X-Forwarded-URI", "X-Forwarded-Path", "X-Forwarded-Prefix",
		"X-Forwarded-Host", "X-Forwarded-Port", "X-Forwarded-Proto", "X-Forwarded-Scheme",
	}
)

// forgeries spells each header in the ways that some framework reads as the same name.
func forgeries(names []string) (headers []string) {
	for _, name := range names {
		for _, spelling := range []string{
			name, strings.ToLower(name), strings.Replace(name, "-", "_", 1),
			strings.ReplaceAll(name, "-", "_"), strings.ReplaceAll(name, "-", "."),
			strings.Replace(name, "-Encoded", "_Encoded", 1),
		} {
			headers = append(headers, spelling+": forged")
		}
	}
	return headers
}

func seen(reply rig.Reply, header string) string {
	return strings.Join(reply.Fields("headers."+http.CanonicalHeaderKey(header)), ",")
}

func TestProxiesPassOnNoForgedIdentityAddressOrTarget(t *testing.T) {
	t.Parallel()
	throughEachProxy(t, func(t *testing.T, front *site, node *rig.Node) {
		cookie := "Cookie: sessionId=" + node.Login(t, "42").Token
		for _, names := range [][]string{identityHeaders, addressHeaders, targetHeaders} {
			for _, target := range []string{"/public/x", "/table"} {
				reply := front.raw(t, "GET", target, append(forgeries(names), cookie)...).Want(t, 200)
				if strings.Contains(reply.Body, "forged") || strings.Contains(reply.Body, "{http") {
					t.Errorf("the application saw %s", reply.Body)
				}
				if got := seen(reply, "X-Forwarded-For") + " " + seen(reply, "X-Real-IP"); got != "127.0.0.1 127.0.0.1" {
					t.Errorf("%s: the addresses are %q", target, got)
				}
			}
		}
	})
}

// A proxy drops the headers that Connection names, which would make a user anonymous.
func TestProxiesLetNoClientRemoveItsIdentity(t *testing.T) {
	t.Parallel()
	throughEachProxy(t, func(t *testing.T, front *site, node *rig.Node) {
		cookie := "Cookie: sessionId=" + node.Login(t, "42", `"steamId":7`).Token
		reply := front.raw(t, "GET", "/table", cookie, "Connection: keep-alive, X-User-Id,x-real-ip", "Connection: X-STEAM-ID")
		contains(t, reply.Want(t, 200).Body, `"X-User-Id":["42"]`, `"X-Steam-Id":["7"]`, `"X-Real-Ip":["127.0.0.1"]`)
	})
}

func TestProxiesHandOnEncodedIDsOnlyIfTheNodeSendsThem(t *testing.T) {
	t.Parallel()
	releases := map[string]http.Header{
		"older":     {},
		"newer":     {"X-User-Id-Encoded": {"jo%C3%A3o"}, "X-Steam-Id-Encoded": {"%7B7%7D"}},
		"steamless": {"X-User-Id-Encoded": {"42"}, "X-Steam-Id-Encoded": {""}},
	}
	standIn := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		for name, values := range releases[r.Header.Get("Authorization")] {
			w.Header()[name] = values
		}
	}))
	defer standIn.Close()
	for name, start := range proxies {
		t.Run(name, func(t *testing.T) {
			front := startSite(t, start, standIn.Listener.Addr().String())
			for release, sent := range releases {
				reply := front.raw(t, "GET", "/table", append(forgeries(identityHeaders), "Authorization: "+release)...).Want(t, 200)
				for _, header := range []string{"X-User-Id-Encoded", "X-Steam-Id-Encoded"} {
					if got := seen(reply, header); got != sent.Get(header) {
						t.Errorf("%s node: %s = %q, want %q", release, header, got, sent.Get(header))
					}
				}
			}
		})
	}
}

func TestProxiesUpgradeToWebSocketAndToNothingElse(t *testing.T) {
	t.Parallel()
	throughEachProxy(t, func(t *testing.T, front *site, node *rig.Node) {
		cookie := "Cookie: sessionId=" + node.Login(t, "42").Token
		const upgrade = "Connection: keep-alive, Upgrade"
		front.keptOut(t, "GET", "/socket", upgrade, "Upgrade: websocket").Want(t, 401)
		for _, protocol := range []string{"websocket", "WebSocket"} {
			reply := front.raw(t, "GET", "/socket", upgrade, "Upgrade: "+protocol, cookie, "X-User-Id: forged")
			contains(t, reply.Want(t, 101).Body, "42 said hello")
		}
		// Inside an HTTP/2 tunnel the client could ask for any path, as any user.
		for _, protocols := range []string{"h2c", "websocket, h2c", "h2c\r\nUpgrade: websocket"} {
			front.raw(t, "GET", "/public/x", upgrade, "Upgrade: "+protocols).Want(t, 200)
		}
	})
}
