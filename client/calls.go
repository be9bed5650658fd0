package client

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"

	"github.com/sessiond/sessiond/internal/mono"
	"github.com/sessiond/sessiond/session"
)

// call is one request.
type call struct {
	method, path string
	body         any
	header       http.Header
	// once marks a call that must not be repeated if it may have arrived.
	once bool
	// slow marks a call that only its context bounds.
	slow bool
	// proof, if set, is text that a node's reply has. A wrong URL may lead to
	// something that answers 200 to everything, and that must not pass for a yes.
	proof string
}

// answeredBy expects, where no body is wanted, a 204 or the proof as a header.
func (c call) answeredBy(response *http.Response, body []byte, wanted bool) bool {
	if !wanted {
		return response.StatusCode == http.StatusNoContent || c.proof != "" && response.Header.Get("X-Session-Handle") == c.proof
	}
	return bytes.Contains(body, []byte(c.proof))
}

// checkToken refuses a malformed token as a node would, since it might not even fit
// in a header or on a line.
func checkToken(token string) error {
	if token == "" {
		return ErrRequired
	} else if _, ok := session.ParseToken(token); !ok {
		return ErrInvalid
	}
	return nil
}

// withToken is for a call made as a player.
func withToken(token, method, path string) (call, error) {
	if err := checkToken(token); err != nil {
		return call{}, err
	}
	return call{method: method, path: path, header: http.Header{"Authorization": {"Bearer " + token}}}, nil
}

// node returns the node to use, and a way to move everybody on from it.
func (c *Client) node() (base string, abandon func()) {
	n := c.current.Load()
	return c.cfg.URLs[n%uint64(len(c.cfg.URLs))], func() { c.current.CompareAndSwap(n, n+1) }
}

// avoid moves everybody on from a node, if it is the one in use.
func (c *Client) avoid(base string) {
	if current, abandon := c.node(); current == base {
		abandon()
	}
}

// do tries each node once, and a lone node twice. It decodes the reply into out.
func (c *Client) do(ctx context.Context, request call, out any) (header http.Header, err error) {
	first := c.current.Load()
	for attempt := range uint64(max(2, len(c.cfg.URLs))) {
		if attempt >= uint64(len(c.cfg.URLs)) && !mono.Sleep(ctx, retryPause) {
			break
		}
		header, err = c.attempt(ctx, c.cfg.URLs[(first+attempt)%uint64(len(c.cfg.URLs))], request, out)
		if !errors.Is(err, ErrUnavailable) || ctx.Err() != nil {
			break
		}
		c.current.CompareAndSwap(first+attempt, first+attempt+1)
		if failed, ok := errors.AsType[*net.OpError](err); request.once && (!ok || failed.Op != "dial") {
			break
		}
	}
	return header, err
}

func (c *Client) attempt(ctx context.Context, base string, request call, out any) (http.Header, error) {
	if !request.slow {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, c.cfg.Timeout)
		defer cancel()
	}
	response, err := c.send(ctx, base, request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(io.LimitReader(response.Body, maxReplyBytes))
	if err == nil && !request.answeredBy(response, body, out != nil) {
		return nil, ErrUnavailable.Withf("%s answered %s, and not as a node would", base, response.Status)
	}
	if err == nil && out != nil {
		err = json.Unmarshal(body, out)
	}
	if err != nil {
		return nil, unavailable(base, err)
	}
	return response.Header, nil
}

// send returns only a successful response. It follows no redirect, which could
// carry the key to another host.
func (c *Client) send(ctx context.Context, base string, request call) (*http.Response, error) {
	var body []byte
	if request.body != nil {
		var err error
		if body, err = json.Marshal(request.body); err != nil {
			return nil, session.ErrBadRequest.Withf("%v", err)
		}
	}
	r, err := http.NewRequestWithContext(ctx, request.method, base+request.path, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	for name, values := range request.header {
		r.Header[name] = values
	}
	r.Header.Set("Content-Type", "application/json")
	if c.cfg.APIKey != "" {
		r.Header.Set("X-API-Key", c.cfg.APIKey)
	}
	response, err := c.cfg.Transport.RoundTrip(r)
	if err != nil {
		return nil, unavailable(base, err)
	} else if response.StatusCode < http.StatusMultipleChoices {
		return response, nil
	}
	defer response.Body.Close()
	refusal := new(session.Error)
	text, _ := io.ReadAll(io.LimitReader(response.Body, 64<<10))
	// A proxy's own 401 says nothing about the session.
	if json.Unmarshal(text, refusal) != nil || refusal.Code == "" || refusal.Message == "" {
		return nil, ErrUnavailable.Withf("%s answered %s, and not as a node would", base, response.Status)
	} else if response.StatusCode >= http.StatusInternalServerError {
		return nil, ErrUnavailable.Withf("%s: %s", base, refusal.Message)
	}
	return nil, refusal
}

func unavailable(base string, cause error) error {
	return fmt.Errorf("%w: %w", ErrUnavailable.Withf("%s did not answer", base), cause)
}
