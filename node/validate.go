package node

import (
	"context"
	"net/netip"
	"unsafe"

	"github.com/valyala/fasthttp"

	"github.com/sessiond/sessiond/internal/mono"
	"github.com/sessiond/sessiond/node/internal/rules"
	"github.com/sessiond/sessiond/session"
)

// Header names are in fasthttp's canonical form, which spares it a copy.
var (
	headerAuthorization = []byte("Authorization")
	headerAPIKey        = []byte("X-Api-Key")
	headerClientIP      = []byte("X-Client-Ip")
	headerUserID        = []byte("X-User-Id")
	headerSteamID       = []byte("X-Steam-Id")
	headerHandle        = []byte("X-Session-Handle")
	headerCacheControl  = []byte("Cache-Control")
	noStore             = []byte("no-store")
)

// viewOf does not copy. The string must not outlive the request.
func viewOf(b []byte) string { return unsafe.String(unsafe.SliceData(b), len(b)) } //nolint:gosec // see above

// bytesOf does not copy. The bytes must not be changed.
func bytesOf(s string) []byte { return unsafe.Slice(unsafe.StringData(s), len(s)) } //nolint:gosec // see above

// validate is the hit path. A test holds it to no allocations.
func (n *Node) validate(ctx *fasthttp.RequestCtx, forwardAuth bool) {
	began := mono.Now()
	var sent credentials
	sent.read(&ctx.Request.Header, n.cfg.CookieName)
	var verdict rules.Verdict
	from, err := n.playerAddress(ctx, forwardAuth)
	if verdict.Err = err; err == nil {
		_, verdict = n.authenticate(&sent, from, began)
	}
	if verdict.Err != nil {
		n.metrics.refused(n.refuse(ctx, verdict.Err, false), began, sent.count > 0 && err == nil)
		return
	}
	header := &ctx.Response.Header
	header.SetCanonical(headerUserID, bytesOf(verdict.Live.UserID()))
	header.SetCanonical(headerSteamID, bytesOf(verdict.Live.SteamID()))
	header.SetCanonical(headerHandle, bytesOf(verdict.Live.Handle()))
	header.SetCanonical(headerCacheControl, noStore)
	if !forwardAuth {
		header.SetContentType(jsonType)
		ctx.Response.SetBodyRaw(bytesOf(verdict.Live.Reply()))
	}
	n.metrics.accepted(verdict.Hit, began, ctx.ConnID())
}

// authenticate returns the first live token. Doubt about one ends the search,
// since the next might be another user's.
func (n *Node) authenticate(sent *credentials, from netip.Addr, now mono.Time) (session.Token, rules.Verdict) {
	if !sent.sent {
		return session.Token{}, rules.Verdict{Err: session.ErrRequired}
	}
	refusal := rules.Verdict{Err: session.ErrInvalid}
	for i, token := range sent.all() {
		verdict := n.rules.Validate(context.Background(), token, from, now)
		if verdict.Err == nil || !session.ErrInvalid.Is(verdict.Err) {
			verdict.Hit = verdict.Hit && i == 0
			return token, verdict
		}
	}
	return session.Token{}, refusal
}
