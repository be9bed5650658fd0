package sim

import (
	"time"

	"github.com/sessiond/sessiond/internal/lease"
	"github.com/sessiond/sessiond/internal/mono"
)

// gameTimeout is how long a game server stays with a node that grants it nothing.
const gameTimeout = 3 * time.Second

// game is a game server with a local cache. It drives the protocol as package client does.
type game struct {
	process
	link *gameLink
}

// gameLink is one connection. Only the game knows the first group, and only the node the second.
type gameLink struct {
	game             *game
	node             *node
	toNode, fromNode *pipe

	borrower               lease.Borrower
	leasedUntil, wellUntil mono.Time
	held                   sessions
	// loans has the number under which each session is held.
	loans             [64]uint64
	requests, recalls uint64

	ledger *lease.Ledger[*gameLink]
}

func (w *world) startGame(name string, rate float64, to *node) {
	g := &game{process: w.newProcess(w.newHost(name), rate)}
	w.games = append(w.games, g)
	g.connect(to)
}

func (g *game) connect(n *node) {
	l := &gameLink{game: g, node: n, toNode: g.w.newPipe(g.host, n.host), fromNode: g.w.newPipe(n.host, g.host), wellUntil: g.clock()}
	g.link = l
	l.ledger = n.lender.Open(l)
	l.renew()
	l.review()
}

// moveOn forgets everything, and only then says bye.
func (g *game) moveOn() {
	old := g.link
	g.connect(pick(g.w, g.w.nodes))
	old.ask(func(n *node) {
		n.lender.Settle(old.ledger)
		old.toNode.closed, old.fromNode.closed = true, true
		n.heardFromClient()
	})
}

// ask and tell send a message, which is lost if the other end has finished with the link.
func (l *gameLink) ask(onNode func(*node)) {
	l.toNode.send(func() {
		if !l.node.gone {
			onNode(l.node)
		}
	})
}

func (l *gameLink) tell(onGame func()) {
	l.fromNode.send(func() {
		if l.game.link == l {
			onGame()
			l.game.w.checkGame(l.game)
		}
	})
}

func (l *gameLink) later(d time.Duration, do func()) {
	l.game.timer(d, func() {
		if l.game.link == l {
			do()
		}
	})
}

func (l *gameLink) review() {
	if left := l.wellUntil.Add(gameTimeout).Sub(l.game.clock()); left > 0 {
		l.later(left, l.review)
	} else {
		l.game.moveOn()
	}
}

func (l *gameLink) renew() {
	l.borrower.Ask(l.game.clock())
	l.ask(func(n *node) {
		length := n.lender.Grant(l.ledger, n.clock())
		l.tell(func() {
			until, renewAt, _ := l.borrower.Granted(length, l.game.w.random.Float64())
			if l.leasedUntil = until; length > 0 {
				l.wellUntil = until
			}
			l.later(renewAt.Sub(l.game.clock()), l.renew)
		})
	})
}

// borrow asks for several sessions at once. It gets those that the node has in memory.
func (l *gameLink) borrow(wanted sessions) {
	wanted &^= l.held
	l.requests++
	first := 64 * l.requests
	l.ask(func(n *node) {
		var lent sessions
		for i := range (wanted & n.fromMemory()).all() {
			if n.lender.Lend(l.ledger, first+uint64(i), sessionKey(i), userKey(i)) {
				lent |= 1 << i
			}
		}
		l.tell(func() {
			l.release(lent)
			for i := range lent.all() {
				l.held, l.loans[i] = l.held|1<<i, first+uint64(i)
			}
		})
	})
}

func (l *gameLink) release(some sessions) {
	if some &= l.held; some == 0 {
		return
	}
	loans := l.loans
	l.held &^= some
	l.ask(func(n *node) {
		for i := range some.all() {
			n.lender.Release(l.ledger, loans[i])
		}
	})
}

func (l *gameLink) dropLoan(loan uint64) {
	l.tell(func() {
		if i := loan % 64; l.loans[i] == loan {
			l.held &^= 1 << i
		}
		l.acknowledge()
	})
}

func (l *gameLink) clear() {
	l.tell(func() {
		l.held = 0
		l.acknowledge()
	})
}

func (l *gameLink) acknowledge() {
	l.recalls++
	l.game.w.recalls++
	count := l.recalls
	l.ask(func(n *node) {
		n.lender.Acknowledge(l.ledger, count)
		n.heardFromClient()
	})
}

// fromMemory is what a check that began now would accept without asking.
func (g *game) fromMemory() sessions {
	if g.clock() < g.link.leasedUntil {
		return g.link.held
	}
	return 0
}
