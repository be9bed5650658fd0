package node

import (
	"errors"
	"net"
	"os"
	"sync/atomic"
	"time"
)

// Fasthttp's own timeouts set three deadlines for every request, which cost as
// much as the rest of a hit. Here a deadline is moved only when it passes, and
// a connection is dropped after enough such ticks without progress.
const (
	timeoutTick = 5 * time.Second
	// busyTicks gives a request 10 to 15 s to arrive, and a reply as long to leave.
	busyTicks = 3
	// idleTicks outlasts the idle timeouts of common load balancers, so that they close first.
	idleTicks = int(11 * time.Minute / timeoutTick)
)

type timedListener struct {
	net.Listener
}

func (l timedListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	_ = conn.SetDeadline(time.Now().Add(timeoutTick)) // on a closed connection the first read fails
	return &timedConn{Conn: conn}, nil
}

type timedConn struct {
	net.Conn
	// replied is set by a write, and cleared by the next request's first bytes.
	replied atomic.Bool
	// manual is set once somebody sets a deadline, as an event stream does.
	manual    atomic.Bool
	readTicks int
}

func (c *timedConn) ticked(err error) bool {
	return err != nil && errors.Is(err, os.ErrDeadlineExceeded) && !c.manual.Load()
}

func (c *timedConn) Read(p []byte) (int, error) {
	idle := c.replied.Load()
	limit := busyTicks
	if idle {
		c.readTicks, limit = 0, idleTicks
	}
	for {
		n, err := c.Conn.Read(p)
		if !c.ticked(err) {
			if idle {
				c.replied.Store(false)
				c.readTicks = 0
			}
			return n, err
		}
		if c.readTicks++; c.readTicks >= limit {
			return n, err
		}
		_ = c.SetReadDeadline(time.Now().Add(timeoutTick))
	}
}

func (c *timedConn) Write(p []byte) (written int, err error) {
	c.replied.Store(true)
	for ticks := 1; ; ticks++ {
		n, err := c.Conn.Write(p[written:])
		if written += n; !c.ticked(err) || ticks == busyTicks {
			return written, err
		}
		_ = c.SetWriteDeadline(time.Now().Add(timeoutTick))
	}
}

func (c *timedConn) SetDeadline(t time.Time) error {
	c.manual.Store(true)
	return c.Conn.SetDeadline(t)
}
