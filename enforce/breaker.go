package enforce

import (
	"context"
	"maps"
	"time"

	"fedigate/internal/action"
	"fedigate/internal/ledger"
	"fedigate/internal/store"
)

// breaker limits how many accounts and how many servers rules may shut out in an hour, and
// how many published items they may remove. Once it has opened for one of these, it stays open until a moderator has dealt
// with all that wait: a bad rule does not get better by the hour.
type breaker struct {
	// recent holds, by target, when each account or server was last shut out.
	recent  map[action.Target]map[string]time.Time
	waiting map[string]action.Target
}

func grave(r *ledger.Entry) bool {
	switch r.Name {
	case action.Remove:
		return r.Stored
	case action.Ban, action.Deny, action.CommunityBan, action.Silence, action.Defederate, action.Censure, action.Hesitate:
		return true
	default:
		return r.Name == action.Purge && (r.Wide || r.Stored)
	}
}

func loadBreaker(ctx context.Context, s store.Reader, now time.Time) (*breaker, error) {
	b := &breaker{recent: map[action.Target]map[string]time.Time{action.Item: {}, action.Author: {}, action.Host: {}}, waiting: map[string]action.Target{}}
	return b, ledger.Each(ctx, s, func(entry *ledger.Entry) bool {
		if b.note(entry); grave(entry) && entry.By == "" && entry.State != ledger.Skipped && now.Sub(entry.Since) < time.Hour {
			b.recent[entry.Target()][entry.Object()] = entry.Since
		}
		return true
	})
}

// note follows an entry into and out of waiting.
func (b *breaker) note(entry *ledger.Entry) {
	_, waited := b.waiting[entry.ID]
	if entry.State == ledger.Waiting {
		b.waiting[entry.ID] = entry.Target()
	} else if waited { // a moderator has looked, so the count starts afresh
		delete(b.waiting, entry.ID)
		clear(b.recent[entry.Target()])
	}
}

func (b *breaker) open(target action.Target) bool {
	for _, t := range b.waiting {
		if t == target {
			return true
		}
	}
	return false
}

// trips reports whether an action has to wait, and counts it if not.
func (tx *txn) trips(entry *ledger.Entry) bool {
	if !grave(entry) {
		return false
	}
	target := entry.Target()
	recent, limit, key := tx.breaker.recent[target], tx.cfg.Enforce.BansPerHour, "enforce.bans_per_hour"
	if target == action.Host {
		limit, key = tx.cfg.Enforce.DefederationsPerHour, "enforce.defederations_per_hour"
	} else if target == action.Item {
		limit, key = tx.cfg.Enforce.RemovalsPerHour, "enforce.removals_per_hour"
	}
	maps.DeleteFunc(recent, func(_ string, at time.Time) bool { return tx.now.Sub(at) >= time.Hour })
	if _, counted := recent[entry.Object()]; counted {
		return false
	}
	if tx.breaker.open(target) {
		return true
	}
	if len(recent) >= limit {
		tx.breakerOpened(key, limit, entry.Rule)
		return true
	}
	recent[entry.Object()] = tx.now
	return false
}
