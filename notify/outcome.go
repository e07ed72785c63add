package notify

import (
	"context"
	"errors"
	"slices"
	"strings"

	"fedigate/inspect"
	"fedigate/internal/base/clip"
	"fedigate/internal/base/span"
	"fedigate/internal/match/action"
	"fedigate/internal/moderation/explain"
	"fedigate/internal/record/alert"
	"fedigate/internal/record/journal"
	"fedigate/internal/record/ledger"
	"fedigate/internal/store"
	"fedigate/policy"
)

// observed is the state of an action that observe mode kept from being taken.
const observed = "observed"

// withOutcomes returns a copy of hits with the current state of their actions. settled is set if each
// action has been tried at least once.
func (n *notifier) withOutcomes(ctx context.Context, hits []hit) (_ []hit, settled bool, _ error) {
	hits, settled = slices.Clone(hits), true
	for i := range hits {
		h := &hits[i]
		var family []*ledger.Entry
		for _, id := range slices.Backward(h.decisions()) {
			entries, err := ledger.Family(ctx, n.src.Store, id)
			if err != nil {
				return nil, false, err
			}
			family = append(family, entries...)
		}
		record := journal.Record{
			ID: h.Decision, Verdict: policy.Verdict(h.Verdict), Stored: h.Stored, Observed: h.Observed,
			Kind: inspect.Kind(h.Kind), Item: h.Item, Author: h.Author,
		}
		explain.SetOutcome(ctx, n.src.Store, &record)
		h.Outcome = string(record.Outcome)
		h.Proven = h.Proven || confirmed(family)
		for _, e := range family {
			if e.Name == action.Remove && strings.Contains(e.ID, ".") { // one of up to a thousand after a ban
				continue
			}
			settled = settled && e.State != ledger.Proving && (!e.IsBusy() || e.Note != "")
			h.Actions = append(h.Actions, outcome(e))
			if isPending(e) {
				h.pending = append(h.pending, e.ID)
			}
		}
		for _, word := range h.Then {
			if h.Trial {
				h.Actions = append(h.Actions, alert.Outcome{Action: word, State: observed})
			} else if action.Lookup(action.Name(word)).Target != action.Delivery && !slices.ContainsFunc(
				family, func(e *ledger.Entry) bool { return string(e.Name) == word },
			) {
				h.Actions = append(h.Actions, alert.Outcome{
					Action: word, State: string(ledger.Skipped), Note: "done already, or not for this item",
				})
			}
		}
	}
	return hits, settled, nil
}

func isPending(e *ledger.Entry) bool {
	return e.State == ledger.Proving || e.State == ledger.Queued || e.State == ledger.Waiting
}

// checkPending sorts actions that were shown as pending into those that still are, and
// those that have failed or been skipped.
func (n *notifier) checkPending(ctx context.Context, ids []string) (pending []string, lapsed []*ledger.Entry, _ error) {
	for _, id := range ids {
		e, err := ledger.Get(ctx, n.src.Store, id)
		switch {
		case errors.Is(err, store.ErrNotFound):
		case err != nil:
			return nil, nil, err
		case isPending(e):
			pending = append(pending, id)
		case e.State == ledger.Failed || e.State == ledger.Skipped:
			lapsed = append(lapsed, e)
		}
	}
	return pending, lapsed, nil
}

// confirmed reports whether a rule's action on the author has passed the stage of proof.
func confirmed(family []*ledger.Entry) bool {
	return slices.ContainsFunc(family, func(e *ledger.Entry) bool {
		return e.Rule != ledger.ByHand && e.Target() != action.Host && (e.State == ledger.Waiting || !e.Since.IsZero())
	})
}

func outcome(e *ledger.Entry) alert.Outcome {
	var notes []string
	if e.Duration > 0 && e.Open() && e.Name != action.Strike {
		notes = append(notes, "for "+span.Format(e.Duration))
	}
	if e.By != "" {
		notes = append(notes, "by "+e.By)
	}
	if e.Note != "" {
		notes = append(notes, clip.Start(e.Note, 300))
	}
	return alert.Outcome{Action: string(e.Name), State: string(e.State), Note: strings.Join(notes, ", ")}
}
