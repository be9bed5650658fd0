package record

import (
	"encoding/hex"
	"encoding/json"
	"time"

	"github.com/tidwall/gjson"

	"github.com/sessiond/sessiond/session"
)

// Encode returns the text to store for a new session.
func (r *Record) Encode(id string) string {
	return string(r.appendFields(AppendString([]byte(`{"id":`), id)))
}

// AppendReply appends the JSON of Session. Every cache fill calls it, and
// encoding/json would take several times as long.
func (r *Record) AppendReply(dst []byte, handle session.Handle) []byte {
	dst = hex.AppendEncode(append(dst, `{"handle":"`...), handle[:])
	return r.appendFields(append(dst, '"'))
}

// Session returns the record as replies show it.
func (r *Record) Session(handle session.Handle) session.Session {
	return session.Session{
		Handle: handle.String(), UserID: r.UserID, SteamID: r.SteamID,
		IP: r.IP, UserAgent: r.UserAgent, DeviceID: r.DeviceID, Data: json.RawMessage(r.Data),
		CreatedAt:    session.Time{Time: r.CreatedAt},
		LastActivity: session.Time{Time: r.LastActivity},
		ExpiresAt:    session.Time{Time: r.ExpiresAt},
	}
}

func (r *Record) appendFields(dst []byte) []byte {
	dst = AppendString(append(dst, `,"userId":`...), r.UserID)
	dst = AppendString(append(dst, `,"steamId":`...), r.SteamID)
	dst = AppendString(append(dst, `,"ip":`...), r.IP)
	dst = AppendString(append(dst, `,"userAgent":`...), r.UserAgent)
	if r.DeviceID != "" {
		dst = AppendString(append(dst, `,"deviceId":`...), r.DeviceID)
	}
	if r.Data != "" {
		dst = append(append(dst, `,"data":`...), r.Data...)
	}
	dst = appendTime(append(dst, `,"createdAt":"`...), r.CreatedAt)
	dst = appendTime(append(dst, `","lastActivity":"`...), r.LastActivity)
	dst = appendTime(append(dst, `","expiresAt":"`...), r.ExpiresAt)
	return append(dst, `"}`...)
}

// appendTime builds on RFC 3339, the one layout that package time writes quickly.
func appendTime(dst []byte, t time.Time) []byte {
	dst = t.UTC().AppendFormat(dst, time.RFC3339)
	ms := t.Nanosecond() / int(time.Millisecond)
	return append(dst[:len(dst)-1], '.', byte('0'+ms/100), byte('0'+ms/10%10), byte('0'+ms%10), 'Z')
}

// AppendString appends text as a JSON string.
func AppendString(dst []byte, text string) []byte {
	for i := range len(text) {
		if c := text[i]; c < ' ' || c > '~' || c == '"' || c == '\\' {
			quoted, _ := json.Marshal(text) // a string always encodes
			return append(dst, quoted...)
		}
	}
	return append(append(append(dst, '"'), text...), '"')
}

// WithID returns a record that Parse accepted, under another name.
func WithID(raw, id string) string { return set(raw, "id", id) }

// WithActivity returns a record that Parse accepted, last active at t.
func WithActivity(raw string, t time.Time) string {
	return set(raw, "lastActivity", string(appendTime(nil, t)))
}

// WithAddresses returns a record that Parse accepted, at another address.
func WithAddresses(raw, ip, others string) string {
	return set(set(raw, "ip", ip), "otherIps", others)
}

// set gives a top-level field a string value and leaves every other byte alone.
func set(raw, field, text string) string {
	out := make([]byte, 0, len(raw)+len(field)+len(text)+8)
	copied, end := 0, 0
	gjson.Parse(raw).ForEach(func(key, value gjson.Result) bool {
		end = value.Index + len(value.Raw)
		if key.Str == field {
			out = AppendString(append(out, raw[copied:value.Index]...), text)
			copied = end
		}
		return true
	})
	if copied == 0 {
		out = AppendString(append(append(out, raw[:end]...), ','), field)
		out = AppendString(append(out, ':'), text)
		copied = end
	}
	return string(append(out, raw[copied:]...))
}
