package enforce

import (
	"cmp"
	"fmt"
	"time"

	"fedigate/internal/backend"
	"fedigate/internal/base/span"
	"fedigate/internal/match/action"
	"fedigate/internal/record/ledger"
)

// admit takes a proven action through the checks for exemptions, repeats and the breaker, and then
// enacts it.
func (tx *txn) admit(entry *ledger.Entry) {
	mark := tx.mark(entry.Place())
	why := whyProtected(tx.cfg, entry)
	switch {
	case why != "":
		tx.skip(entry, why)
	case entry.Target() == action.Host && tx.mark(ledger.Allowed(entry.Host)) != nil:
		tx.skip(entry, "a moderator has allowed that server")
	case isRepeat(entry, mark, tx.now):
		tx.mergeRepeat(mark, entry)
		tx.skip(entry, "action "+mark.Entry+" has done it already")
	case mark != nil || !tx.mustWait(entry):
		tx.enact(entry)
	case tx.breaker().waiting() >= maxWaiting:
		tx.skip(entry, "too many actions are waiting at the breaker")
	default:
		entry.State, entry.Note = ledger.Waiting, "the breaker is open"
		tx.setMark(entry.Place(), entry, time.Time{})
	}
	if entry.State != ledger.Skipped && entry.Item != "" {
		tx.setMark(entry.Precedent(), entry, tx.now.Add(tx.cfg.Enforce.UndoFor))
	}
}

// mergeRepeat passes remove_all from a repeated ban on to the ban in force, if both come from one
// decision.
func (tx *txn) mergeRepeat(inForce *ledger.Mark, repeat *ledger.Entry) {
	if repeat.RemoveAll && repeat.State != ledger.Skipped && inForce.Decision == repeat.Decision {
		if ban := tx.get(inForce.Entry); ban != nil {
			ban.RemoveAll = true
		}
	}
}

// enact puts an action in force at the gate, and queues the jobs that call the service and end the
// action.
func (tx *txn) enact(entry *ledger.Entry) {
	err := tx.checkExtension(entry)
	if err != nil && !tx.gateEnforces(entry) {
		tx.skip(entry, err.Error())
		return
	}

	entry.Since = tx.now.UTC()
	entry.State, entry.Note = ledger.Done, ""
	tx.limitToGate(entry)
	if entry.Name == action.Strike {
		entry.Duration = tx.cfg.Strikes.Expire
		tx.newStrikes[entry.Author]++
	}
	values := tx.templateValues(entry)
	entry.Text, entry.Evidence = values.Expand(entry.Text), values.Expand(entry.Evidence)

	old := tx.mark(entry.Place())
	if old != nil && old.Entry != entry.ID {
		tx.replace(tx.get(old.Entry), entry)
	}
	lane := tx.laneOf(entry)
	if entry.Duration > 0 {
		entry.Until = entry.Since.Add(entry.Duration)
		tx.queue(lane, endStep, entry.ID, entry.Until)
	}
	tx.setMark(entry.Place(), entry, tx.noRepeatUntil(entry))
	if lane != gateLane || tx.needsStaffCheck(entry) {
		entry.State = ledger.Queued
		// Jobs run in the order of their due times, so a few milliseconds sort those of one decision.
		headStart := time.Duration(action.LastOrder-entry.Spec().Order) * time.Millisecond
		tx.queue(lane, doStep, entry.ID, tx.now.Add(-headStart))
	}
	if entry.Lift {
		tx.queue(gateLane, recheckStep, entry.ID, tx.now.Add(recheckEvery))
	}
	term, ok := tx.cfg.Strikes.Rung(values.Strikes)
	if ok && entry.Name == action.Strike {
		tx.admit(tx.newFollower(entry, 1, action.Request{
			Name: action.Ban, Duration: term, GateOnly: entry.GateOnly, Text: "{strikes} strikes",
		}))
	}
}

// limitToGate makes a timed ban or block gate-only if the server could not lift it at its end. If the
// server's software is not known yet, callBackend does the same later.
func (tx *txn) limitToGate(entry *ledger.Entry) {
	if tx.src.Backend == nil || !tx.gateEnforces(entry) {
		return
	}
	var why error
	if driver := tx.src.Backend.Known(); driver != nil {
		why = cmp.Or(tx.checkTerm(driver, entry), tx.checkExtension(entry))
	}
	entry.GateOnly = entry.GateOnly || why != nil
	if entry.GateOnly {
		tx.noteGateOnly(entry, why)
	}
}

// checkExtension is checkTerm for a ban together with the one that it would lengthen on the server.
// Mastodon deletes an account's data after 30 days of suspension, however those came about.
func (tx *txn) checkExtension(entry *ledger.Entry) error {
	mark := tx.mark(entry.Place())
	if mark == nil || mark.Entry == entry.ID || entry.Duration == 0 || entry.GateOnly || tx.src.Backend == nil {
		return nil
	}
	old, driver := tx.get(mark.Entry), tx.src.Backend.Known()
	if old == nil || !old.Open() || !old.Applied || driver == nil {
		return nil
	}
	together := *entry
	together.Duration += tx.now.Sub(cmp.Or(old.FirstSince, old.Since)).Truncate(time.Second)
	if err := tx.checkTerm(driver, &together); err != nil {
		return fmt.Errorf("counted from the ban before it, %w", err)
	}
	return nil
}

// replace lets a longer ban take over what a shorter one did on the backend. If the longer ban is
// gate-only, the shorter one stays, and ends on the backend as planned.
func (tx *txn) replace(old, longer *ledger.Entry) {
	if old == nil || longer.GateOnly && !old.GateOnly && (old.Applied || old.State == ledger.Queued) {
		return
	}
	if old.Open() {
		longer.Extends, longer.Applied = old.Applied, old.Applied
		longer.Call, longer.Receipt = old.Call, old.Receipt
		if old.Applied {
			longer.FirstSince = cmp.Or(old.FirstSince, old.Since)
		}
		longer.RemoveAll = longer.RemoveAll || old.RemoveAll
		old.State, old.Note = ledger.Expired, "replaced by "+longer.ID
		old.Applied, old.Replaced = false, true
	}
}

// newFollower returns a new action that results from another.
func (tx *txn) newFollower(parent *ledger.Entry, n int, r action.Request) *ledger.Entry {
	r.Rule = parent.Rule
	return tx.track(&ledger.Entry{
		ID: fmt.Sprint(parent.ID, ".", n), Time: tx.now.UTC(), Request: r, Subject: parent.Subject,
		Vetted: parent.Vetted,
	})
}

// templateValues returns the values for the placeholders in an action's text.
func (tx *txn) templateValues(entry *ledger.Entry) action.Values {
	v := action.Values{Rule: entry.Rule, Decision: entry.Decision, Item: entry.Item, Author: entry.Author, Host: entry.Host}
	v.Handle = entry.ConfirmedHandle()
	var err error
	v.Strikes, v.ExpiredStrikes, err = tx.src.Marks.Strikes(tx.ctx, entry.Author)
	if err != nil {
		tx.Fail(err)
	}
	v.Strikes += tx.newStrikes[entry.Author]
	return v
}

func (tx *txn) noRepeatUntil(entry *ledger.Entry) time.Time {
	switch {
	case entry.Spec().Lasts:
		return entry.Until
	case entry.Spec().RepeatsDaily:
		return tx.now.Add(span.Day)
	}
	return tx.now.Add(tx.cfg.Enforce.UndoFor)
}

func (e *enforcer) laneOf(entry *ledger.Entry) string {
	switch {
	case entry.Spec().OnFediseer:
		return fediseerLane
	case len(backend.For(entry.Request)) > 0 && (e.src.Backend != nil || !entry.Spec().WorksWithoutBackend):
		return backendLane
	}
	return gateLane
}
