package enforce

import (
	"errors"
	"fmt"
	"maps"
	"time"

	"fedigate/internal/match/action"
	"fedigate/internal/record/ledger"
	"fedigate/internal/record/problem"
	"fedigate/internal/store"
)

const breakerKey = "counts"

// breaker limits how many accounts and how many servers rules may shut out in an hour, and
// how many published items they may remove. Once it has opened for one of these, it stays open until
// a moderator has dealt with all that wait: a bad rule does not get better by the hour. Its JSON form is stored.
type breaker struct {
	Items    breakerCount `json:"items"`
	Accounts breakerCount `json:"accounts"`
	Servers  breakerCount `json:"servers"`
}

// breakerCount is the breaker's state for one kind of target.
type breakerCount struct {
	// Recent counts by the minute, in Unix time.
	Recent  map[int64]int `json:"recent,omitempty"`
	Waiting int           `json:"waiting,omitempty"`
	// Round goes up each time that the count starts afresh.
	Round int `json:"round,omitempty"`
}

func (b *breaker) of(target action.Target) *breakerCount {
	switch target {
	case action.Item:
		return &b.Items
	case action.Host:
		return &b.Servers
	default:
		return &b.Accounts
	}
}

func (b *breaker) waiting() int { return b.Items.Waiting + b.Accounts.Waiting + b.Servers.Waiting }

func (tx *txn) breaker() *breaker {
	if tx.counts == nil {
		b, err := store.GetJSON[breaker](tx.ctx, tx.src.Store, store.Breaker, breakerKey)
		tx.counts = &b
		if !errors.Is(err, store.ErrNotFound) {
			tx.Fail(err)
		}
	}
	return tx.counts
}

func (tx *txn) saveBreaker() {
	if tx.counts != nil {
		tx.AddJSON(store.Change{Bucket: store.Breaker, Key: breakerKey}, tx.counts)
	}
}

// countWaiting follows an entry into and out of waiting.
func (tx *txn) countWaiting(entry *ledger.Entry) {
	waits, waited := entry.State == ledger.Waiting, tx.stateBefore[entry.ID] == ledger.Waiting
	if waits == waited {
		return
	}
	f := tx.breaker().of(entry.Target())
	if waits {
		f.Waiting++
	} else { // a moderator has looked, so the count starts afresh
		*f = breakerCount{Waiting: max(0, f.Waiting-1), Round: f.Round + 1}
	}
}

func (e *enforcer) showBreaker(b *breaker) {
	n := int64(b.waiting())
	e.metrics.ActionsWaiting.Set(float64(n))
	if e.waiting.Swap(n) > 0 && n == 0 {
		e.src.Problems.Clear(problem.Breaker)
	}
}

// mustWait reports whether an action has to wait at the breaker. If not, it counts the action. Several
// actions on one target count once in an hour.
func (tx *txn) mustWait(entry *ledger.Entry) bool {
	if !entry.CountsTowardBreaker(entry.Stored) {
		return false
	}
	target := entry.Target()
	f, limit, key := tx.breaker().of(target), tx.cfg.Enforce.BansPerHour, "enforce.bans_per_hour"
	switch target {
	case action.Host:
		limit, key = tx.cfg.Enforce.DefederationsPerHour, "enforce.defederations_per_hour"
	case action.Item:
		limit, key = tx.cfg.Enforce.RemovalsPerHour, "enforce.removals_per_hour"
	default:
	}
	counted := ledger.Counted(entry.Object(), fmt.Sprint(target, " ", f.Round))
	if tx.mark(counted) != nil {
		return false
	}
	if f.Waiting > 0 {
		return true
	}
	maps.DeleteFunc(f.Recent, func(minute int64, _ int) bool { return tx.now.Sub(time.Unix(minute, 0)) >= time.Hour })
	recent := 0
	for _, n := range f.Recent {
		recent += n
	}
	if recent >= limit {
		tx.breakerOpened(key, limit, entry.Rule)
		return true
	}
	if f.Recent == nil {
		f.Recent = map[int64]int{}
	}
	f.Recent[tx.now.Truncate(time.Minute).Unix()]++
	tx.setMark(counted, &ledger.Entry{ID: entry.ID}, tx.now.Add(time.Hour))
	return false
}
