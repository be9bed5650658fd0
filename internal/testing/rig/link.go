package rig

import (
	"bytes"
	"cmp"
	"context"
	"net"
	"sync"
	"sync/atomic"
	"time"
)

// Link is a network path to Redis, which a test can delay, stall or
// reset. Bytes are held, never lost or reordered, as TCP would have it.
type Link struct {
	t T

	mu                 sync.Mutex
	changed            *sync.Cond
	delay              time.Duration
	holdSent, holdBack bool
	holdSubscribers    bool
	entrances, exits   map[string]string
	conns              map[net.Conn]bool
}

// NewLink returns a healthy link.
func NewLink(t T) *Link {
	l := newLink(t)
	t.Cleanup(l.close)
	return l
}

func newLink(t T) *Link {
	l := &Link{t: t, entrances: map[string]string{}, exits: map[string]string{}, conns: map[net.Conn]bool{}}
	l.changed = sync.NewCond(&l.mu)
	return l
}

func (l *Link) close() {
	l.Reset()
	l.Heal()
}

// To returns an address that leads through the link to the server.
func (l *Link) To(server string) string {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.entrances[server] == "" {
		listener, err := new(net.ListenConfig).Listen(context.Background(), "tcp", "127.0.0.1:0")
		Must(l.t, err)
		l.t.Cleanup(func() { _ = listener.Close() })
		l.entrances[server] = listener.Addr().String()
		go l.accept(listener, server)
	}
	return l.entrances[server]
}

// Repoint sends new connections for one server to another, as a changed name
// does. Those that are open stay as they are.
func (l *Link) Repoint(server, to string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.exits[server] = to
}

// Dial fits persist.RedisConfig.
func (l *Link) Dial(ctx context.Context, server string) (net.Conn, error) {
	return new(net.Dialer).DialContext(ctx, "tcp", l.To(server))
}

func (l *Link) set(delay time.Duration, holdSent, holdBack bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.delay, l.holdSent, l.holdBack, l.holdSubscribers = delay, holdSent, holdBack, false
	l.changed.Broadcast()
}

// Delay delays each direction.
func (l *Link) Delay(d time.Duration) { l.set(d, false, false) }

// Stall holds what the node sends, what comes back, or both.
func (l *Link) Stall(sent, back bool) { l.set(0, sent, back) }

// StallSubscribers holds what comes back on the connections that have subscribed, and on no other.
func (l *Link) StallSubscribers() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.holdSubscribers = true
}

// Heal releases what was held.
func (l *Link) Heal() { l.set(0, false, false) }

// Reset aborts every connection.
func (l *Link) Reset() {
	l.mu.Lock()
	defer l.mu.Unlock()
	for conn := range l.conns {
		if tcp, ok := conn.(*net.TCPConn); ok {
			_ = tcp.SetLinger(0)
		}
		_ = conn.Close()
	}
}

func (l *Link) accept(listener net.Listener, server string) {
	for near, err := listener.Accept(); err == nil; near, err = listener.Accept() {
		l.mu.Lock()
		exit := cmp.Or(l.exits[server], server)
		l.mu.Unlock()
		l.connect(near, exit)
	}
}

func (l *Link) connect(near net.Conn, server string) {
	far, err := new(net.Dialer).DialContext(context.Background(), "tcp", server)
	if err != nil {
		_ = near.Close()
		return
	}
	l.mu.Lock()
	l.conns[near], l.conns[far] = true, true
	l.mu.Unlock()
	var subscribed atomic.Bool
	go l.carry(near, far, func(sent []byte) bool {
		if bytes.Contains(sent, []byte("SSUBSCRIBE")) {
			subscribed.Store(true)
		}
		return l.holdSent
	})
	go l.carry(far, near, func([]byte) bool { return l.holdBack || l.holdSubscribers && subscribed.Load() })
}

// carry calls held under the lock.
func (l *Link) carry(from, to net.Conn, held func([]byte) bool) {
	type chunk struct {
		bytes []byte
		read  time.Time
	}
	chunks := make(chan chunk, 4096)
	go func() {
		defer close(chunks)
		buffer := make([]byte, 32<<10)
		for {
			n, err := from.Read(buffer)
			chunks <- chunk{append([]byte(nil), buffer[:n]...), time.Now()} // the end, too, is held
			if err != nil {
				return
			}
		}
	}()
	for c := range chunks {
		l.mu.Lock()
		for held(c.bytes) {
			l.changed.Wait()
		}
		due := c.read.Add(l.delay)
		l.mu.Unlock()
		time.Sleep(time.Until(due))
		_, _ = to.Write(c.bytes)
	}
	_ = to.Close()
	l.mu.Lock()
	delete(l.conns, to)
	l.mu.Unlock()
}
