package main

import (
	"slices"
	"strconv"
)

// growth asks whether the same work costs more in a larger store. The two nodes take turns,
// and record no activity, since its share of the work would differ between them.
func (l *lab) growth() {
	few, many := slices.Min(l.sizes), slices.Max(l.sizes)
	start := func(sessions int) *server {
		progress("%d sessions", sessions)
		node := l.startNode(l.seededRedis(sessions), cacheFor(sessions), noTouching)
		l.warm(node, sessions)
		return node
	}
	large, small := start(many), start(few)
	among := func(sessions int) traffic { return traffic{kind: "unprepared", sessions: sessions} }
	logins := traffic{kind: "login", first: 10_000_000 + many} // after the seeded users
	header("CPU, µs: node and Redis", strconv.Itoa(few)+" sessions", strconv.Itoa(many), "the larger against the smaller")
	for _, c := range []struct {
		name         string
		small, large traffic
	}{
		{"a validation, among the same few sessions", among(few), among(few)},
		{"a validation, among all", among(few), among(many)},
		{"a login", logins, logins},
	} {
		progress("%s", c.name)
		before, after := &contender{server: small, load: c.small}, &contender{server: large, load: c.large}
		l.takeTurns(l.rounds, before, after)
		row("%s | %.1f and %.1f | %.1f and %.1f | %v", c.name, before.serverCPU.median(), before.redisCPU.median(),
			after.serverCPU.median(), after.redisCPU.median(), before.thrift(after))
	}
}
