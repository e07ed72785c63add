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
	// maxID bounds the ids that are acted on. Mastodon takes none longer.
	maxID = 2048
)

func (e *enforcer) Commit(ctx context.Context, cases []ledger.Case, with *store.Tx) error {
	var entries []*ledger.Entry
	crowded := false
	for _, c := range cases {
		planned, err := e.plan(ctx, c)
		if err != nil {
			return err
		}
		if slices.ContainsFunc(planned, func(entry *ledger.Entry) bool { return entry.State == ledger.Proving && !proven(entry) }) && !e.claims.allow(c.Event.Carrier, e.src.Now()) {
			crowded = true
		}
		entries = append(entries, planned...)
	}
	if len(entries) == 0 {
		return with.Commit(ctx, e.src.Store)
	}
	var spared []*ledger.Entry
	unproven := 0
	for _, entry := range entries {
		e.spareProtected(ctx, entry)
		if entry.State == ledger.Proving {
			unproven++
		} else if entry.State != ledger.Skipped && e.isStaff(ctx, entry) {
			spared = append(spared, entry)
		}
	}
	if unproven > 0 && !crowded {
		n, _ := e.outbox.Due(context.WithoutCancel(ctx), gateLane, maxProving) // the write below reports a broken store
		crowded = n >= maxProving
	}
	return e.update(ctx, func(tx *txn) {
		tx.Include(with)
		// Removals go first, as what tells of one must know its fate.
		for _, removals := range []bool{true, false} {
			for _, entry := range entries {
				if removesStored(entry) == removals {
					withhold(entry, entries)
					tx.stage(entry, slices.Contains(spared, entry), crowded)
				}
			}
		}
	})
}

func removesStored(entry *ledger.Entry) bool { return entry.Name == action.Remove && entry.Stored }

// withhold keeps an author from being told of a removal that did not happen, and its report open.
func withhold(entry *ledger.Entry, all []*ledger.Entry) {
	i := slices.IndexFunc(all, func(r *ledger.Entry) bool {
		return removesStored(r) && r.Decision == entry.Decision && r.Rule == entry.Rule
	})
	if i >= 0 && entry.Spec().FollowsRemoval && entry.State != ledger.Skipped && (all[i].State == ledger.Skipped || all[i].State == ledger.Waiting) {
		entry.State, entry.Note = ledger.Skipped, "the item was not removed: "+all[i].Note
	}
}

func (tx *txn) stage(entry *ledger.Entry, staff, crowded bool) {
	if mark := tx.mark(entry.Place()); repeats(entry, mark, tx.now) { // another rule or delivery was quicker
		tx.absorb(mark, entry)
		return
	}
	tx.hold(entry)
	tx.was[entry.ID] = ""
	switch {
	case entry.State == ledger.Skipped:
	case staff:
		tx.skip(entry, authorIsStaff)
	case entry.State != ledger.Proving:
		tx.admit(entry)
	case crowded:
		tx.skip(entry, "too many claims are waiting for proof")
	default:
		tx.queue(gateLane, proveStep, entry.Decision, tx.now)
	}
}

// plan returns the entries for the actions that apply to a case and are news.
func (e *enforcer) plan(ctx context.Context, c ledger.Case) ([]*ledger.Entry, error) {
	ev := c.Event
	// A group's boosts are its members' doing.
	if max(len(ev.ID), len(ev.Author), len(ev.Community)) > maxID || ev.Kind == inspect.KindBoost && ev.Carrier.Group && ev.Author == ev.Carrier.ID {
		return nil, nil
	}
	var entries []*ledger.Entry
	for i, request := range slices.SortedStableFunc(slices.Values(c.Actions), func(a, b action.Request) int { return a.Spec().Order - b.Spec().Order }) {
		entry := &ledger.Entry{Time: e.src.Now().UTC(), Request: request, Subject: subjectOf(c, request.Target())}
		entry.Label = c.Label
		if entry.Author != ev.Author { // whoever is reported
			entry.Label = e.src.Identities.Label(ctx, entry.Author)
		}
		if !applies(entry) || !decidable(c, request) {
			continue
		}
		earlier, err := e.number(context.WithoutCancel(ctx), entry, i+1, len(c.Actions))
		if err != nil {
			return nil, err
		}
		if earlier != nil && !triesAgain(c, earlier) {
			continue
		}
		if news, err := e.isNews(context.WithoutCancel(ctx), entry); err != nil {
			return nil, err
		} else if !news {
			continue
		}
		stays, err := e.stays(context.WithoutCancel(ctx), c, entry)
		switch {
		case err != nil:
			return nil, err
		case stays:
			entry.State, entry.Note = ledger.Skipped, "nothing was removed, so the report is left to the moderators"
		case ev.Kind == inspect.KindReport && entry.Target() != action.Host && entry.Proof != inspect.ProvenAuthor:
			entry.State, entry.Note = ledger.Skipped, "the report was not signed by the reporter"
		case !proven(entry):
			entry.State, entry.Note = ledger.Proving, "the author's server has yet to confirm it"
		case request.Waits && (request.Penalty() || request.Name == action.Approve || request.Spec().FollowsRemoval && removes(c, request.Rule)):
			entry.State, entry.Note = ledger.Proving, maybeExempt
		}
		entries = append(entries, entry)
	}
	return entries, nil
}

func removes(c ledger.Case, rule string) bool {
	return slices.ContainsFunc(c.Actions, func(r action.Request) bool { return r.Name == action.Remove && r.Rule == rule })
}

// stays reports whether entry would close a report on something that its rule means to remove, but cannot.
func (e *enforcer) stays(ctx context.Context, c ledger.Case, entry *ledger.Entry) (bool, error) {
	if entry.Name != action.Resolve || !removes(c, entry.Rule) {
		return false, nil
	}
	restored, err := e.src.Marks.At(ctx, ledger.Restored(entry.Item))
	return restored != nil || !applies(&ledger.Entry{Request: action.Request{Name: action.Remove}, Subject: entry.Subject}), err
}

// subjectOf says what an action is about. Of a report that is what was reported, but
// for an action on a server, which can only be the sender's.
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

// decidable reports whether an application is there to be decided, and not approved and refused at once.
func decidable(c ledger.Case, r action.Request) bool {
	if !r.Spec().DecidesApplication {
		return true
	}
	refused := slices.ContainsFunc(c.Actions, func(r action.Request) bool { return r.Spec().RefusesApplicant })
	return c.Event.Applicant != nil && c.Event.Applicant.Pending && (r.Spec().RefusesApplicant || !refused)
}

func (e *enforcer) isNews(ctx context.Context, entry *ledger.Entry) (bool, error) {
	mark, err := e.src.Marks.At(ctx, entry.Place())
	if err != nil || repeats(entry, mark, e.src.Now()) {
		return false, err
	}
	if entry.Name != action.Resolve { // each report calls for its own
		precedent, err := e.src.Marks.At(ctx, entry.Precedent())
		if err != nil || precedent != nil && !editedSince(entry, precedent) {
			return false, err
		}
	}
	if restored, err := e.src.Marks.At(ctx, ledger.Restored(entry.Item)); err != nil || restored != nil && (entry.Penalty() || entry.Spec().WritesToAuthor) {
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

// number gives the nth of a case's actions its id, and returns the same action if that is on record.
// A decision can come again with other actions, as when a scan follows a change of the
// configuration. Stepping by their count keeps those of one case apart.
func (e *enforcer) number(ctx context.Context, entry *ledger.Entry, n, count int) (*ledger.Entry, error) {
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

// triesAgain reports whether an action that is on record gets another chance. A sender's retry may
// bring what the server lacked, and a scan of what it has goes by how things stand today.
func triesAgain(c ledger.Case, earlier *ledger.Entry) bool {
	return earlier.State == ledger.Skipped && (earlier.Detail == ledger.ItemMissing || c.Event.Stored)
}

// deliveredProof counts only what the author or its server chose to send us. A post
// that a third party pointed at is real, but the rule may have fired on that party.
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

// proven needs no proof of authorship to act on, or to report, a post that the server is showing.
func proven(entry *ledger.Entry) bool {
	onItem := entry.Target() == action.Item || entry.Name == action.Report && isPost(entry.Kind)
	return entry.Proof == inspect.ProvenAuthor || entry.Stored && onItem || entry.Proof == inspect.ProvenHost && entry.Target() == action.Host
}

func isPost(kind inspect.Kind) bool { return kind == inspect.KindPost || kind == inspect.KindComment }

func applies(entry *ledger.Entry) bool {
	switch {
	case entry.Object() == "", entry.Spec().Once == action.PerCommunity && entry.Community == "":
		return false
	case entry.Name == action.Resolve && entry.Stored:
		return true
	case entry.Kind == inspect.KindCommunity && entry.Spec().RemovesItem && !entry.Wide:
		return !entry.Stopped || entry.Edited
	case entry.Target() == action.Item:
		// Of a stopped edit, the server may have the original.
		return isPost(entry.Kind) && entry.Author != "" && (!entry.Stopped || entry.Edited)
	}
	return true
}

// repeats reports whether a mark covers an action already. A longer term is news.
func repeats(entry *ledger.Entry, m *ledger.Mark, now time.Time) bool {
	if m == nil || m.Entry == entry.ID {
		return false
	}
	return entry.Name != action.Ban || !m.InForce(now) || m.Term == 0 || entry.Duration != 0 && entry.Duration <= m.Term
}
