package main

import (
	"strconv"
	"time"
)

const (
	manySessions = 1_000_000
	mebibyte     = 1 << 20
	// noTouching keeps activity writes out of a measurement of something else.
	noTouching = "--touch-interval=24h"
)

func cacheFor(sessions int) string {
	return "--cache-size=" + strconv.Itoa(max(700*sessions, 64*mebibyte))
}

func (l *lab) scale() {
	bare := l.startPeer(floor, nil)
	header("sessions", "against the floor", "by CPU time", "hit ratio", "activity writes for 100 validations", "server CPU, µs", "Redis CPU, µs",
		"resident B a session", "CPU for a login, µs: server", "Redis")
	for _, sessions := range l.sizes {
		l.scoped(func() {
			progress("%d sessions", sessions)
			l.compareAtScale(bare, l.startNode(l.seededRedis(sessions), cacheFor(sessions)), sessions)
		})
	}
}

func (l *lab) compareAtScale(bare, node *server, sessions int) {
	const writes, validations = "sessiond_activity_writes_total", `sessiond_validations_total{result="ok"}`
	// Warming a million takes long enough to leave their activity spread over an interval.
	l.warm(node, sessions)
	load := traffic{kind: "uniform", sessions: sessions}
	floors, ours := &contender{server: bare, load: load}, &contender{server: node, load: load}
	l.wrk(node, load, min(time.Minute, time.Duration(sessions)*time.Minute/manySessions).Truncate(time.Second)+time.Second)
	hitRatio, writesBefore, validationsBefore := l.hitRatio(node), node.Metric(l, writes), node.Metric(l, validations)
	l.takeTurns(l.rounds, floors, ours)
	hits, resident := hitRatio(), l.resident(node.process)
	writeShare := (node.Metric(l, writes) - writesBefore) / (node.Metric(l, validations) - validationsBefore)
	if l.profile != "" {
		l.profileUnder(node, load, "scale")
	}
	var logins contender
	for round := range 5 {
		logins.add(l.wrk(node, traffic{kind: "login", first: round * manySessions}, time.Second))
	}
	row("%d | %v | %v | %.3f | %.1f | %.1f | %.1f | %.0f | %.0f | %.0f", sessions, ours.rate.over(floors.rate), ours.thrift(floors), hits, 100*writeShare,
		ours.serverCPU.median(), ours.redisCPU.median(), resident/float64(sessions), logins.serverCPU.median(), logins.redisCPU.median())
}
