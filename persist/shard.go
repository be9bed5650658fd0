package persist

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/redis/rueidis"

	"github.com/sessiond/sessiond/internal/mono"
)

// shard is the connections to one master. They live and die together, so
// whatever is read on data is watched on control.
type shard struct {
	address string
	opened  mono.Time
	// control carries invalidations, the barrier and the lease, so that a flood
	// of reads cannot starve them.
	control *link
	data    *link
	// replicas is nil without --wait-replicas.
	replicas *replicaWaiter

	subscribed atomic.Bool
	// life ends when any of the connections does.
	life context.Context
	kill context.CancelFunc
}

func (s *shard) alive() bool { return s != nil && s.life.Err() == nil }

func (r *redisStore) openShard(address string) (*shard, error) {
	s := &shard{address: address, opened: mono.Now()}
	s.life, s.kill = context.WithCancel(r.life)
	plain := linkOptions{credentials: r.target.redis, db: r.target.db, ring: smallRing, onClose: s.kill}
	control, data := plain, plain
	control.onInvalidations = r.onInvalidations
	data.ring = dataRing

	wanted := []linkOptions{control, data}
	if r.cfg.WaitReplicas > 0 {
		wanted = append(wanted, plain)
	}
	links := make([]*link, len(wanted))
	var firstErr error
	var once sync.Once
	inParallel(wanted, func(i int, opt linkOptions) {
		var err error
		if links[i], err = r.dialer.open(r.life, address, opt); err != nil {
			once.Do(func() { firstErr = err })
			return
		}
		context.AfterFunc(s.life, links[i].close)
	})
	if firstErr == nil {
		firstErr = r.checkRole(address, links[0])
	}
	if firstErr != nil {
		s.kill()
		return nil, firstErr
	}
	s.control, s.data = links[0], links[1]
	if r.cfg.WaitReplicas > 0 {
		s.replicas = &replicaWaiter{link: links[2], want: r.cfg.WaitReplicas}
	}
	r.listenForBarriers(s)
	return s, nil
}

func (r *redisStore) checkRole(address string, l *link) error {
	switch {
	case l.mode == "sentinel":
		return errors.New(address + " is a Sentinel; add ?master_set=<name> to --redis")
	case l.mode != "cluster" && l.role != "master":
		return fmt.Errorf("%s is a %s, which may hold revoked sessions; sessiond reads only from a master", address, l.role)
	}
	return nil
}

// onInvalidations gets nil for a flush and for a lost connection.
func (r *redisStore) onInvalidations(keys []rueidis.RedisMessage) {
	if keys == nil {
		r.listener.EverythingChanged()
	}
	for i := range keys {
		key, _ := keys[i].ToString()
		reportChange(r.listener, key)
	}
}

// inParallel calls do for each item at once and waits for them all.
func inParallel[T any](items []T, do func(i int, item T)) {
	if len(items) == 0 {
		return
	}
	var others sync.WaitGroup
	for i := 1; i < len(items); i++ {
		others.Go(func() { do(i, items[i]) })
	}
	do(0, items[0])
	others.Wait()
}
