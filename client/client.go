// Package client calls a sessiond fleet. With Config.LocalCache it checks sessions in
// the caller's own memory, and a revocation still reaches it before it returns.
package client

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"time"

	"github.com/sessiond/sessiond/session"
)

// The errors to test for with errors.Is. Each is a *session.Error.
var (
	// ErrRequired means that no token was given.
	ErrRequired = session.ErrRequired
	// ErrInvalid means that the session is unknown, expired or ended.
	ErrInvalid = session.ErrInvalid
	// ErrBanned means that the user is banned.
	ErrBanned = session.ErrBanned
	// ErrReauthenticate means that the session is live, and its player must prove again who they are.
	ErrReauthenticate = session.ErrReauthenticate
	// ErrUnavailable means that no node could say. Do not sign the player out.
	ErrUnavailable = session.ErrUnavailable
)

const (
	maxReplyBytes = 64 << 20
	retryPause    = 100 * time.Millisecond
	maxLocalCache = 10_000_000
)

// Config configures a Client.
type Config struct {
	// URLs are the nodes, or a load balancer. At least one is required.
	URLs []string
	// APIKey needs a role that opens the routes that you call. Unset allows only calls that take a token.
	APIKey string
	// LocalCache is how many sessions to keep in this process, and to answer for
	// without asking a node. It needs APIKey. Unset is off.
	LocalCache int
	// Timeout bounds each attempt on one node. Keep it above the fleet's --lease,
	// which a revocation may wait out. Unset means 3 s.
	Timeout time.Duration
	// Transport is unset for one that keeps connections open and uses no proxy.
	// The link to a node is opened through it too. One that is not an *http.Transport
	// gets each check as a request of its own, unless LocalCache is set.
	Transport http.RoundTripper
	// CookieName is for Middleware. Unset means "sessionId".
	CookieName string
	// AllowedOrigins are the pages, besides those of your own origin, that may write or
	// open a WebSocket with the cookie through Middleware. Give it even if it is empty:
	// nil turns the check off.
	AllowedOrigins []string
	// ClientIP gives Middleware the player's address. Unset turns the address
	// check off, since only you know which proxies to trust.
	ClientIP func(*http.Request) string
	// RecheckInterval is how often watched sessions are validated again, which
	// finds endings that send no event. Unset means 30 s.
	RecheckInterval time.Duration
}

// Client is safe for concurrent use. It stays with one node until that fails.
type Client struct {
	cfg Config
	// origins is nil for no check.
	origins *http.CrossOriginProtection
	current atomic.Uint64
	links   linker
	watcher watcher
	// Watches that begin together share their requests, since a node takes few batches at a time.
	firstChecks   convoy[string, Result]
	confirmations convoy[watch, verdict]
}

// New checks the configuration. It does not connect.
func New(cfg Config) (*Client, error) {
	if len(cfg.URLs) == 0 || cfg.Timeout < 0 || cfg.RecheckInterval < 0 {
		return nil, errors.New("a client needs at least one URL, and no negative duration")
	}
	urls := make([]string, len(cfg.URLs))
	for i, text := range cfg.URLs {
		urls[i] = strings.TrimRight(strings.TrimSpace(text), "/")
		if u, err := url.Parse(urls[i]); err != nil || u.Host == "" || u.User != nil || u.RawQuery != "" || u.Scheme != "http" && u.Scheme != "https" {
			return nil, fmt.Errorf("URL %d must look like http://host:8080", i+1)
		}
	}
	cfg.URLs, cfg.APIKey = urls, strings.TrimSpace(cfg.APIKey)
	if cfg.LocalCache < 0 || cfg.LocalCache > maxLocalCache {
		return nil, fmt.Errorf("the size of LocalCache is a number of sessions, from 0 to %d", maxLocalCache)
	} else if cfg.LocalCache > 0 && cfg.APIKey == "" {
		return nil, errors.New("a LocalCache needs an APIKey, since a node lends only to a caller with the service key")
	}
	cfg.Timeout = cmp.Or(cfg.Timeout, 3*time.Second)
	cfg.CookieName = cmp.Or(cfg.CookieName, "sessionId")
	cfg.RecheckInterval = cmp.Or(cfg.RecheckInterval, 30*time.Second)
	if cfg.Transport == nil {
		// A dial that times out before the attempt does is known to have sent nothing.
		cfg.Transport = &http.Transport{
			DialContext: (&net.Dialer{Timeout: cfg.Timeout / 2}).DialContext, MaxIdleConnsPerHost: 256, IdleConnTimeout: 50 * time.Second,
		}
	}
	origins, err := trustOrigins(cfg.AllowedOrigins)
	if err != nil {
		return nil, err
	}
	c := &Client{cfg: cfg, origins: origins}
	c.firstChecks.ask, c.confirmations.ask = c.ValidateBatch, c.askStore
	c.links.start(c)
	return c, nil
}

// Close empties the local cache and tells the node, so that no revocation waits for
// this process. Call it before the process exits. Later calls still work, over HTTP.
func (c *Client) Close() { c.links.close() }

// LinkStatus says how a client is checking sessions.
type LinkStatus struct {
	// URL is where the link leads, and is empty if there is none.
	URL string
	// Leased is true while a node's lease lets the local cache answer.
	Leased bool
	// Cached is how many sessions the local cache holds.
	Cached int
	// Problem says why the last link failed or ended, if there is none now. Checks
	// then go over HTTP, which is as safe and slower.
	Problem error
}

// LinkStatus asks no node. A link is opened by the first checks.
func (c *Client) LinkStatus() LinkStatus { return c.links.status() }
