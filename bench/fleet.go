package main

import (
	"bufio"
	"context"
	"fmt"
	"net"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/sessiond/sessiond/internal/rig"
)

const revocations = 1000

func (l *lab) fleet() {
	l.scoped(func() {
		bare, node := l.startPeer(floor, nil), l.startNode(l.seededRedis(0))
		var logins, floors contender
		for round := range min(l.rounds, 3) {
			floors.add(l.wrk(bare, standardTraffic, l.turn))
			logins.add(l.wrk(node, traffic{kind: "login", first: round * manySessions}, l.turn))
		}
		fmt.Printf("Logins: %.0f a second, %v of the floor's rate; %.0f µs of server and %.0f µs of Redis CPU each.\n\n",
			logins.rate.median(), logins.rate.over(floors.rate), logins.serverCPU.median(), logins.redisCPU.median())
	})
	header("fleet", "revoke p50, ms", "revoke p99, ms", "event p99, ms", "Redis commands a revocation", "Redis CPU a revocation, µs", "Redis commands/s at rest")
	for _, size := range []int{1, 3, 10, 30} {
		l.scoped(func() { l.revokeOn("standalone", size, func() *rig.Deployment { return rig.Standalone(l.scope) }) })
	}
	l.scoped(func() { l.revokeOn("Sentinel", 3, func() *rig.Deployment { return rig.Sentinel(l.scope, 1) }) })
	l.scoped(func() { l.revokeOn("Cluster", 3, func() *rig.Deployment { return rig.Cluster(l.scope, true) }) })
	fmt.Println("\nTargets for three nodes: revoke p99 of 5 ms, and an event on another node within 10 ms.")
}

// revokeOn shares both cores among the whole fleet, its Redis and the client.
func (l *lab) revokeOn(topology string, size int, deploy func() *rig.Deployment) {
	l.pin(os.Getpid(), bothCores)
	redis := deploy()
	var nodes []*rig.Node
	for range size {
		nodes = append(nodes, rig.StartNode(l.scope, l.binary, "--redis", redis.URL, "--cache-size=8MiB"))
	}
	first, last := nodes[0], nodes[size-1]
	sessions := make([]rig.Session, revocations)
	for i := range sessions {
		sessions[i] = first.Login(l, strconv.Itoa(i))
		last.Validate(sessions[i].Token).Want(l, 200)
	}
	masters := redis.Masters()
	spent := func() (commands, seconds float64) {
		for _, master := range masters {
			commands += number(master.Info("total_commands_processed"))
			seconds += number(master.Info("used_cpu_sys")) + number(master.Info("used_cpu_user"))
		}
		return commands, seconds
	}
	time.Sleep(time.Second) // new nodes wait out a lease before they trust the registry
	const rest = 2 * time.Second
	atRest, _ := spent()
	time.Sleep(rest)
	commandsBefore, secondsBefore := spent()

	heard := l.hearEvents(last)
	var took, delivered series
	for _, s := range sessions {
		began := time.Now()
		first.Admin("DELETE", "/v1/users/"+s.User+"/sessions", "").Want(l, 200)
		took = append(took, time.Since(began).Seconds()*1000)
		at, ok := <-heard
		if !ok {
			l.Fatalf("an event did not arrive")
		}
		delivered = append(delivered, at.Sub(began).Seconds()*1000)
	}
	commands, seconds := spent()
	for _, s := range sessions {
		last.Validate(s.Token).Want(l, 401)
	}
	row("%d on %s | %.2f | %.2f | %.2f | %.0f | %.0f | %.0f", size, topology, took.median(), took.quantile(0.99), delivered.quantile(0.99),
		(commands-commandsBefore)/revocations, (seconds-secondsBefore)/revocations*1e6, (commandsBefore-atRest)/rest.Seconds())
}

// hearEvents gives the time at which each event arrives.
func (l *lab) hearEvents(n *rig.Node) <-chan time.Time {
	conn, err := new(net.Dialer).DialContext(context.Background(), "tcp", n.Address)
	rig.Must(l, err)
	l.scope.Cleanup(func() { _ = conn.Close() })
	rig.Must(l, conn.SetDeadline(time.Now().Add(5*time.Minute)))
	fmt.Fprintf(conn, "GET /v1/events HTTP/1.1\r\nHost: bench\r\nX-API-Key: %s\r\n\r\n", rig.ServiceKey)
	heard, lines := make(chan time.Time, revocations), bufio.NewScanner(conn)
	lines.Scan() // the status line: the stream has its starting point
	go func() {
		defer close(heard)
		for lines.Scan() {
			if strings.HasPrefix(lines.Text(), "data: ") {
				heard <- time.Now()
			}
		}
	}()
	return heard
}
