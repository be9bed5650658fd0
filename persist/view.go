package persist

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
)

// layout says which master holds which slots.
type layout struct {
	cluster bool
	ranges  []slotRange // sorted
}

type slotRange struct {
	first, last int
	master      string
}

func singleMaster(address string) layout {
	return layout{ranges: []slotRange{{0, slotCount - 1, address}}}
}

func (l layout) equal(other layout) bool { return slices.Equal(l.ranges, other.ranges) }

// masters returns the addresses, sorted.
func (l layout) masters() []string {
	addresses := make([]string, len(l.ranges))
	for i, r := range l.ranges {
		addresses[i] = r.master
	}
	slices.Sort(addresses)
	return slices.Compact(addresses)
}

// masterOf returns "" for a slot that no master serves.
func (l layout) masterOf(key string) string {
	if len(l.ranges) == 1 {
		return l.ranges[0].master
	}
	slot := slotOf(key)
	i, _ := slices.BinarySearchFunc(l.ranges, slot, func(r slotRange, slot int) int { return r.last - slot })
	if i == len(l.ranges) || l.ranges[i].first > slot {
		return ""
	}
	return l.ranges[i].master
}

// view is a layout with its connections. It is replaced, never changed.
type view struct {
	layout
	shards map[string]*shard
}

func (v *view) shardOf(key string) *shard { return v.shards[v.masterOf(key)] }

func (v *view) liveShards() []*shard {
	return slices.DeleteFunc(slices.Collect(maps.Values(v.shards)), func(s *shard) bool { return !s.alive() })
}

// adopt connects to a layout's masters and makes it current. If some cannot be
// reached it reports that, and the others serve reads all the same.
func (r *redisStore) adopt(next layout, opened ...*shard) error {
	old := r.view.Load()
	shards := map[string]*shard{}
	masters := next.masters()
	known := append(old.liveShards(), opened...)
	var missing []string
	for _, address := range append(r.redirects.recent(), masters...) {
		if i := slices.IndexFunc(known, func(s *shard) bool { return s.address == address }); i >= 0 {
			shards[address] = known[i]
		} else if !slices.Contains(missing, address) {
			missing = append(missing, address)
		}
	}
	var mu sync.Mutex
	var problems []error
	inParallel(missing, func(_ int, address string) {
		s, err := r.openShard(address)
		mu.Lock()
		defer mu.Unlock()
		if err == nil {
			shards[address] = s
		} else if slices.Contains(masters, address) {
			problems = append(problems, err)
		}
	})
	if !old.equal(next) || !maps.Equal(old.shards, shards) {
		r.replaceView(old, &view{next, shards})
	}
	for _, s := range known {
		if shards[s.address] != s {
			s.kill()
		}
	}
	return errors.Join(problems...)
}

func (r *redisStore) replaceView(old, next *view) {
	// The order matters: a fill stamped after the drop must read from the new view.
	r.listener.Leased(0)
	r.view.Store(next)
	r.listener.EverythingChanged()
	for address, s := range next.shards {
		if old.shards[address] == s {
			continue
		}
		r.cfg.Logger.Info("connected to Redis", "address", address, "mode", s.control.mode)
		r.workers.Go(func() { r.adviseOn(s) })
		context.AfterFunc(s.life, func() {
			if r.view.Load().shards[address] == s {
				r.listener.Leased(0)
				r.hurry()
			}
		})
	}
}

// locate finds the masters and connects to them. On a cluster that includes a
// round trip on every control connection, which the lease relies on.
func (r *redisStore) locate() error {
	current := r.view.Load()
	live := current.liveShards()
	switch {
	case r.sentinels != nil:
		master, err := r.sentinels.master(r.life, len(live) > 0)
		if err != nil {
			return err
		}
		return r.adopt(singleMaster(master))
	case len(live) == 0:
		return r.locateFromSeeds()
	case current.cluster:
		return r.locateCluster(live)
	}
	return nil
}

func (r *redisStore) locateFromSeeds() error {
	addresses := slices.Clone(r.target.seeds)
	for _, address := range r.clusterMembers {
		if !slices.Contains(addresses, address) {
			addresses = append(addresses, address)
		}
	}
	opened := make([]*shard, len(addresses))
	problems := make([]error, len(addresses))
	inParallel(addresses, func(i int, address string) { opened[i], problems[i] = r.openShard(address) })
	opened = slices.DeleteFunc(opened, func(s *shard) bool { return s == nil })
	var err error
	switch {
	case len(opened) == 0:
		return problems[0]
	case opened[0].control.mode == "cluster":
		err = r.locateCluster(opened)
	case len(opened) > 1:
		err = errors.New("--redis names several standalone masters, so nodes could disagree; name one, or use Sentinel")
	default:
		err = r.adopt(singleMaster(opened[0].address), opened...)
	}
	for _, s := range opened {
		if r.view.Load().shards[s.address] != s {
			s.kill()
		}
	}
	return err
}
