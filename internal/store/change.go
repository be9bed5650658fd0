package store

import "time"

// Change is one atomic step on a user's index and ban. Its parts apply in the
// order of the fields; a zero field does nothing. The JSON names are for the
// script that applies it in Redis.
type Change struct {
	User string `json:"-"`

	// UnlessBanned refuses the whole change for a banned user.
	UnlessBanned bool `json:"unlessBanned,omitempty"`
	// IfAny refuses the whole change unless the index has one of these.
	IfAny []ID `json:"ifAny,omitempty"`

	// SetBan stores a ban, which lasts for BanFor if that is set.
	SetBan string       `json:"setBan,omitempty"`
	BanFor Milliseconds `json:"banFor,omitempty"`
	Unban  bool         `json:"unban,omitempty"`

	Add ID `json:"add,omitempty"`
	// KeepFor is the least that the index must live. It is required with Add.
	// An index that has no expiry is another application's, and keeps none.
	KeepFor Milliseconds `json:"keepFor,omitempty"`
	// Forget removes members without ending anything.
	Forget []ID `json:"forget,omitempty"`

	// End ends these sessions.
	End []ID `json:"end,omitempty"`
	// EndAll ends every session that is not in Spare.
	EndAll bool `json:"endAll,omitempty"`
	Spare  []ID `json:"spare,omitempty"`
	// Limit ends sessions until no more than this many are left: those in
	// EvictFirst in order, then others, and never Add.
	Limit      int  `json:"limit,omitempty"`
	EvictFirst []ID `json:"evictFirst,omitempty"`
	// Note is kept with each session that this change ends.
	Note string `json:"note,omitempty"`

	// Settle discards these endings, whose follow-up work is done.
	Settle []ID `json:"settle,omitempty"`
}

// Milliseconds is a duration in the unit that Redis takes.
type Milliseconds int64

// InMilliseconds rounds d up, so that a positive duration stays positive.
func InMilliseconds(d time.Duration) Milliseconds {
	return Milliseconds(d/time.Millisecond) + Milliseconds(min(1, d%time.Millisecond))
}

// Duration converts m back.
func (m Milliseconds) Duration() time.Duration { return time.Duration(m) * time.Millisecond }

// Refusal says why a change was not applied.
type Refusal string

// The results of a change's conditions.
const (
	Applied       Refusal = ""
	RefusedBanned Refusal = "banned"
	RefusedAbsent Refusal = "absent"
)

// Outcome is the result of a Change.
type Outcome struct {
	Refusal Refusal
	// Unbanned is true if the change removed a ban.
	Unbanned bool
	// Endings holds all of the user's unsettled endings. Those of a call that
	// died halfway are here too, so that a retry finishes its work.
	Endings []Ending
}

// Ending is a session that has left its index.
type Ending struct {
	ID   ID
	Note string
	// Own is true if this change ended it.
	Own bool
}

// UnsettledFor is how long an ending waits for a retry.
const UnsettledFor = 7 * 24 * time.Hour
