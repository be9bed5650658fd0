package record_test

import (
	"encoding/json"
	"reflect"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/sessiond/sessiond/internal/record"
	"github.com/sessiond/sessiond/session"
)

const foreign = ` { "id":"x", "userId": 9223372036854775807, "steamId":76561198122624103,
 "data":{"lastActivity":"inner","big":12345678901234567890,"none":[]}, "theme":[],
 "lastActivity" : "2026-01-01T00:00:00.000Z", "expiresAt":"2036-01-01T00:00:00.000Z" } `

func TestAnEditChangesOneFieldAndNoOtherByte(t *testing.T) {
	got := record.WithActivity(foreign, time.Date(2027, 2, 3, 4, 5, 6, 7e6, time.UTC))
	if want := strings.Replace(foreign, "2026-01-01T00:00:00.000Z", "2027-02-03T04:05:06.007Z", 1); got != want {
		t.Fatalf("got %s\nwant %s", got, want)
	}
	r, err := record.Parse(got)
	if err != nil || r.UserID != "9223372036854775807" || r.SteamID != "76561198122624103" {
		t.Fatalf("Parse = %+v, %v", r, err)
	}
}

func TestDamageIsNamedWithoutQuotingTheRecord(t *testing.T) {
	for raw, cause := range map[string]string{
		`secret`:                             "JSON object",
		`["secret"]`:                         "JSON object",
		`{"id":"secret"`:                     "JSON object",
		`{"id":"secret"}`:                    "userId is required",
		`{"userId":1.5}`:                     "userId must be",
		`{"userId":"secret\r\n"}`:            "control characters",
		`{"userId":1,"steamId":{}}`:          "steamId must be",
		`{"userId":1,"expiresAt":"secret"}`:  "expiresAt",
		strings.Repeat("secret", 1<<20/6+10): "larger than",
	} {
		_, err := record.Parse(raw)
		if err == nil || !strings.Contains(err.Error(), cause) || strings.Contains(err.Error(), "secret") {
			t.Errorf("Parse(%.40s) = %v, want an error naming %q", raw, err, cause)
		}
	}
}

func TestWhatIsEncodedParsesBack(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		instant := rapid.Map(rapid.Int64Range(0, 1e13), func(ms int64) time.Time { return time.UnixMilli(ms).UTC() })
		id := rapid.StringMatching(`[a-z0-9"\\/:é%]{3,20}`)
		want := record.Record{
			UserID: id.Draw(t, "user"), SteamID: id.Draw(t, "steam"), DeviceID: id.Draw(t, "device"),
			UserAgent: rapid.String().Draw(t, "agent"), Data: rapid.SampledFrom([]string{"", `{"a":[]}`, "1e400"}).Draw(t, "data"),
			CreatedAt: instant.Draw(t, "created"), LastActivity: instant.Draw(t, "active"), ExpiresAt: instant.Draw(t, "expires"),
		}
		if got, err := record.Parse(want.Encode("id")); err != nil || got != want {
			t.Fatalf("got %+v, %v", got, err)
		}
	})
}

func FuzzParse(f *testing.F) {
	f.Add(foreign)
	f.Add(`{"userId":"1","ip":1,"ip":null,"expiresAt":"2030-01-01T00:00:00+02:00"}`)
	f.Fuzz(func(t *testing.T, raw string) {
		want, err := record.Parse(raw)
		if err != nil {
			return
		}
		var fast, plain session.Session
		encoded, _ := json.Marshal(want.Session(session.Handle{}))
		if err := json.Unmarshal(encoded, &plain); err != nil {
			t.Fatal(err)
		}
		if err := json.Unmarshal(want.AppendReply(nil, session.Handle{}), &fast); err != nil {
			t.Fatal(err)
		}
		if fast.Data, plain.Data = nil, nil; !reflect.DeepEqual(fast, plain) {
			t.Fatalf("the reply says %+v, a list %+v", fast, plain)
		}
		want.IP, want.OtherIPs = "new", "old"
		if got, err := record.Parse(record.WithAddresses(raw, "new", "old")); err != nil || got != want {
			t.Fatalf("after an edit: %+v, %v; want %+v", got, err, want)
		}
	})
}
