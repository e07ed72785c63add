package enforce

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"fedigate/internal/match/action"
	"fedigate/internal/record/journal"
	"fedigate/internal/record/ledger"
	"fedigate/internal/web/api"
	"fedigate/policy"
)

func (e *enforcer) Order(ctx context.Context, by, reason string, entries []*ledger.Entry) (ids []string, err error) {
	ctx = api.WithPriority(ctx, api.Urgent)
	cfg, about := e.config(), entries[0].Subject
	if !e.mayAct() {
		return nil, errors.New(`the gate acts on nothing while server.mode is "observe"`)
	}
	record := journal.Record{
		Verdict: policy.Forward, Cause: journal.ByModerator, Reason: reason + ", by " + by, Proven: true,
		Kind: about.Kind, Item: about.Item, Author: about.Author, Host: about.Host, Community: about.Community,
	}
	record.Label = e.src.Identities.Label(ctx, about.Author)
	all := withFollowUps(entries)
	for _, entry := range all {
		if entry.Author == about.Author {
			entry.Label = record.Label
		}
		entry.Rule, entry.By, entry.Time, entry.Stored = ledger.ByHand, by, e.src.Now().UTC(), true
		if err := e.checkOrder(ctx, entry); err != nil {
			return nil, err
		}
		if !slices.Contains(record.Actions, string(entry.Name)) {
			record.Actions = append(record.Actions, string(entry.Name))
		}
	}
	if err := e.askFirst(ctx, all); err != nil {
		return nil, err
	}
	changes, err := journal.New(e.src.Store, e.src.Now).Stage(ctx, &record, cfg.Log.Retention)
	if err != nil {
		return nil, err
	}
	slices.SortStableFunc(entries, func(a, b *ledger.Entry) int { return a.Spec().Order - b.Spec().Order })
	err = e.update(ctx, func(tx *txn) {
		tx.Add(changes...)
		for i, entry := range entries {
			entry.ID, entry.Decision = fmt.Sprint(record.ID, "-", i+1), record.ID
			tx.enactOrder(entry)
		}
		ids = tx.changed()
	})
	e.outbox.Resume()
	return ids, err
}

// withFollowUps adds a stand-in for each follow-up of the entries, so that all can be checked before any is taken.
func withFollowUps(entries []*ledger.Entry) []*ledger.Entry {
	all := slices.Clone(entries)
	for _, entry := range entries {
		for _, request := range entry.FollowUps {
			all = append(all, &ledger.Entry{Request: request, Subject: entry.Subject, Confirmed: entry.Confirmed})
		}
	}
	return all
}

// takeFollowUps takes the actions that have waited for a moderator's action to work. They get ids beside
// that action's, not below it, so that an undo of a removal keeps the strike until the item is really back.
func (tx *txn) takeFollowUps(done *ledger.Entry) {
	for _, request := range done.FollowUps {
		request.Rule = done.Rule
		entry := &ledger.Entry{
			Time: tx.now.UTC(), Request: request, Subject: done.Subject, By: done.By, Confirmed: done.Confirmed,
		}
		for n := 2; entry.ID == "" || tx.get(entry.ID) != nil; n++ {
			entry.ID = fmt.Sprint(done.Decision, "-", n)
		}
		if tx.coveringMark(entry) == nil { // an item earns only one strike
			tx.enact(tx.track(entry))
		}
	}
	done.FollowUps = nil
}

func (e *enforcer) Reverse(ctx context.Context, id, by string) (ids []string, err error) {
	ctx = api.WithPriority(ctx, api.Urgent)
	err = e.update(ctx, func(tx *txn) {
		for _, entry := range tx.family(id) {
			entry.Call.ByAnyone = entry.Call.ByAnyone || entry.ID == id && entry.Applied
			tx.undo(entry, by)
		}
		ids = tx.changed()
	})
	e.outbox.Resume()
	return ids, err
}

// changed lists the actions whose state is no longer what it was.
func (tx *txn) changed() (ids []string) {
	for _, entry := range tx.entries {
		if entry.State != tx.stateBefore[entry.ID] {
			ids = append(ids, entry.ID)
		}
	}
	return ids
}

func (e *enforcer) checkOrder(ctx context.Context, entry *ledger.Entry) error {
	entry.Vetted = entry.Vetted || entry.Target() == action.Item
	if why := e.whyRefused(ctx, entry); why != "" {
		return fmt.Errorf("cannot %s %q: %s", entry.Name, entry.Object(), why)
	}
	if e.laneOf(entry) != backendLane {
		if entry.RemoveAll {
			return errors.New("a ban at the gate only removes no posts: leave out --remove-all")
		}
		return nil
	}
	server, err := e.server(ctx)
	if err != nil {
		return err
	}
	err = e.checkAllowed(ctx, server, entry)
	switch {
	case err == nil, errors.Is(err, errUnconfirmed): // askFirst comes next
		return nil
	case !e.staysAtGate(entry, err):
		return fmt.Errorf("cannot %s %q: %w", entry.Name, entry.Object(), err)
	case entry.RemoveAll:
		return fmt.Errorf("the ban would be at the gate only, and so remove no posts: %w; leave out --remove-all", err)
	}
	return nil
}

// askFirst returns a *ledger.Question if a moderator's actions are final, and not confirmed.
func (e *enforcer) askFirst(ctx context.Context, entries []*ledger.Entry) error {
	entries = slices.DeleteFunc(slices.Clone(entries), func(entry *ledger.Entry) bool {
		return entry.Confirmed || e.laneOf(entry) != backendLane
	})
	if len(entries) == 0 {
		return nil
	}
	server, err := e.server(ctx)
	if err != nil {
		return err
	}
	return e.ask(ctx, server, entries...)
}

// enactOrder enacts a moderator's action, and fails the transaction if the action is in force already.
func (tx *txn) enactOrder(entry *ledger.Entry) {
	if mark := tx.coveringMark(entry); mark == nil {
		tx.enact(tx.track(entry))
	} else if entry.Name != action.Strike { // A second strike for one item is left out silently.
		tx.Fail(fmt.Errorf("cannot %s %q: action %s has done it already", entry.Name, entry.Object(), mark.Entry))
	}
	// Rules must leave the item alone from the moment it is back. Its strike goes once that has worked.
	if entry.Name == action.Restore && tx.mark(ledger.Restored(entry.Item)) == nil {
		tx.setMark(ledger.Restored(entry.Item), entry, time.Time{})
	}
}

// coveringMark returns the mark of an action that makes a moderator's action unnecessary, or nil. An
// action that never reached the server does not block one that would.
func (tx *txn) coveringMark(entry *ledger.Entry) *ledger.Mark {
	mark := tx.mark(entry.Place())
	if mark == nil || !mark.InForce(tx.now) || !entry.Spec().Lasts || !isRepeat(entry, mark, tx.now) {
		return nil
	}
	old := tx.get(mark.Entry)
	if old == nil || old.State != ledger.Failed && !old.HoldsAtGateOnly() {
		return mark
	}
	if !tx.gateEnforces(entry) { // so the old one has no effect at all
		return nil
	}
	tx.limitToGate(entry)
	shorter := entry.Duration != 0 && (mark.Term == 0 || entry.Duration < mark.Term)
	if shorter || entry.GateOnly {
		return mark
	}
	return nil
}
