package persist

import (
	"cmp"
	"log/slog"
	"slices"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/sessiond/sessiond/internal/mono"
	"github.com/sessiond/sessiond/internal/rig"
	"github.com/sessiond/sessiond/internal/store"
	"github.com/sessiond/sessiond/session"
)

// The stores' shared contract is tested through the API, in package node.

type dropCounter struct{ drops atomic.Int64 }

func (d *dropCounter) SessionChanged(session.Handle) { d.drops.Add(1) }
func (d *dropCounter) UserChanged(string)            { d.drops.Add(1) }
func (d *dropCounter) EverythingChanged()            { d.drops.Add(1) }
func (*dropCounter) Leased(mono.Time)                {}
func (*dropCounter) EventsAppended()                 {}

func TestTheScriptAndItsEmbeddedTwinAgree(t *testing.T) {
	redis, err := NewRedis(RedisConfig{URL: rig.StartRedis(t).URL(), Logger: slog.New(slog.DiscardHandler)})
	rig.Must(t, err)
	stores := []store.Store{redis, NewEmbedded()}
	for _, s := range stores {
		s.Start(session.Node{ID: "test"}, new(dropCounter))
		defer s.Close()
	}
	all := []store.ID{"a", "b", "c", "d", `"é\`}
	some := rapid.SliceOfN(rapid.SampledFrom(all), 0, 2)
	rarely := rapid.SampledFrom([]bool{false, false, false, false, true})
	users := 0
	rapid.Check(t, func(rt *rapid.T) {
		users++
		for range 12 {
			change := store.Change{
				User: strconv.Itoa(users), UnlessBanned: rarely.Draw(rt, "unless"), Unban: rarely.Draw(rt, "unban"),
				Add: rapid.SampledFrom(append(all, "")).Draw(rt, "add"), KeepFor: store.InMilliseconds(time.Hour),
				End: some.Draw(rt, "end"), EndAll: rarely.Draw(rt, "all"), Spare: some.Draw(rt, "spare"),
				Limit: rapid.IntRange(0, 3).Draw(rt, "limit"), EvictFirst: rapid.Permutation(all).Draw(rt, "order"),
				Note: rapid.StringMatching("[a-z]?").Draw(rt, "note"), Settle: some.Draw(rt, "settle"),
			}
			if rarely.Draw(rt, "conditional") {
				change.IfAny, change.Forget, change.SetBan = some.Draw(rt, "if"), some.Draw(rt, "forget"), "{}"
			}
			var outcomes [2]store.Outcome
			var members [2][]store.ID
			for i, s := range stores {
				result, err := s.Commit(t.Context(), []store.Change{change})
				rig.Must(t, err)
				outcomes[i] = result[0]
				slices.SortFunc(outcomes[i].Endings, func(a, b store.Ending) int { return cmp.Compare(a.ID, b.ID) })
				members[i], err = s.Members(t.Context(), change.User)
				rig.Must(t, err)
				slices.Sort(members[i])
			}
			if a, b := outcomes[0], outcomes[1]; a.Refusal != b.Refusal || a.Unbanned != b.Unbanned || !slices.Equal(a.Endings, b.Endings) || !slices.Equal(members[0], members[1]) {
				rt.Fatalf("%+v\nRedis:    %+v %v\nembedded: %+v %v", change, a, members[0], b, members[1])
			}
		}
	})
}

func TestSlotsAreRedissOwnAndAUsersKeysShareOne(t *testing.T) {
	redis := new(rig.Deployment).AddClusterNode(t)
	rapid.Check(t, func(rt *rapid.T) {
		key, user := rapid.StringMatching(`[{}aé:]{0,8}`).Draw(rt, "key"), rapid.StringMatching(`[^{}]{1,20}`).Draw(rt, "user")
		if got, want := strconv.Itoa(slotOf(key)), redis.Do("CLUSTER", "KEYSLOT", key); got != want {
			rt.Fatalf("slotOf(%q) = %s, want %s", key, got, want)
		}
		if slot := slotOf(indexKey(user)); slotOf(banKey(user)) != slot || slotOf(endingsKey(user)) != slot {
			rt.Fatalf("the keys of %q span slots", user)
		}
	})
}

func TestTheEmbeddedStreamIsCappedAndSaysWhatItLost(t *testing.T) {
	s := NewEmbedded()
	s.Start(session.Node{}, new(dropCounter))
	defer s.Close()
	start, _ := s.LastEvent(t.Context())
	_, err := s.Announce(t.Context(), store.Announcement{Events: make([]store.NewEvent, store.EventCap+3)})
	rig.Must(t, err)
	if page, _ := s.Events(t.Context(), start); page.After.Sequence != start.Sequence+3 || len(page.Events) != store.PageSize {
		t.Fatalf("%d events after %v", len(page.Events), page.After)
	}
}

func FuzzWhatOtherNodesAndRedisSend(f *testing.F) {
	for _, seed := range []string{`{"from":"x","barrier":1,"handles":["zz"]}`, "7 1000 {}", "MOVED 1 ::1:7000", "ASK 1 :7000", "node 1 2", "12-3"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		r := &redisStore{listener: new(dropCounter), acks: make(chan ack, 1)}
		r.obey(new(shard), text)
		r.barriers.acknowledge(text)
		reportChange(r.listener, text)
		var c command
		if c.follow(text, "host:1"); c.redirect == "" {
			t.Fatal("a redirect leads nowhere")
		}
		if lease, _ := decodeRegistration(text); lease < 0 || lease > MaxLease || r.roster.longest > MaxLease {
			t.Fatalf("a peer can make us wait %v", max(lease, r.roster.longest))
		}
		if position, ok := store.ParsePosition(text); ok {
			if again, _ := store.ParsePosition(position.String()); again != position {
				t.Fatalf("%q is %v, then %v", text, position, again)
			}
		}
	})
}
