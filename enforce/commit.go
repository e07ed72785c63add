package enforce

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"fedigate/inspect"
	"fedigate/internal/match/action"
	"fedigate/internal/record/journal"
	"fedigate/internal/record/ledger"
	"fedigate/internal/store"
)

const (
	// maxProving bounds the claims that wait for proof: forging one costs nothing.
	maxProving = 2000
	maxWaiting = 10_000
	// maxID bounds the length of the ids that are acted on. Mastodon accepts none that is longer.
	maxID = 2048
)

func (e *enforcer) Commit(ctx context.Context, cases []ledger.Case, with *store.Tx) error {
	var entries []*ledger.Entry
	isProofQueueFull := false
	for _, c := range cases {
		planned, err := e.plan(ctx, c)
		if err != nil {
			return err
		}
		needsProof := func(entry *ledger.Entry) bool { return entry.State == ledger.Proving && !isProven(entry) }
		if slices.ContainsFunc(planned, needsProof) && !e.proofLimit.allow(c.Event.Carrier, e.src.Now()) {
			isProofQueueFull = true
		}
		entries = append(entries, planned...)
	}
	if len(entries) == 0 {
		return with.Commit(ctx, e.src.Store)
	}

	// These look-ups may be slow, so they come before the lock is taken.
	var exempt []*ledger.Entry
	unproven := 0
	for _, entry := range entries {
		e.applyProtectedHandles(ctx, entry)
		if entry.State == ledger.Proving {
			unproven++
		} else if entry.State != ledger.Skipped && e.isStaff(ctx, entry) {
			exempt = append(exempt, entry)
		}
	}
	if unproven > 0 && !isProofQueueFull {
		n, _ := e.outbox.Due(context.WithoutCancel(ctx), gateLane, maxProving) // the write below reports a broken store
		isProofQueueFull = n >= maxProving
	}
	return e.update(ctx, func(tx *txn) {
		tx.Include(with)
		// Removals go first, because the actions that announce a removal depend on its result.
		for _, removals := range []bool{true, false} {
			for _, entry := range entries {
				if removesStored(entry) == removals {
					skipIfNotRemoved(entry, entries)
					tx.addPlanned(entry, slices.Contains(exempt, entry), isProofQueueFull)
				}
			}
		}
	})
}

func removesStored(entry *ledger.Entry) bool { return entry.Name == action.Remove && entry.Stored }

// skipIfNotRemoved skips a message, a strike or the closing of a report if its rule's removal did not
// happen. Otherwise the author would be told of a removal that never took place.
func skipIfNotRemoved(entry *ledger.Entry, all []*ledger.Entry) {
	i := slices.IndexFunc(all, func(r *ledger.Entry) bool {
		return removesStored(r) && r.Decision == entry.Decision && r.Rule == entry.Rule
	})
	if i < 0 || !entry.Spec().FollowsRemoval || entry.State == ledger.Skipped {
		return
	}
	if all[i].State == ledger.Skipped || all[i].State == ledger.Waiting {
		entry.State, entry.Note = ledger.Skipped, "the item was not removed: "+all[i].Note
	}
}

// addPlanned adds a planned action to the ledger, and takes it as far as it can go without a look-up.
func (tx *txn) addPlanned(entry *ledger.Entry, staff, isProofQueueFull bool) {
	mark := tx.mark(entry.Place())
	if isRepeat(entry, mark, tx.now) { // Another rule or delivery has added it since it was planned.
		tx.mergeRepeat(mark, entry)
		return
	}
	tx.track(entry)
	tx.stateBefore[entry.ID] = ""
	switch {
	case entry.State == ledger.Skipped:
	case staff:
		tx.skip(entry, authorIsStaff)
	case entry.State != ledger.Proving:
		tx.admit(entry)
	case isProofQueueFull:
		tx.skip(entry, "too many claims are waiting for proof")
	default:
		tx.queue(gateLane, proveStep, entry.Decision, tx.now)
	}
}

// plan returns an entry for each action of a case that applies to its item and is no repeat. It writes
// nothing.
func (e *enforcer) plan(ctx context.Context, c ledger.Case) ([]*ledger.Entry, error) {
	ev := c.Event
	// A group boosts whatever its members post, so it is not penalised for that.
	isGroupBoost := ev.Kind == inspect.KindBoost && ev.Carrier.Group && ev.Author == ev.Carrier.ID
	if isGroupBoost || max(len(ev.ID), len(ev.Author), len(ev.Community)) > maxID {
		return nil, nil
	}
	var entries []*ledger.Entry
	byOrder := func(a, b action.Request) int { return a.Spec().Order - b.Spec().Order }
	for i, request := range slices.SortedStableFunc(slices.Values(c.Actions), byOrder) {
		entry := &ledger.Entry{Time: e.src.Now().UTC(), Request: request, Subject: subjectOf(c, request.Target())}
		entry.Label = c.Label
		if entry.Author != ev.Author { // In a report, the action is about the reported account.
			entry.Label = e.src.Identities.Label(ctx, entry.Author)
		}
		if !appliesToSubject(entry) || !canDecideApplication(c, request) {
			continue
		}
		earlier, err := e.assignID(context.WithoutCancel(ctx), entry, i+1, len(c.Actions))
		if err != nil {
			return nil, err
		}
		if earlier != nil && !getsAnotherTry(c, earlier) {
			continue
		}
		isNew, err := e.isNew(context.WithoutCancel(ctx), entry)
		if err != nil {
			return nil, err
		}
		if !isNew {
			continue
		}

		followsRemoval := request.Spec().FollowsRemoval && removes(c, request.Rule)
		stays, err := e.mustLeaveReportOpen(context.WithoutCancel(ctx), c, entry)
		switch {
		case err != nil:
			return nil, err
		case stays:
			entry.State, entry.Note = ledger.Skipped, "nothing was removed, so the report is left to the moderators"
		case ev.Kind == inspect.KindReport && entry.Target() != action.Host && entry.Proof != inspect.ProvenAuthor:
			entry.State, entry.Note = ledger.Skipped, "the report was not signed by the reporter"
		case !isProven(entry):
			entry.State, entry.Note = ledger.Proving, "the author's server has yet to confirm it"
		case request.Waits && (request.Penalty() || request.Name == action.Approve || followsRemoval):
			entry.State, entry.Note = ledger.Proving, maybeExempt
		}
		entries = append(entries, entry)
	}
	return entries, nil
}

func removes(c ledger.Case, rule string) bool {
	return slices.ContainsFunc(c.Actions, func(r action.Request) bool { return r.Name == action.Remove && r.Rule == rule })
}

// mustLeaveReportOpen reports whether entry would close a report on an item that its rule wants to
// remove, but cannot.
func (e *enforcer) mustLeaveReportOpen(ctx context.Context, c ledger.Case, entry *ledger.Entry) (bool, error) {
	if entry.Name != action.Resolve || !removes(c, entry.Rule) {
		return false, nil
	}
	restored, err := e.src.Marks.At(ctx, ledger.Restored(entry.Item))
	return restored != nil ||
		!appliesToSubject(&ledger.Entry{Request: action.Request{Name: action.Remove}, Subject: entry.Subject}), err
}

// subjectOf returns what an action is about. For a report that is the reported item or account, except
// that an action on a server always concerns the sender's server.
func subjectOf(c ledger.Case, target action.Target) ledger.Subject {
	ev := c.Event
	if ev.Kind != inspect.KindReport || target == action.Host {
		return ledger.Subject{
			Decision: c.Decision, Kind: ev.Kind, Item: ev.ID, Author: ev.Author, Host: ev.Host, Community: ev.Community,
			Public: ev.Content.Visibility == inspect.Public || ev.Content.Visibility == inspect.Unlisted,
			Edited: ev.Edited, Stopped: c.Stopped, Stored: ev.Stored, Proof: deliveredProof(ev),
			Fingerprint: journal.Fingerprint(ev),
		}
	}
	r := cmp.Or(ev.Reported, &inspect.Reported{})
	return ledger.Subject{
		Decision: c.Decision, Kind: r.Kind, Item: r.ID, Author: r.Author, Host: r.Host, Community: r.Community,
		Stored: true, Flagged: !ev.Stored && !c.Stopped, Proof: deliveredProof(ev),
	}
}

// canDecideApplication is false for an approval or denial when no application is pending, and for an
// approval when the same decision also refuses the applicant.
func canDecideApplication(c ledger.Case, r action.Request) bool {
	if !r.Spec().DecidesApplication {
		return true
	}
	refused := slices.ContainsFunc(c.Actions, func(r action.Request) bool { return r.Spec().RefusesApplicant })
	return c.Event.Applicant != nil && c.Event.Applicant.Pending && (r.Spec().RefusesApplicant || !refused)
}

// isNew is false if the action is in force already, if its rule has acted on this version of the item
// before, or if a moderator has restored the item.
func (e *enforcer) isNew(ctx context.Context, entry *ledger.Entry) (bool, error) {
	mark, err := e.src.Marks.At(ctx, entry.Place())
	if err != nil || isRepeat(entry, mark, e.src.Now()) {
		return false, err
	}
	if entry.Name != action.Resolve { // Each report on an item has to be closed by itself.
		precedent, err := e.src.Marks.At(ctx, entry.Precedent())
		if err != nil || precedent != nil && !editedSince(entry, precedent) {
			return false, err
		}
	}
	restored, err := e.src.Marks.At(ctx, ledger.Restored(entry.Item))
	if err != nil ||
		restored != nil && (entry.Penalty() || entry.Spec().WritesToAuthor) {
		return false, err
	}
	return true, nil
}

// editedSince reports whether the author has changed an item since a rule acted on it, which makes
// it new again. The Update that follows a vote in a poll changes nothing.
func editedSince(entry *ledger.Entry, precedent *ledger.Mark) bool {
	same := entry.Fingerprint != "" && entry.Fingerprint == precedent.Fingerprint
	return entry.Edited && entry.Proof == inspect.ProvenAuthor && !same
}

// assignID gives the nth of a case's actions its id. If the ledger has the same action of the same
// decision, it returns that entry.
//
// A decision can come again with other actions, as when a scan follows a change of the configuration.
// An id that is taken is skipped in steps of count, so the actions of one case never compete for an
// id.
func (e *enforcer) assignID(ctx context.Context, entry *ledger.Entry, n, count int) (*ledger.Entry, error) {
	for ; ; n += count {
		entry.ID = fmt.Sprint(entry.Decision, "-", n)
		earlier, err := ledger.Get(ctx, e.src.Store, entry.ID)
		if errors.Is(err, store.ErrNotFound) {
			return nil, nil
		}
		if err != nil || earlier.Name == entry.Name && earlier.Rule == entry.Rule {
			return earlier, err
		}
	}
}

// getsAnotherTry reports whether a skipped action is tried again. A sender's retry may bring the item
// that the server lacked, and a scan judges stored items by how things are now.
func getsAnotherTry(c ledger.Case, earlier *ledger.Entry) bool {
	return earlier.State == ledger.Skipped && (earlier.Detail == ledger.ItemMissing || c.Event.Stored)
}

// deliveredProof returns what the delivery proves. Only what the author or the author's server sent
// counts. A post that a third party pointed at is real, but the rule may have fired because of that
// party.
func deliveredProof(ev *inspect.Event) inspect.Proof {
	switch {
	case ev.Kind == inspect.KindInstance:
		return ev.Proof
	case !ev.Carrier.Verified || ev.Carrier.Host != ev.Host:
		return inspect.Unproven
	case ev.Carrier.ID != ev.Author:
		return min(ev.Proof, inspect.ProvenHost)
	}
	return ev.Proof
}

// isProven reports whether an action has all the proof that it needs. Acting on a post that our server
// is showing, or reporting it, needs no proof of who wrote it.
func isProven(entry *ledger.Entry) bool {
	onItem := entry.Target() == action.Item || entry.Name == action.Report && isPost(entry.Kind)
	return entry.Proof == inspect.ProvenAuthor || entry.Stored && onItem ||
		entry.Proof == inspect.ProvenHost && entry.Target() == action.Host
}

func isPost(kind inspect.Kind) bool { return kind == inspect.KindPost || kind == inspect.KindComment }

// appliesToSubject reports whether the action makes sense for its item, author or host.
func appliesToSubject(entry *ledger.Entry) bool {
	switch {
	case entry.Object() == "", entry.Spec().Once == action.PerCommunity && entry.Community == "":
		return false
	case entry.Name == action.Resolve && entry.Stored:
		return true
	case entry.Kind == inspect.KindCommunity && entry.Spec().RemovesItem && !entry.Wide:
		return !entry.Stopped || entry.Edited
	case entry.Target() == action.Item:
		// If only an edit was stopped, the server may still have the original.
		return isPost(entry.Kind) && entry.Author != "" && (!entry.Stopped || entry.Edited)
	}
	return true
}

// isRepeat reports whether the action at a mark already covers entry. A ban that is longer than the
// one in force is no repeat.
func isRepeat(entry *ledger.Entry, m *ledger.Mark, now time.Time) bool {
	if m == nil || m.Entry == entry.ID {
		return false
	}
	isLonger := m.Term != 0 && (entry.Duration == 0 || entry.Duration > m.Term)
	return entry.Name != action.Ban || !m.InForce(now) || !isLonger
}
