package main

import (
	"fmt"
	"time"

	"github.com/sessiond/sessiond/internal/rig"
)

const (
	manySessions = 1_000_000
	mebibyte     = 1 << 20
	// noTouching keeps activity writes out of a measurement of something else.
	noTouching = "--touch-interval=24h"
)

func (l *lab) scale() {
	bare := l.startPeer(floor, nil)
	var memory []string
	header("sessions", "against the floor, no activity writes", "against the floor, default `--touch-interval`", "hit ratio")
	for _, sessions := range []int{standardSessions, 100_000, manySessions} {
		l.scoped(func() {
			progress("%d sessions", sessions)
			redis, load := l.seededRedis(sessions), traffic{kind: "uniform", sessions: sessions}
			var ratios [2]series
			var hitRatio float64
			for i, touch := range []string{noTouching, "--touch-interval=60s"} {
				l.scoped(func() {
					node := l.startNode(redis, "--cache-size=700MiB", touch)
					measure := l.footprint(node, sessions)
					l.warm(node, sessions)
					turns, hits := []*contender{{server: bare, load: load}, {server: node, load: load}}, l.hitRatio(node)
					l.takeTurns(min(l.rounds, 3), turns...)
					ratios[i], hitRatio = turns[1].rate.over(turns[0].rate), hits()
					if sessions == manySessions {
						memory = append(memory, "sessiond, `"+touch+"` | "+measure())
					}
				})
			}
			row("%d | %v | %v | %.3f", sessions, ratios[0], ratios[1], hitRatio)
			if sessions == manySessions {
				peer := l.startPeer(doCache, redis)
				measure := l.footprint(peer, sessions)
				for done := 0; done < sessions; {
					done += int(l.wrk(peer, traffic{kind: "sequence", sessions: sessions - done, first: done}, l.turn).requests)
				}
				memory = append(memory, doCache+" | "+measure())
			}
		})
	}
	fmt.Println()
	header("at 1,000,000 sessions", "resident bytes a session, whole process (target: 800)", "keys in Redis's tracking table", "growth of Redis, MiB")
	for _, line := range memory {
		row("%s", line)
	}
}

// footprint returns a reading of what the sessions cost the server and its Redis.
func (l *lab) footprint(s *server, sessions int) func() string {
	before := number(s.redis.Info("used_memory"))
	return func() string {
		return fmt.Sprintf("%.0f | %s | %.0f", l.resident(s.process)/float64(sessions), s.redis.Info("tracking_total_keys"), max(0, number(s.redis.Info("used_memory"))-before)/mebibyte)
	}
}

func (l *lab) misses() {
	progress("seeding")
	redis := l.seededRedis(manySessions)
	peer := l.startPeer(getEach, redis)
	header("case", "result")
	var node, get contender
	for range min(l.rounds, 5) {
		l.scoped(func() {
			cold := traffic{kind: "sequence", sessions: manySessions}
			node.add(l.wrk(l.startNode(redis, noTouching), cold, l.turn))
			get.add(l.wrk(peer, cold, l.turn))
		})
	}
	row("cold cache, every request a miss | %v of the GET peer's rate; %.1f µs of server and %.1f µs of Redis CPU, against %.1f and %.1f",
		node.rate.over(get.rate), node.serverCPU.median(), node.redisCPU.median(), get.serverCPU.median(), get.redisCPU.median())
	l.scoped(func() { l.stampede(l.startNode(redis, noTouching), get.rate.median()/2) })
	l.scoped(func() { l.flood(l.startNode(redis, noTouching, "--cache-size=8MiB"), peer) })
	l.scoped(func() {
		const size = 64
		small := l.startNode(redis, noTouching, fmt.Sprintf("--cache-size=%dMiB", size))
		empty, load := l.resident(small.process), traffic{kind: "zipf", sessions: manySessions}
		l.wrk(small, load, 15*time.Second)
		hits := l.hitRatio(small)
		l.wrk(small, load, 10*time.Second)
		row("1,000,000 sessions with Zipf keys, `--cache-size` %d MiB | hit ratio %.2f; %.0f MiB resident, of which %.0f before the first request",
			size, hits(), l.resident(small.process)/mebibyte, empty/mebibyte)
	})
}

// stampede drops the whole cache under load, by killing the node's connections.
func (l *lab) stampede(node *server, rate float64) {
	l.warm(node, standardSessions)
	lane, before := standardValidations(rate), node.Metric(l, "sessiond_cache_misses_total")
	rig.Must(l, pace([]string{node.address}, 3*time.Second, func(second int) {
		if second == 1 {
			node.redis.Do("CLIENT", "KILL", "TYPE", "pubsub")
		}
	}, lane))
	row("drop all, once in 3 s at %.0f validations/s | %.0f misses for %d sessions; p99 %.1f ms, max %.1f ms; %d replies not 200",
		rate, node.Metric(l, "sessiond_cache_misses_total")-before, standardSessions, lane.latencies.quantile(0.99), lane.latencies.quantile(1), len(lane.latencies)-lane.statuses[200])
}

func (l *lab) flood(node, peer *server) {
	l.warm(node, standardSessions)
	unknown := traffic{kind: "sequence", sessions: 100 * manySessions, first: manySessions, refused: true}
	ours, theirs := l.wrk(node, unknown, 10*time.Second), l.wrk(peer, unknown, l.turn)
	hits := l.hitRatio(node)
	l.warm(node, standardSessions)
	row("%.0f unknown tokens on a nearly full cache | refused at %.2f of the GET peer's rate; live sessions' hit ratio afterwards %.3f", ours.requests, ours.rate/theirs.rate, hits())
}
