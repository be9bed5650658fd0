package node

import (
	"bytes"
	"net"
	"net/netip"
	"slices"

	"github.com/valyala/fasthttp"

	"github.com/sessiond/sessiond/node/internal/whereabouts"
	"github.com/sessiond/sessiond/session"
)

var errBadClientIP = session.ErrBadRequest.Withf("X-Client-IP must be one IPv4 or IPv6 address, with or without a port")

// playerAddress returns the zero address when it is unknown. The peer's own is
// never used: the peer is usually a game server.
func (n *Node) playerAddress(ctx *fasthttp.RequestCtx, forwarded bool) (netip.Addr, error) {
	if n.cfg.IPChange == IPChangeOff {
		return netip.Addr{}, nil
	}
	header := &ctx.Request.Header
	if given := header.PeekCanonical(headerClientIP); len(given) > 0 && n.keys.roleOf(header) != anybody {
		address, ok := whereabouts.ParseAddress(viewOf(given))
		if !ok {
			return address, errBadClientIP
		}
		return address, nil
	}
	if forwarded && len(n.cfg.TrustedProxies) > 0 {
		if peer, ok := ctx.RemoteAddr().(*net.TCPAddr); ok && trusts(n.cfg.TrustedProxies, peer.AddrPort().Addr().Unmap().WithZone("")) {
			return nearestUntrusted(header.PeekAll(fasthttp.HeaderXForwardedFor), n.cfg.TrustedProxies), nil
		}
	}
	return netip.Addr{}, nil
}

func trusts(proxies []netip.Prefix, address netip.Addr) bool {
	return slices.ContainsFunc(proxies, func(p netip.Prefix) bool { return p.Contains(address) })
}

// nearestUntrusted reads from the right, since the client wrote whatever stands
// to the left of its own address.
func nearestUntrusted(lines [][]byte, proxies []netip.Prefix) netip.Addr {
	for _, line := range slices.Backward(lines) {
		for len(line) > 0 {
			comma := bytes.LastIndexByte(line, ',')
			hop := bytes.TrimSpace(line[comma+1:])
			if line = line[:max(comma, 0)]; len(hop) == 0 {
				continue
			}
			if address, ok := whereabouts.ParseAddress(viewOf(hop)); !ok || !trusts(proxies, address) {
				return address
			}
		}
	}
	return netip.Addr{}
}
