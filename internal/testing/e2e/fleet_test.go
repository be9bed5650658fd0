//go:build e2e

package e2e

import (
	"context"
	"fmt"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/sessiond/sessiond/internal/testing/rig"
)

func TestARollingRestartBehindHAProxyFailsNoRequest(t *testing.T) {
	t.Parallel()
	redis, address := rig.StartRedis(t), rig.Loopback(rig.Port(t))
	front, variables := rig.API{URL: "http://" + address}, []string{"FRONT=" + address}
	var nodes []*rig.Node
	for i := range 3 {
		nodes = append(nodes, rig.StartNode(t, rig.RaceBinary(), "--redis", redis.URL()))
		variables = append(variables, fmt.Sprintf("NODE%d=%s", i+1, nodes[i].Address))
	}
	rig.Run(t, rig.Find(t, "haproxy", "haproxy"), variables, "-db", "-f", inRepository(t, "deploy/haproxy.cfg")).Await("HAProxy serves", front.Ready)

	ctx, stop := context.WithTimeout(t.Context(), 2*time.Minute)
	var clients sync.WaitGroup
	var rounds atomic.Int64
	defer clients.Wait()
	defer stop()
	for user := range 4 {
		clients.Go(func() {
			for ; ctx.Err() == nil; rounds.Add(1) {
				s, login := front.TryLogin(strconv.Itoa(user))
				got := fmt.Sprint(login.Status, front.Validate(s.Token).Status, front.Validate(s.Token).Status,
					front.As(s.Token, "POST", "/v1/logout").Status, front.Validate(s.Token).Status)
				if got != "201 200 200 204 401" {
					t.Errorf("login, two validations, logout and a validation gave %s", got)
				}
				time.Sleep(5 * time.Millisecond)
			}
		})
	}
	for _, n := range nodes {
		if code := n.Stop(); code != 0 {
			t.Fatalf("exit code %d", code)
		}
		n.Start()
		n.AwaitReady()
		before := rounds.Load()
		rig.Eventually(t, "traffic reaches the new node", func() bool {
			return rounds.Load() > before+20 && n.Metric(t, `sessiond_validations_total{result="ok"}`) > 0
		})
	}
}

func TestTheFleetScriptStopsEverythingAndKeepsSessions(t *testing.T) {
	t.Parallel()
	rig.Find(t, "haproxy", "haproxy")
	dir, redisPort := t.TempDir(), rig.Port(t)
	variables := []string{"SESSIOND_BIN=" + rig.RaceBinary(), "FLEET_DIR=" + dir, "REDIS_PORT=" + strconv.Itoa(redisPort)}
	var addresses []string
	for _, name := range []string{"FRONT", "NODE1", "NODE2", "NODE3"} {
		addresses = append(addresses, rig.Loopback(rig.Port(t)))
		variables = append(variables, name+"="+addresses[len(addresses)-1])
	}
	front := rig.API{URL: "http://" + addresses[0]}
	fleet := rig.Run(t, inRepository(t, "deploy/fleet.sh"), variables)
	defer fleet.Stop()
	ready := func(times int) {
		fleet.Await("the fleet is ready", func() bool { return strings.Count(fleet.Log.String(), "is ready") == times })
	}
	ready(1)
	key := "X-API-Key: " + strings.TrimSpace(readFile(t, filepath.Join(dir, "admin.key")))
	token := front.Call("POST", "/v1/sessions", `{"userId":1}`, key).Want(t, 201).Field("token")
	fleet.Signal(syscall.SIGINT)
	fleet.Wait()
	fleet.Start() // it refuses to start if any port is still in use
	ready(2)
	front.Validate(token, "X-Padding: "+strings.Repeat("x", 32<<10)).Want(t, 200)
	contains(t, front.Call("GET", "/v1/nodes", "", key).Want(t, 200).Body, addresses[1:]...)
}
