package session

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
)

// Token is the secret that proves a session. It prints as a placeholder, so
// that logging one by accident gives nothing away; Secret gives the digits.
type Token [16]byte

// NewToken returns a random token.
func NewToken() Token {
	var t Token
	_, _ = rand.Read(t[:]) // crypto/rand ends the process rather than fail
	return t
}

// ParseToken reads 32 lower-case hex digits. It does not allocate.
func ParseToken[T string | []byte](text T) (Token, bool) {
	var t Token
	ok := decodeHex(t[:], text)
	return t, ok
}

// Secret returns the token as its holder sends it.
func (t Token) Secret() string { return hex.EncodeToString(t[:]) }

// String hides the token.
func (Token) String() string { return "[token]" }

// MarshalText hides the token from encoders, slog's among them.
func (t Token) MarshalText() ([]byte, error) { return []byte(t.String()), nil }

// Handle returns the session's public name.
func (t Token) Handle() Handle {
	var digits [2 * len(t)]byte
	hex.Encode(digits[:], t[:])
	digest := sha256.Sum256(digits[:])
	return Handle(digest[:len(Handle{})])
}

// Handle names a session in public: the first 12 bytes of the SHA-256 of the
// token's digits. Its length keeps it from being mistaken for a token.
type Handle [12]byte

// ParseHandle reads 24 lower-case hex digits.
func ParseHandle(text string) (Handle, bool) {
	var h Handle
	ok := decodeHex(h[:], text)
	return h, ok
}

// String returns the handle's 24 hex digits.
func (h Handle) String() string { return hex.EncodeToString(h[:]) }

const notHex = 0xff

var nibbles = func() (table [256]byte) {
	for i := range table {
		table[i] = notHex
	}
	for value, digit := range "0123456789abcdef" {
		table[digit] = byte(value)
	}
	return table
}()

// decodeHex differs from encoding/hex in refusing upper case: Redis keys are
// case-sensitive, so a token must have one spelling.
func decodeHex[T string | []byte](dst []byte, text T) bool {
	if len(text) != 2*len(dst) {
		return false
	}
	var seen byte
	for i := range dst {
		high, low := nibbles[text[2*i]], nibbles[text[2*i+1]]
		seen |= high | low
		dst[i] = high<<4 | low
	}
	return seen != notHex
}
