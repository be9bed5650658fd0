package faults

import (
	"fmt"
	"strings"
	"sync/atomic"
	"time"

	"github.com/sessiond/sessiond/internal/testing/rig"
)

// Each change adds a mark of its own to the data, so a reply shows which changes it has.
// It also writes its expiry into the data, so a reply shows whether the two belong together.

// change is one that was reported as done, to one lineage or to all of a user's sessions.
type change struct {
	span
	user, lineage, mark string
}

var marks atomic.Int64

// change leaves the handle out for all of the user's sessions.
func (c client) change(l *life, all bool) rig.Reply {
	made, path := change{user: l.user, mark: fmt.Sprintf(`"m%d"`, marks.Add(1))}, "/v1/users/"+l.user+"/sessions"
	if !all {
		made.lineage, path = l.lineage, path+"/"+l.handle
	}
	expiry, start := time.Now().Add(24*time.Hour).UTC().Format("2006-01-02T15:04:05.000Z"), c.now()
	reply := c.node.Admin("PATCH", path, fmt.Sprintf(`{"data":{%s:1,"ends":%q},"expiresAt":%[2]q}`, made.mark, expiry))
	if made.span = (span{start, c.now()}); reply.Status == 200 {
		c.record(func() { c.changes = append(c.changes, made) })
	}
	return reply
}

// sawData keeps the latest start of a validation that gave each text.
func (c client) sawData(l *life, start time.Duration, reply rig.Reply) {
	if ends := reply.Field("data.ends"); ends != "" && ends != reply.Field("expiresAt") {
		c.t.Errorf("the data and the expiry are from different changes: %s", reply.Body)
	}
	data := strings.Clone(reply.Field("data"))
	c.record(func() {
		if l.showed == nil {
			l.showed = map[string]time.Duration{}
		}
		l.showed[data] = max(l.showed[data], start)
	})
}

// checkChanges takes the changes to the session's user.
func checkChanges(l *life, changes []change, f *findings) {
	for _, c := range changes {
		if applies := c.lineage == l.lineage || c.lineage == "" && l.loggedIn < c.start; !applies {
			continue
		}
		for data, start := range l.showed {
			if start <= c.end {
				continue
			}
			if f.changesSeen++; !strings.Contains(data, c.mark) {
				f.violations = append(f.violations, violation{l, fmt.Sprintf("had the data %q at %v, after the change %s at %v", data, start, c.mark, c.span), nil})
			}
		}
	}
}
