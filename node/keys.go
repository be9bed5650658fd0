package node

import (
	"crypto/sha256"
	"crypto/subtle"

	"github.com/valyala/fasthttp"

	"github.com/sessiond/sessiond/session"
)

// role is what an API key opens. Each opens all that the ones before it do.
type role int

const (
	anybody role = iota
	service
	admin
)

// keyring holds digests, so that a comparison's time shows nothing of a key's
// length either.
type keyring []apiKey

type apiKey struct {
	digest [sha256.Size]byte
	role   role
}

func newKeyring(adminKeys, serviceKeys []string) (ring keyring) {
	for opens, keys := range map[role][]string{admin: adminKeys, service: serviceKeys} {
		for _, key := range keys {
			ring = append(ring, apiKey{sha256.Sum256([]byte(key)), opens})
		}
	}
	return ring
}

func (k keyring) roleOf(header *fasthttp.RequestHeader) role {
	sent := header.PeekCanonical(headerAPIKey)
	if len(sent) == 0 {
		return anybody
	}
	digest, best := sha256.Sum256(sent), anybody
	for i := range k {
		best = max(best, k[i].role*role(subtle.ConstantTimeCompare(digest[:], k[i].digest[:])))
	}
	return best
}

func (k keyring) require(header *fasthttp.RequestHeader, needed role) error {
	switch held := k.roleOf(header); {
	case held >= needed:
		return nil
	case held == anybody:
		return session.ErrKeyRequired
	}
	return session.ErrAdminOnly
}
