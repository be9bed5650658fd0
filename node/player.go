package node

import (
	"context"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/sessiond/sessiond/internal/mono"
	"github.com/sessiond/sessiond/node/internal/rules"
	"github.com/sessiond/sessiond/session"
)

// Handlers give the rules context.Background: a write must run to its end even
// if the caller hangs up, and the store bounds every wait itself.

type sessionList struct {
	Sessions []session.Device `json:"sessions"`
}

// readCredentials refuses a write that a browser made for another site.
func (n *Node) readCredentials(req request) (*credentials, error) {
	sent := new(credentials)
	sent.read(&req.Request.Header, n.cfg.CookieName)
	switch {
	case !sent.sent:
		return nil, session.ErrRequired
	case sent.byCookie && !req.IsGet() && !req.IsHead() && n.crossSite(&req.Request.Header):
		return nil, errCrossSite
	}
	return sent, nil
}

func (n *Node) caller(req request) (caller rules.Caller, byCookie bool, err error) {
	sent, err := n.readCredentials(req)
	if err != nil {
		return caller, false, err
	}
	from, err := n.playerAddress(req.RequestCtx, false)
	if err != nil {
		return caller, false, err
	}
	token, verdict := n.authenticate(sent, from, mono.Now())
	if verdict.Err != nil {
		return caller, false, verdict.Err
	}
	return rules.Caller{Token: token, User: verdict.Live.UserID()}, sent.byCookie, nil
}

func (n *Node) logout(req request) error {
	scope := string(req.QueryArgs().Peek("scope"))
	if err := n.endOwnSessions(req, scope); err != nil {
		return err
	}
	if scope != "others" {
		n.setCookie(req.RequestCtx, "", time.Now())
	}
	req.SetStatusCode(fasthttp.StatusNoContent)
	return nil
}

func (n *Node) endOwnSessions(req request, scope string) error {
	switch scope {
	case "", "current":
		sent, err := n.readCredentials(req)
		if err != nil || sent.count == 0 {
			return err
		}
		return n.rules.Logout(context.Background(), sent.all())
	case "all", "others":
		caller, _, err := n.caller(req)
		if err != nil {
			return err
		}
		return n.rules.LogoutEverywhere(context.Background(), caller, scope == "others")
	}
	return badRequest("scope must be all or others, or left out for this session alone")
}

func (n *Node) rotate(req request) error {
	caller, byCookie, err := n.caller(req)
	if err != nil {
		return err
	}
	issued, err := n.rules.Rotate(context.Background(), caller)
	if err != nil {
		return err
	}
	reply := struct {
		Token   string          `json:"token,omitempty"`
		Session session.Session `json:"session"`
	}{Session: issued.Session}
	// A script on the page must not learn what HttpOnly keeps from it.
	if byCookie {
		n.setCookie(req.RequestCtx, issued.Token.Secret(), issued.Session.ExpiresAt.Time)
	} else {
		reply.Token = issued.Token.Secret()
	}
	return replyJSON(req.RequestCtx, fasthttp.StatusOK, reply)
}

func (n *Node) listDevices(req request) error {
	caller, _, err := n.caller(req)
	if err != nil {
		return err
	}
	devices, err := n.rules.Devices(context.Background(), caller)
	if err != nil {
		return err
	}
	return replyJSON(req.RequestCtx, fasthttp.StatusOK, sessionList{devices})
}

func (n *Node) revokeDevice(req request) error {
	caller, _, err := n.caller(req)
	if err != nil {
		return err
	}
	req.SetStatusCode(fasthttp.StatusNoContent)
	return n.rules.RevokeDevice(context.Background(), caller, req.handle)
}
