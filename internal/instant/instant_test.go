package instant_test

import (
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/sessiond/sessiond/internal/instant"
)

func TestEveryPrintedFormGivesTheSameInstant(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		zone := time.FixedZone("", 3600*rapid.IntRange(-12, 14).Draw(t, "hours"))
		want := time.Unix(rapid.Int64Range(0, 1e10).Draw(t, "seconds"), 0).In(zone)
		for _, text := range []string{
			want.Format(time.RFC3339), want.Format("2006-01-02 15:04:05-07"), want.Format("2006-01-02 15:04:05.000000 -07:00"),
			want.Format("2006-01-02T15:04:05-0700"), want.Format("Mon Jan 02 2006 15:04:05 GMT-0700 (Some Time)"),
			want.UTC().String(), want.UTC().Format("2006-01-02 15:04:05 UTC"), want.UTC().Format("Mon, 02 Jan 2006 15:04:05 GMT"),
		} {
			if got, ok := instant.Parse(text); !ok || !got.Equal(want) {
				t.Fatalf("%q is %v, want %v", text, got, want)
			}
		}
	})
}

func FuzzParse(f *testing.F) {
	f.Add("2099-01-01 00:00:00 +0000 UTC")
	f.Add("9999-12-31t23:59-05")
	f.Fuzz(func(t *testing.T, text string) {
		if got, ok := instant.Parse(text); ok {
			if again, _ := instant.Parse(got.Format(time.RFC3339Nano)); !again.Equal(got) {
				t.Fatalf("%q is %v, which reads back as %v", text, got, again)
			}
		}
	})
}

func FuzzParseDuration(f *testing.F) {
	f.Add("65535d")
	f.Fuzz(func(t *testing.T, text string) {
		if d, err := instant.ParseDuration(text); err == nil && d < 0 && !strings.HasPrefix(text, "-") {
			t.Fatalf("%q overflows to %v", text, d)
		}
	})
}
