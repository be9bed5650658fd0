package rules

import (
	"context"
	"encoding/json"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/sessiond/sessiond/internal/record"
	"github.com/sessiond/sessiond/internal/store"
	"github.com/sessiond/sessiond/session"
)

// write is one operation that changes sessions. Every way of ending a session
// goes through commit and finish, so promise 1 is kept in one place.
type write struct {
	s *Service
	// tracked is for the writes that secure covers; plain is for the rest.
	plain, tracked context.Context
	secure         store.Secure

	users   []string
	endings []ending
	records []store.ID
	events  []session.Event
	entries []session.AuditEntry
}

type ending struct {
	store.Ending
	user string
	// wasLive is true if this write deleted a record that had not expired.
	wasLive bool
}

func (s *Service) newWrite(ctx context.Context) *write {
	tracked, secure := s.store.Track(ctx)
	return &write{s: s, plain: ctx, tracked: tracked, secure: secure}
}

// commit is the moment at which sessions start or end.
func (w *write) commit(changes ...store.Change) ([]store.Outcome, error) {
	outcomes, err := w.s.store.Commit(w.tracked, changes)
	seen := map[store.ID]bool{}
	for i, outcome := range outcomes {
		w.users = append(w.users, changes[i].User)
		for _, e := range outcome.Endings {
			if !seen[e.ID] {
				seen[e.ID] = true
				w.endings = append(w.endings, ending{Ending: e, user: changes[i].User})
			}
		}
	}
	return outcomes, err
}

// commitOne turns a refusal into its error.
func (w *write) commitOne(change store.Change) (store.Outcome, error) {
	outcomes, err := w.commit(change)
	if err != nil {
		return store.Outcome{}, err
	}
	switch outcomes[0].Refusal {
	case store.RefusedBanned:
		err = session.ErrBanned
	case store.RefusedAbsent:
		err = session.ErrInvalid
	case store.Applied:
	}
	return outcomes[0], err
}

// alsoDelete adds records that may be in no index.
func (w *write) alsoDelete(ids ...store.ID) { w.records = append(w.records, ids...) }

// revoke commits and finishes, and returns how many live sessions it ended.
func (w *write) revoke(changes ...store.Change) (int, error) {
	if _, err := w.commit(changes...); err != nil {
		return 0, err
	}
	return w.finish()
}

// finish deletes the records, tells the fleet, and waits until no node can
// accept what was ended. It waits even if nothing was left to end, because the
// call that got there first may still be waiting, or may have died.
func (w *write) finish() (ended int, err error) {
	if err := w.deleteRecords(); err != nil {
		return 0, err
	}
	for _, e := range w.endings {
		if e.wasLive {
			ended++
		}
		// An ending of ours with no record had expired, or a racing call has
		// deleted the record and is reporting it.
		if e.wasLive || !e.Own {
			reason, successor, _ := strings.Cut(e.Note, " ")
			w.events = append(w.events, session.Event{
				Type: session.EventRevoked, UserID: e.user, Handle: e.ID.Handle().String(), Reason: reason, NewHandle: successor,
			})
		}
	}
	began := time.Now()
	receipt, err := w.s.store.Announce(w.plain, w.announcement(began))
	if err != nil {
		return 0, err
	}
	// The acks come in while this is done.
	w.auditEndings(receipt.Appended)
	if err = w.finishQuietly(); err == nil {
		w.settle()
	}
	err = errors.Join(err, receipt.Wait(w.plain))
	w.s.counters.barrier.UpdateDuration(began)
	return ended, err
}

// finishQuietly is enough for a write that ended nothing and was not meant to.
func (w *write) finishQuietly() error {
	w.s.audit(w.plain, w.entries...)
	return w.secure()
}

func (w *write) deleteRecords() error {
	var ids []store.ID
	for _, e := range w.endings {
		ids = append(ids, e.ID.Names()...)
	}
	held, err := w.s.store.Delete(w.tracked, append(ids, w.records...))
	if err != nil {
		return err
	}
	for i := range w.endings {
		names := len(w.endings[i].ID.Names())
		w.endings[i].wasLive = slices.ContainsFunc(held[:names], func(raw string) bool {
			r, err := record.Parse(raw)
			return err == nil && time.Now().Before(r.ExpiresAt)
		})
		held = held[names:]
	}
	return nil
}

func (w *write) announcement(now time.Time) store.Announcement {
	news := store.Announcement{Users: w.users}
	for _, id := range w.records {
		news.Handles = append(news.Handles, id.Handle())
	}
	news.Handles = slices.Compact(news.Handles)
	for _, event := range w.events {
		event.At = session.Time{Time: now}
		raw, _ := json.Marshal(event) // it holds only strings and times
		news.Events = append(news.Events, store.NewEvent{Raw: string(raw), Once: event.Handle})
	}
	return news
}

// auditEndings follows the stream, which takes each ending once however many
// calls report it.
func (w *write) auditEndings(appended []bool) {
	for i, event := range w.events {
		if appended[i] && event.Type == session.EventRevoked {
			w.s.counters.ended.Inc()
			w.entries = append(w.entries, session.AuditEntry{
				Action: session.ActionEnded, UserID: event.UserID, Handle: event.Handle, Reason: event.Reason, NewHandle: event.NewHandle,
			})
		}
	}
}

func (w *write) settle() {
	var changes []store.Change
	for _, e := range w.endings {
		if len(changes) == 0 || changes[len(changes)-1].User != e.user {
			changes = append(changes, store.Change{User: e.user})
		}
		last := &changes[len(changes)-1]
		last.Settle = append(last.Settle, e.ID)
	}
	if len(changes) > 0 {
		_, _ = w.s.store.Commit(w.plain, changes) // the user's next write would settle them
	}
}
