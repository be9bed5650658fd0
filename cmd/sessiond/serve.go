package main

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"slices"
	"strings"

	"github.com/urfave/cli/v3"

	"github.com/sessiond/sessiond/node"
	"github.com/sessiond/sessiond/persist"
)

const minSensibleKey = 16

func serveCommand() *cli.Command {
	return &cli.Command{
		Name:  "serve",
		Usage: "run a node",
		Description: "API keys come from SESSIOND_ADMIN_KEY and SESSIOND_SERVICE_KEY, or from files.\n" +
			"To rotate one, list both, separated by a comma.",
		Flags:  serveFlags(),
		Action: serve,
	}
}

func serve(ctx context.Context, c *cli.Command) error {
	if c.Args().Present() {
		return usagef("serve takes only flags; see sessiond serve --help")
	}
	flags := &flagReader{Command: c}
	log := flags.logger()
	cfg, redis := flags.nodeConfig(log), flags.redisConfig(log)
	embedded := !c.IsSet("redis")
	if embedded && redis.WaitReplicas > 0 {
		flags.fail("wait-replicas", "needs --redis; the embedded store has no replicas")
	}
	if flags.err != nil {
		return flags.err
	}
	var err error
	madeKey := ""
	if embedded {
		cfg.Store = persist.NewEmbedded()
		if !c.IsSet("drain-delay") {
			cfg.DrainDelay = 0 // a lone node has no load balancer to wait for
		}
		if len(cfg.AdminKeys) == 0 {
			madeKey = rand.Text()
			cfg.AdminKeys = []string{madeKey}
		}
	} else if cfg.Store, err = persist.NewRedis(redis); err != nil {
		return usageError{err}
	}
	n, err := node.New(cfg)
	if err != nil {
		return usageError{err}
	}
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", c.String("listen"))
	if err != nil {
		return fmt.Errorf("--listen: %w", err)
	}
	if address := c.String("pprof-listen"); address != "" {
		stop, err := servePprof(ctx, address)
		if err != nil {
			return errors.Join(err, listener.Close())
		}
		defer func() { _ = stop() }()
	}
	go keepHeapTight(ctx)
	warnOfKeys(log, cfg)
	if embedded {
		log.Warn("no --redis was given: the embedded store serves this node alone and keeps nothing after it stops")
		printFirstSteps(c.Root().Writer, listener.Addr(), cfg.TLS != nil, madeKey)
	}
	return n.Serve(ctx, listener)
}

func warnOfKeys(log *slog.Logger, cfg node.Config) {
	if len(cfg.AdminKeys) == 0 {
		log.Warn("SESSIOND_ADMIN_KEY is not set, so this node's admin routes are closed")
	}
	if slices.ContainsFunc(slices.Concat(cfg.AdminKeys, cfg.ServiceKeys), func(key string) bool { return len(key) < minSensibleKey }) {
		log.Warn("an API key is short enough to guess; make one with: openssl rand -base64 24")
	}
}

// printFirstSteps prints only a key that this process made, never a configured one.
func printFirstSteps(out io.Writer, address net.Addr, secure bool, madeKey string) {
	host, port, _ := net.SplitHostPort(address.String())
	if net.ParseIP(host).IsUnspecified() {
		host = "127.0.0.1"
	}
	base, key, intro := "http://"+net.JoinHostPort(host, port), "$SESSIOND_ADMIN_KEY", ""
	if secure {
		base = "https" + strings.TrimPrefix(base, "http")
	}
	if madeKey != "" {
		key, intro = madeKey, "\nAdmin key for this run: "+madeKey+"\n"
	}
	_, _ = fmt.Fprintf(out, `%s
In another terminal, create a session, validate it, revoke it, and validate again:

  TOKEN=$(curl -s %[2]s/v1/sessions -H "X-API-Key: %[3]s" -d '{"userId":"42"}' | cut -d'"' -f4)
  curl -si -w '\n' %[2]s/v1/validate -H "Authorization: Bearer $TOKEN"
  curl -s -X DELETE %[2]s/v1/users/42/sessions -H "X-API-Key: %[3]s"
  curl -si -w '\n' %[2]s/v1/validate -H "Authorization: Bearer $TOKEN"

`, intro, base, key)
}
