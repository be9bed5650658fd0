package node

import (
	"context"
	"net/netip"
	"sync"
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

// batch is the scratch space of one batch validation.
type batch struct {
	// wellFormed has one element for each token sent; the others only for those.
	wellFormed []bool
	tokens     []session.Token
	verdicts   []rules.Verdict
	reply      []byte
}

var batches = sync.Pool{New: func() any { return new(batch) }}

func (n *Node) validateBatch(req request) error {
	began := mono.Now()
	b := batches.Get().(*batch)
	defer func() {
		clear(b.verdicts) // they would keep evicted entries alive
		batches.Put(b)
	}()
	b.wellFormed, b.tokens = b.wellFormed[:0], b.tokens[:0]
	err := readTokens(req.PostBody(), func(token session.Token, ok bool) {
		if b.wellFormed = append(b.wellFormed, ok); ok {
			b.tokens = append(b.tokens, token)
		}
	})
	if err != nil {
		return err
	}
	b.verdicts = append(b.verdicts[:0], make([]rules.Verdict, len(b.tokens))...)
	if err := n.rules.ValidateBatch(context.Background(), b.tokens, b.verdicts, began); err != nil {
		n.metrics.results[session.ErrUnavailable.Code].Add(len(b.wellFormed))
		return err
	}
	req.SetContentType(jsonType)
	req.SetBody(b.encode())
	n.metrics.batch(b.verdicts, len(b.wellFormed)-len(b.tokens))
	return nil
}

func (b *batch) encode() []byte {
	out, verdicts := b.reply[:0], b.verdicts
	out = append(out, `{"results":[`...)
	for i, wellFormed := range b.wellFormed {
		if i > 0 {
			out = append(out, ',')
		}
		verdict := rules.Verdict{Err: session.ErrInvalid}
		if wellFormed {
			verdict, verdicts = verdicts[0], verdicts[1:]
		}
		if verdict.Err == nil {
			out = append(append(append(out, `{"valid":true,`...), verdict.Live.Identity()...), '}')
		} else {
			out = append(append(append(out, `{"valid":false,"error":"`...), refusalCode(verdict.Err)...), `"}`...)
		}
	}
	out = append(out, "]}\n"...)
	b.reply = out
	return out
}

// refusalCode is for the verdicts of a batch, which are never store failures.
func refusalCode(err error) string {
	if session.ErrBanned.Is(err) {
		return session.ErrBanned.Code
	}
	return session.ErrInvalid.Code
}
