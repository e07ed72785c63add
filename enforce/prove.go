package enforce

import (
	"context"
	"errors"
	"slices"
	"time"

	"fedigate/inspect"
	"fedigate/internal/facts/objects"
	"fedigate/internal/match/action"
	"fedigate/internal/match/gatefacts"
	"fedigate/internal/match/history"
	"fedigate/internal/record/ledger"
	"fedigate/internal/record/outbox"
	"fedigate/internal/web/fetch"
	"fedigate/policy"
)

const (
	proofTimeout = 30 * time.Second
	recheckEvery = time.Hour
	maybeExempt  = "it is unknown whether the author is exempt"
)

// proofResult is the result of one try at proving an action.
type proofResult struct {
	// why says what stops the action. It is empty if the action may go ahead.
	why string
	// final is set when trying again would not change that.
	final bool
}

// prove tries to settle the actions of one decision that wait for proof.
func (e *enforcer) prove(ctx context.Context, job outbox.Job) *outbox.Retry {
	pauses := []time.Duration{5 * time.Second, 30 * time.Second, 5 * time.Minute, time.Hour}
	family, err := ledger.Family(ctx, e.src.Store, job.Ref)
	if err != nil {
		return storeRetry(err)
	}
	family = slices.DeleteFunc(family, func(entry *ledger.Entry) bool { return entry.State != ledger.Proving })
	results := e.tryProofs(ctx, family)
	if ctx.Err() != nil {
		return storeRetry(ctx.Err())
	}
	var retry *outbox.Retry
	err = e.update(ctx, func(tx *txn) {
		for i, looked := range family {
			entry := tx.get(looked.ID)
			if entry == nil || entry.State != ledger.Proving { // called off meanwhile
				continue
			}
			entry.Vetted, entry.Label = looked.Vetted, looked.Label
			switch {
			case results[i].why == "":
				tx.admit(entry)
			case results[i].final || job.Tries >= len(pauses):
				tx.skip(entry, results[i].why)
			default:
				entry.Note, retry = results[i].why, &outbox.Retry{After: pauses[job.Tries], Counts: true}
			}
		}
	})
	if err != nil {
		return storeRetry(err)
	}
	return retry
}

func (e *enforcer) tryProofs(ctx context.Context, entries []*ledger.Entry) []proofResult {
	ctx, cancel := context.WithTimeout(ctx, proofTimeout)
	defer cancel()
	var original *policy.Decision
	var unavailable error
	results := make([]proofResult, len(entries))
	for i, entry := range entries {
		if isProven(entry) {
			results[i] = e.recheckRule(ctx, entry)
		} else {
			if original == nil && unavailable == nil {
				original, unavailable = e.judgeOriginal(ctx, entry)
			}
			results[i] = compareWithOriginal(entry, original, unavailable)
			if unavailable == nil && e.enforcesBan(entry) {
				results[i] = proofResult{}
			}
		}
		if results[i].why == "" {
			results[i] = e.checkProtection(ctx, entry)
		}
	}
	return results
}

// checkProtection stops actions on staff and protected accounts. It also looks the handle up again if
// that was not confirmed in time.
func (e *enforcer) checkProtection(ctx context.Context, entry *ledger.Entry) proofResult {
	why, err := e.protectedByHandle(ctx, entry)
	if err != nil {
		return proofResult{why: err.Error()}
	}
	if entry.HandleUnconfirmed {
		entry.Label = e.src.Identities.Label(ctx, entry.Author)
	}
	if why == "" && e.isStaff(ctx, entry) {
		why = authorIsStaff
	}
	return proofResult{why, why != ""}
}

// enforcesBan reports whether an entry removes a post that a ban of its author should have
// stopped. No rule needs to match such a post.
func (e *enforcer) enforcesBan(entry *ledger.Entry) bool {
	mark, banned := e.src.Marks.Banned(entry.Author)
	if !banned {
		mark, banned = e.src.Marks.Defederated(entry.Host)
	}
	return banned && entry.Name == action.Remove && mark.Rule == entry.Rule
}

// senderEvent returns an Event without content, which only says who an action is about.
func senderEvent(entry *ledger.Entry) inspect.Event {
	return inspect.Event{
		Kind: entry.Kind, ID: entry.Item, Author: entry.Author, Host: entry.Host, Proof: entry.Proof, Stored: entry.Stored,
		Carrier: inspect.Carrier{ID: entry.Author, Host: entry.Host, Verified: true},
	}
}

func (e *enforcer) recheck(ctx context.Context, r action.Request, ev inspect.Event) action.RecheckResult {
	cfg := e.config()
	ev.Local = ev.Stored && cfg.Server.Owns(ev.Host)
	return cfg.Policy.Recheck(ctx, r, ev, e.src.Now(), e.src.Facts(cfg))
}

// recheckRule asks again whether the author is exempt from the action's rule.
func (e *enforcer) recheckRule(ctx context.Context, entry *ledger.Entry) proofResult {
	switch e.recheck(ctx, entry.Request, senderEvent(entry)) {
	case action.StillApplies:
		return proofResult{}
	case action.NoLongerApplies:
		return proofResult{"its rule turned out not to apply", true}
	default:
		return proofResult{why: maybeExempt}
	}
}

// judgeOriginal judges the copy of an item that the author's own server has.
func (e *enforcer) judgeOriginal(ctx context.Context, entry *ledger.Entry) (*policy.Decision, error) {
	claim := senderEvent(entry)
	ev, err := e.src.Objects.Original(ctx, &claim, entry.Decision)
	if err != nil {
		return nil, err
	}
	cfg, now := e.config(), e.src.Now()
	facts := e.src.Facts(cfg)
	// Anyone can send us a burst of an author's real posts. They count as a flood or a
	// campaign only by when their own server says that they were written.
	if written := ev.Content.Published; now.Sub(written) > time.Hour {
		facts.Gate.History, facts.Gate.Campaigns = nil, nil
	} else if written.Before(now) {
		facts.Gate.History = backdated{facts.Gate.History, written}
	}
	d := cfg.Policy.Rejudge(ctx, ev, now, facts)
	return &d, nil
}

// backdated records items in the history at the time when they were written.
type backdated struct {
	gatefacts.History
	at time.Time
}

func (b backdated) Record(ctx context.Context, e *history.Entry, series []history.Series) ([]history.Window, error) {
	e.At = b.at
	return b.History.Record(ctx, e, series)
}

// compareWithOriginal says whether the decision on the original item asks for the same action.
func compareWithOriginal(entry *ledger.Entry, original *policy.Decision, unavailable error) proofResult {
	if unavailable != nil {
		return proofResult{
			"no proof: " + unavailable.Error(),
			errors.Is(unavailable, objects.ErrDiffers) || fetch.IsPermanent(unavailable),
		}
	}
	i := slices.IndexFunc(original.Actions, func(r action.Request) bool { return r.Rule == entry.Rule && r.Name == entry.Name })
	switch {
	case i >= 0 && original.Actions[i].Waits && entry.Penalty():
		return proofResult{why: maybeExempt}
	// The gate adds a removal or a report when a verdict comes too late, so the rule does not list it.
	case i >= 0, (entry.Name == action.Remove || entry.Name == action.Report) &&
		slices.Contains(original.Fired, entry.Rule) && original.Verdict != policy.Forward:
		return proofResult{}
	}
	return proofResult{"no proof: the copy on the author's own server does not match the rule", !original.Late}
}

// liftIfNoLongerMatching lifts a defederation whose rule no longer matches the server.
func (e *enforcer) liftIfNoLongerMatching(ctx context.Context, entry *ledger.Entry) (open bool, err error) {
	if !entry.Open() || !entry.Lift {
		return false, nil
	}
	ctx, cancel := context.WithTimeout(ctx, proofTimeout)
	defer cancel()
	server := inspect.Event{
		Kind: inspect.KindInstance, Host: entry.Host, Proof: inspect.ProvenHost,
		Carrier: inspect.Carrier{Host: entry.Host, Verified: true},
	}
	if e.recheck(ctx, action.Request{Rule: entry.Rule}, server) != action.NoLongerApplies {
		return true, nil
	}
	return false, e.update(ctx, func(tx *txn) {
		for _, sibling := range tx.family(entry.Decision) {
			if sibling.Target() == action.Host && sibling.Rule == entry.Rule {
				tx.undo(sibling, "the gate, as the server no longer matches")
			}
		}
	})
}

func (e *enforcer) HostChanged(ctx context.Context, host string) error {
	mark, ok := e.src.Marks.Banned(host)
	if !ok {
		return nil
	}
	entry, err := ledger.Get(ctx, e.src.Store, mark.Entry)
	if err == nil {
		_, err = e.liftIfNoLongerMatching(ctx, entry)
	}
	return err
}
