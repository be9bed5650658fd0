package node_test

import (
	"testing"
	"time"

	"github.com/sessiond/sessiond/internal/testing/rig"
	"github.com/sessiond/sessiond/node"
	"github.com/sessiond/sessiond/session"
)

func TestAnOutageDoesNotCountAsIdleTime(t *testing.T) {
	const idle = 2 * time.Second
	idling := func(c *node.Config) { c.IdleTimeout = idle }
	onEveryRedis(t, func(t *testing.T, f *fleet) {
		a := f.start(idling)
		abandoned := a.Login(t, "abandoned")
		rig.Eventually(t, "a session goes idle", func() bool { return len(a.handles(t, "abandoned")) == 0 })
		time.Sleep(idle / 4)
		active, leaving := a.Login(t, "active"), a.Login(t, "leaving")

		a.link.Stall(true, true)
		time.Sleep(idle * 3 / 2)
		a.link.Heal()
		// On a cluster, a node is ready before it has heard from every master.
		rig.Eventually(t, "the node serves both users", func() bool {
			return a.Ready() && a.Admin("GET", "/v1/users/leaving/sessions", "").Status != 503 && a.Validate(active.Token).Status != 503
		})
		equalLists(t, "listed after the outage", a.handles(t, "leaving"), leaving.Handle)
		a.Validate(active.Token).Want(t, 200)

		a.stop()
		time.Sleep(idle * 3 / 2)
		b := f.start(idling) // it saw neither outage
		b.Validate(active.Token).Want(t, 200)
		b.Validate(abandoned.Token).Want(t, 401)
		rig.Eventually(t, "the idle clock runs again", func() bool { return len(b.handles(t, "leaving")) == 0 })
	})
}

func TestAListenerThatConnectsDuringAnOutageStaysAndHearsTheNextBan(t *testing.T) {
	onEveryRedis(t, func(t *testing.T, f *fleet) {
		a, b := f.two()
		lastID := b.listen(t, "").id
		b.link.Stall(true, true)
		rig.Eventually(t, "the lease is lost", func() bool { return !b.Ready() })
		resumed, fresh := b.listen(t, lastID), b.listen(t, "")
		a.Admin("PUT", "/v1/users/1/ban", "").Want(t, 200)
		b.link.Heal()
		equal(t, "the resumed listener's next event", resumed.next().Type, session.EventBanned)
		equalLists(t, "the new listener's events", []string{fresh.next().Type, fresh.next().Type}, session.EventReset, session.EventBanned)
	})
}
