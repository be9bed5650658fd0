// Package persist holds the two stores that a node can run on: Redis, shared
// by a fleet, and an embedded one for a single node.
package persist

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/url"
	"strconv"
	"strings"
	"time"
)

// The default and bounds of RedisConfig.Lease.
const (
	DefaultLease = time.Second
	MinLease     = 20 * time.Millisecond
	MaxLease     = time.Minute
)

// RedisConfig configures the Redis store.
type RedisConfig struct {
	// URL is redis://[user:password@]host[:port][/db], or rediss:// for TLS,
	// with the options addr, db, master_set, sentinel_username and
	// sentinel_password. It is required.
	URL string
	// TLS is for a rediss:// URL. Unset trusts the system's authorities.
	TLS *tls.Config
	// Lease is how long memory is trusted without hearing from Redis. Unset
	// means DefaultLease.
	Lease time.Duration
	// WaitReplicas is how many replicas must hold a write before it succeeds.
	WaitReplicas int
	// Dial opens a TCP connection. Unset uses a net.Dialer.
	Dial func(ctx context.Context, address string) (net.Conn, error)
	// Logger is slog.Default if unset.
	Logger *slog.Logger
}

type credentials struct{ user, password string }

// target is a parsed URL.
type target struct {
	seeds           []string
	tls             bool
	db              int
	masterSet       string
	redis, sentinel credentials
}

// parseURL is stricter than rueidis.ParseURL, which ignores a misspelt option,
// has none for Sentinel's password, and quotes the password in its errors.
func parseURL(text string) (target, error) {
	u, err := url.Parse(strings.TrimSpace(text))
	if err != nil || u.Fragment != "" || strings.Contains(u.Path+u.Opaque, "@") {
		return target{}, errors.New("the URL is malformed; percent-encode any of @ : / ? # % in a password")
	}
	if u.Scheme != "redis" && u.Scheme != "rediss" {
		return target{}, errors.New("the URL must start with redis:// or rediss://")
	}
	options, err := url.ParseQuery(u.RawQuery)
	if err != nil {
		return target{}, errors.New("the URL's options are malformed; join them with & and percent-encode their values")
	}
	t := target{tls: u.Scheme == "rediss", masterSet: options.Get("master_set")}
	t.redis.user = u.User.Username()
	t.redis.password, _ = u.User.Password()
	t.sentinel = credentials{options.Get("sentinel_username"), options.Get("sentinel_password")}
	for name := range options {
		switch name {
		case "addr", "db", "master_set", "sentinel_username", "sentinel_password":
		default:
			return target{}, errors.New("the URL has an unknown option; the known ones are addr, db, master_set, sentinel_username and sentinel_password")
		}
	}
	if t.db, err = strconv.Atoi(cmp.Or(options.Get("db"), strings.Trim(u.Path, "/"), "0")); err != nil || t.db < 0 {
		return target{}, errors.New("the URL's database must be a number, as in redis://host:6379/2")
	}
	port := "6379"
	if t.masterSet != "" {
		port = "26379"
	}
	for i, seed := range append([]string{u.Host}, options["addr"]...) {
		address, ok := withPort(seed, port)
		if !ok {
			return target{}, fmt.Errorf("address %d of the URL must be host or host:port; give further ones as ?addr=host:port", i+1)
		}
		t.seeds = append(t.seeds, address)
	}
	return t, nil
}

func withPort(address, fallback string) (string, bool) {
	host, port, err := net.SplitHostPort(address)
	if err != nil {
		host, port = strings.Trim(address, "[]"), fallback
	}
	number, err := strconv.ParseUint(port, 10, 16)
	plausible := host != "" && !strings.ContainsAny(host, ", /[]") && (!strings.Contains(host, ":") || net.ParseIP(host) != nil)
	return net.JoinHostPort(host, port), plausible && err == nil && number != 0
}

func (c *RedisConfig) check() (target, error) {
	t, err := parseURL(c.URL)
	c.Lease = cmp.Or(c.Lease, DefaultLease)
	c.Logger = cmp.Or(c.Logger, slog.Default())
	switch {
	case err != nil:
		return t, fmt.Errorf("--redis: %w", err)
	case c.TLS != nil && !t.tls:
		return t, errors.New("--redis: certificates were given, but the URL does not start with rediss://")
	case c.Lease < MinLease || c.Lease > MaxLease:
		return t, fmt.Errorf("--lease: must be between %v and %v", MinLease, MaxLease)
	case c.WaitReplicas < 0:
		return t, errors.New("--wait-replicas: must not be negative")
	}
	return t, nil
}
