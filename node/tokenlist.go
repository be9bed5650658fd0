package node

import (
	"bytes"

	"github.com/tidwall/gjson"

	"github.com/sessiond/sessiond/session"
)

// tokenList is a batch's tokens. Those that are malformed have only a place.
type tokenList struct {
	wellFormed []bool
	tokens     []session.Token
}

func (l *tokenList) add(token session.Token, ok bool) {
	if l.wellFormed = append(l.wellFormed, ok); ok {
		l.tokens = append(l.tokens, token)
	}
}

func (l *tokenList) reset() { l.wellFormed, l.tokens = l.wellFormed[:0], l.tokens[:0] }

// readUsual reads, in one pass, a body of well-formed tokens as JSON libraries
// write it. It reports false for anything else.
func (l *tokenList) readUsual(body []byte) bool {
	const quoted = 2*len(session.Token{}) + 2
	rest, ok := bytes.CutPrefix(body, []byte(`{"tokens":`))
	for lead := byte('['); ok && len(l.tokens) < maxBatch; lead = ',' {
		if rest = bytes.TrimPrefix(rest, []byte(" ")); len(rest) == 0 || rest[0] != lead {
			return false
		}
		if rest = bytes.TrimPrefix(rest[1:], []byte(" ")); len(rest) <= quoted || rest[0] != '"' || rest[quoted-1] != '"' {
			return false
		}
		var token session.Token
		token, ok = session.ParseToken(rest[1 : quoted-1])
		l.add(token, ok)
		if rest = rest[quoted:]; rest[0] == ']' {
			return ok && (string(rest) == "]}" || string(rest) == "]}\n")
		}
	}
	return false
}

func (l *tokenList) read(body []byte) error {
	if l.reset(); l.readUsual(body) {
		return nil
	}
	l.reset()
	values, err := readObject(body, "tokens")
	if err != nil {
		return err
	}
	if !values[0].IsArray() {
		return badRequest("tokens must be an array of strings")
	}
	values[0].ForEach(func(_, value gjson.Result) bool {
		switch {
		case len(l.wellFormed) == maxBatch:
			err = badRequest("tokens has more than the limit of %d; split the batch", maxBatch)
		case value.Type != gjson.String:
			err = badRequest("tokens[%d] must be a string", len(l.wellFormed))
		default:
			l.add(session.ParseToken(value.Str))
		}
		return err == nil
	})
	return err
}
