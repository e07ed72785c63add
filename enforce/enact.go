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

// admit takes a proven action through the last stages.
func (tx *txn) admit(entry *ledger.Entry) {
	mark := tx.mark(entry.Place())
	why := protected(tx.cfg, entry)
	switch {
	case why != "":
		tx.skip(entry, why)
	case entry.Target() == action.Host && tx.mark(ledger.Allowed(entry.Host)) != nil:
		tx.skip(entry, "a moderator has allowed that server")
	case repeats(entry, mark, tx.now):
		tx.absorb(mark, entry)
		tx.skip(entry, "action "+mark.Entry+" has done it already")
	case mark != nil || !tx.trips(entry):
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

// absorb has the ban that stands remove what another of the same decision would have.
func (tx *txn) absorb(stands *ledger.Mark, repeat *ledger.Entry) {
	if repeat.RemoveAll && repeat.State != ledger.Skipped && stands.Decision == repeat.Decision {
		if ban := tx.get(stands.Entry); ban != nil {
			ban.RemoveAll = true
		}
	}
}

// enact puts an action in force at the gate, and queues the rest of it.
func (tx *txn) enact(entry *ledger.Entry) {
	err := tx.checkExtension(entry)
	if err != nil && !tx.gateEnforces(entry) {
		tx.skip(entry, err.Error())
		return
	}
	entry.Since, entry.State, entry.Note = tx.now.UTC(), ledger.Done, ""
	tx.keepToGate(entry)
	if entry.Name == action.Strike {
		entry.Duration = tx.cfg.Strikes.Expire
		tx.newStrikes[entry.Author]++
	}
	values := tx.values(entry)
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
	if lane != gateLane || tx.unvetted(entry) {
		entry.State = ledger.Queued
		tx.queue(lane, doStep, entry.ID, tx.now.Add(time.Duration(entry.Spec().Order-action.LastOrder)*time.Millisecond))
	}
	if entry.Lift {
		tx.queue(gateLane, recheckStep, entry.ID, tx.now.Add(recheckEvery))
	}
	term, ok := tx.cfg.Strikes.Rung(values.Strikes)
	if ok && entry.Name == action.Strike {
		tx.admit(tx.follow(entry, 1, action.Request{Name: action.Ban, Duration: term, GateOnly: entry.GateOnly, Text: "{strikes} strikes"}))
	}
}

// keepToGate keeps a ban or a block from a server that could not lift it at its end.
// If the server is not known yet, tellBackend does the same later.
func (tx *txn) keepToGate(entry *ledger.Entry) {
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

// replace hands what a shorter ban did on the backend over to a longer one. If the longer
// one is at the gate only, the shorter one runs out on the backend as planned.
func (tx *txn) replace(old, longer *ledger.Entry) {
	if old == nil || longer.GateOnly && !old.GateOnly && (old.Applied || old.State == ledger.Queued) {
		return
	}
	if old.Open() {
		longer.Extends, longer.Applied, longer.Call, longer.Receipt = old.Applied, old.Applied, old.Call, old.Receipt
		if old.Applied {
			longer.FirstSince = cmp.Or(old.FirstSince, old.Since)
		}
		longer.RemoveAll = longer.RemoveAll || old.RemoveAll
		old.State, old.Note, old.Applied, old.Replaced = ledger.Expired, "replaced by "+longer.ID, false, true
	}
}

// follow returns a new action that results from another.
func (tx *txn) follow(parent *ledger.Entry, n int, r action.Request) *ledger.Entry {
	r.Rule = parent.Rule
	return tx.hold(&ledger.Entry{ID: fmt.Sprint(parent.ID, ".", n), Time: tx.now.UTC(), Request: r, Subject: parent.Subject, Vetted: parent.Vetted})
}

func (tx *txn) values(entry *ledger.Entry) action.Values {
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
