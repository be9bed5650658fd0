package session_test

import (
	"bytes"
	"errors"
	"fmt"
	"log/slog"
	"regexp"
	"strings"
	"testing"

	"github.com/sessiond/sessiond/session"
)

func TestHandleIsTheStartOfTheTokensDigest(t *testing.T) {
	token, _ := session.ParseToken(strings.Repeat("0", 32))
	// printf %032d 0 | sha256sum
	if got, want := token.Handle().String(), "84e0c0eafaa95a34c293f278"; got != want {
		t.Fatalf("handle = %s, want %s", got, want)
	}
}

func TestATokenLoggedByAccidentStaysSecret(t *testing.T) {
	token := session.NewToken()
	var out bytes.Buffer
	slog.New(slog.NewJSONHandler(&out, nil)).Info("oops", "token", token)
	fmt.Fprintf(&out, "%v %s %x", token, token, token)
	if strings.Contains(out.String(), token.Secret()) || strings.Count(out.String(), "[token]") != 3 {
		t.Fatalf("printed %s", &out)
	}
}

func TestErrorsMatchByCode(t *testing.T) {
	err := fmt.Errorf("wrapped: %w", session.ErrBanned.Withf("until %d", 2030))
	if !errors.Is(err, session.ErrBanned) || errors.Is(err, session.ErrInvalid) {
		t.Fatalf("%v matches the wrong errors", err)
	}
}

func FuzzParseToken(f *testing.F) {
	for _, seed := range []string{"", strings.Repeat("0f", 16), strings.Repeat("F", 32), strings.Repeat("f", 64), strings.Repeat("a", 24)} {
		f.Add(seed)
	}
	digits := regexp.MustCompile(`\A[0-9a-f]*\z`)
	f.Fuzz(func(t *testing.T, text string) {
		token, ok := session.ParseToken(text)
		if ok != (len(text) == 32 && digits.MatchString(text)) || ok && token.Secret() != text {
			t.Fatalf("ParseToken(%q) = %s, %v", text, token.Secret(), ok)
		}
		handle, ok := session.ParseHandle(text)
		if ok != (len(text) == 24 && digits.MatchString(text)) || ok && handle.String() != text {
			t.Fatalf("ParseHandle(%q) = %s, %v", text, handle, ok)
		}
	})
}
