package persist

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"time"

	"github.com/redis/rueidis"

	"github.com/sessiond/sessiond/internal/mono"
)

// command is a Redis command that can be sent again after a redirect.
type command struct {
	key  string
	args []string
	// repeatable commands are also sent again when their connection breaks.
	repeatable bool
	// script is set for EVALSHA, whose source is sent if Redis lacks it.
	script *script

	// Where a redirect sent it.
	redirect string
	asking   bool
}

// read returns a command whose first argument is its key.
func read(args ...string) command { return command{key: args[1], args: args, repeatable: true} }

func write(args ...string) command { return command{key: args[1], args: args} }

// reply is a result and the shard that gave it.
type reply struct {
	rueidis.RedisResult
	from *shard
}

func isReply(err error, prefixes ...string) bool {
	refusal, ok := rueidis.IsRedisErr(err)
	return ok && slices.ContainsFunc(prefixes, func(p string) bool { return strings.HasPrefix(refusal.Error(), p) })
}

// exec pipelines commands to their masters within callTimeout. Only nil and
// WRONGTYPE replies, which describe the data, are left for the caller to read.
func (r *redisStore) exec(ctx context.Context, commands ...command) ([]reply, error) {
	began := mono.Now()
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	replies := make([]reply, len(commands))
	todo := make([]int, len(commands))
	for i := range todo {
		todo[i] = i
	}
	for attempt := 0; len(todo) > 0; attempt++ {
		last := r.round.Load()
		groups, err := r.route(commands, todo, last.confirmedUntil > began)
		if err != nil {
			if err = r.awaitRound(ctx, last, err); err != nil {
				return nil, r.unavailable(err)
			}
			continue
		}
		if len(groups) == 1 {
			groups[0].send(ctx, commands, replies)
		} else {
			inParallel(groups, func(_ int, g group) { g.send(ctx, commands, replies) })
		}
		if todo, err = r.unfinished(commands, replies, todo); err != nil {
			return nil, r.unavailable(err)
		}
		if len(todo) > 0 && attempt > 0 {
			select {
			case <-time.After(minPause):
			case <-ctx.Done():
				return nil, r.unavailable(replies[todo[0]].Error())
			}
		}
	}
	noteWrites(ctx, commands, replies)
	return replies, nil
}

// awaitRound rides out a reconnection, but fails at once in a known outage.
func (r *redisStore) awaitRound(ctx context.Context, last *round, cause error) error {
	if last.problem != nil && !errors.Is(cause, errUnknownMaster) {
		return last.problem
	}
	select {
	case <-last.next:
		return nil
	case <-ctx.Done():
		return cause
	}
}

var (
	errUnconfirmed   = errors.New("the master has not answered within the lease")
	errNotConnected  = errors.New("not connected to the master that holds the key")
	errUnknownMaster = errors.New("redirected to a master that is not connected yet")
)

type group struct {
	shard    *shard
	commands []int
}

func (r *redisStore) route(commands []command, todo []int, confirmed bool) ([]group, error) {
	current := r.view.Load()
	if !current.cluster {
		// A replaced master answers as if nothing had happened. One in a cluster
		// redirects or refuses by itself.
		only := current.shardOf("")
		if !confirmed {
			return nil, errUnconfirmed
		} else if !only.alive() {
			return nil, errNotConnected
		}
		if r.sentinels != nil && slices.ContainsFunc(todo, func(i int) bool { return !commands[i].repeatable }) {
			if err := r.sentinels.permitWrite(only.address); err != nil {
				return nil, err
			}
		}
		return []group{{only, todo}}, nil
	}
	var groups []group
	for _, i := range todo {
		s := current.shardOf(commands[i].key)
		if address := commands[i].redirect; address != "" {
			if s = current.shards[address]; !s.alive() {
				r.redirects.add(address)
				r.hurry()
				return nil, errUnknownMaster
			}
		} else if !s.alive() {
			return nil, errNotConnected
		}
		at := slices.IndexFunc(groups, func(g group) bool { return g.shard == s })
		if at < 0 {
			at, groups = len(groups), append(groups, group{shard: s})
		}
		groups[at].commands = append(groups[at].commands, i)
	}
	return groups, nil
}

func (g group) send(ctx context.Context, commands []command, replies []reply) {
	built := make([]rueidis.Completed, 0, len(g.commands))
	for _, i := range g.commands {
		if commands[i].asking {
			built = append(built, g.shard.data.build("ASKING"))
		}
		built = append(built, g.shard.data.build(commands[i].args...))
	}
	results := g.shard.data.client.DoMulti(ctx, built...)
	for _, i := range g.commands {
		if commands[i].asking {
			results = results[1:]
		}
		replies[i], results = reply{results[0], g.shard}, results[1:]
	}
}

// unfinished returns the commands to send again. A write is sent again only if
// Redis said that it did not run, so no retry can undo a later write.
func (r *redisStore) unfinished(commands []command, replies []reply, sent []int) ([]int, error) {
	var again []int
	for _, i := range sent {
		c, from, err := &commands[i], replies[i].from, replies[i].Error()
		switch {
		case err == nil || rueidis.IsRedisNil(err) || isReply(err, "WRONGTYPE"):
			continue
		case isReply(err, "MOVED ", "ASK "):
			c.follow(err.Error(), from.address)
			if !c.asking {
				r.hurry()
			}
		case isReply(err, "NOSCRIPT") && c.script != nil:
			c.args[0], c.args[1] = "EVAL", c.script.source
		case isReply(err, "TRYAGAIN"):
			c.redirect, c.asking = "", false
		case c.repeatable && !from.alive():
			c.redirect, c.asking = "", false
		default:
			return nil, fmt.Errorf("%s on %s: %w", c.args[0], from.address, err)
		}
		again = append(again, i)
	}
	return again, nil
}

// follow reads "MOVED <slot> <host>:<port>", or the same with ASK. The host is
// empty for the sender's own, and has no brackets for IPv6.
func (c *command) follow(redirect, sender string) {
	address := redirect[strings.LastIndexByte(redirect, ' ')+1:]
	colon := strings.LastIndexByte(address, ':')
	host := address[:max(colon, 0)]
	if host == "" {
		host, _, _ = net.SplitHostPort(sender)
	}
	c.redirect, c.asking = net.JoinHostPort(host, address[colon+1:]), strings.HasPrefix(redirect, "ASK")
}
