package rules

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"log/slog"
	"time"

	"github.com/sessiond/sessiond/internal/store"
	"github.com/sessiond/sessiond/session"
)

// audit logs and stores entries. A failure to store them does not fail the
// operation, which has happened; the log line remains.
func (s *Service) audit(ctx context.Context, entries ...session.AuditEntry) {
	if len(entries) == 0 {
		return
	}
	now := time.Now()
	lines := make([]store.AuditLine, len(entries))
	for i, entry := range entries {
		const idLength = 12 // 60 bits, among at most AuditCap entries
		entry.ID, entry.At = rand.Text()[:idLength], session.Time{Time: now}
		s.log.LogAttrs(ctx, slog.LevelInfo, "audit", auditAttrs(entry)...)
		raw, _ := json.Marshal(entry) // it holds only strings and times
		lines[i] = store.AuditLine{User: entry.UserID, Raw: string(raw), At: now}
	}
	if err := s.store.AppendAudit(ctx, lines); err != nil {
		s.counters.auditFailures.Add(len(lines))
		s.log.Error("audit entries were logged but not stored", "entries", len(lines), "cause", err.Error())
	}
}

func auditAttrs(e session.AuditEntry) []slog.Attr {
	var attrs []slog.Attr
	for _, field := range [...][2]string{
		{"action", e.Action}, {"userId", e.UserID}, {"handle", e.Handle}, {"newHandle", e.NewHandle}, {"reason", e.Reason},
		{"ip", e.IP}, {"device", e.Device}, {"oldIp", e.OldIP}, {"newIp", e.NewIP},
	} {
		if field[1] != "" {
			attrs = append(attrs, slog.String(field[0], field[1]))
		}
	}
	if !e.Until.IsZero() {
		attrs = append(attrs, slog.Time("until", e.Until.Time))
	}
	return attrs
}

// Audit returns up to limit of a user's entries, newest first, starting after
// the entry that cursor names. Entries leave oldest first, so when that one has
// gone nothing follows it.
func (s *Service) Audit(ctx context.Context, user, cursor string, limit int) (session.AuditPage, error) {
	page := session.AuditPage{Entries: []session.AuditEntry{}}
	if err := s.enter(s.gates.admins); err != nil {
		return page, err
	}
	defer s.gates.admins.leave()
	lines, err := s.store.Audit(ctx, user)
	if err != nil {
		return page, err
	}
	for _, line := range lines {
		var entry session.AuditEntry
		switch {
		case json.Unmarshal([]byte(line), &entry) != nil || time.Since(entry.At.Time) > store.AuditAge:
		case cursor != "":
			if entry.ID == cursor {
				cursor = ""
			}
		case len(page.Entries) == limit:
			page.Next = page.Entries[limit-1].ID
			return page, nil
		default:
			page.Entries = append(page.Entries, entry)
		}
	}
	return page, nil
}
