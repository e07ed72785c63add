package enforce

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"fedigate/internal/backend"
	"fedigate/internal/backend/drivers"
	"fedigate/internal/base/span"
	"fedigate/internal/match/action"
	"fedigate/internal/record/ledger"
)

var (
	// errCannotLift marks a penalty with an end, which the server would make last for ever.
	errCannotLift = errors.New("cannot lift it without loss")
	// errUnconfirmed marks a final step that follows from a moderator's command, which did not ask about it.
	errUnconfirmed = errors.New("it needs a moderator's yes, which `fedigate mod` asks for")
)

// ability returns the operation that a server would use for an action.
func ability(d *backend.Driver, entry *ledger.Entry) (op backend.Op, can backend.Ability, ok bool) {
	for _, op := range entry.Ops() {
		if can, ok := d.Can[op]; ok {
			return op, can, true
		}
	}
	return "", can, false
}

// whyIrreversible says why the server could not undo an action, or "" if it could. This is the only
// place that decides it: for allow_irreversible, for questions to moderators, and for undo.
func (e *enforcer) whyIrreversible(ctx context.Context, server *drivers.Server, entry *ledger.Entry) (why string, err error) {
	op, can, ok := ability(&server.Driver, entry)
	if can.Limited {
		return whyRemovalIrreversible(ctx, server, entry)
	}
	if !ok || !can.Destroys(entry.Duration, e.config().Server.Owns(entry.Host)) {
		return "", nil
	}
	return fmt.Sprintf("%q is final on %s%s", op, server.Name, caveat(can)), nil
}

// whyRemovalIrreversible is whyIrreversible for a server that can restore only some items. If the
// server does not have the item yet, the question is asked again once it is found.
func whyRemovalIrreversible(ctx context.Context, server *drivers.Server, entry *ledger.Entry) (string, error) {
	p, err := server.Reversibility(ctx, cmp.Or(entry.Call.Item, backend.Item{URL: entry.Item}))
	if errors.Is(err, backend.ErrUnknown) {
		return "", nil
	}
	if err != nil || p.WhyFinal == "" {
		return "", err
	}
	return fmt.Sprintf("this removal is final on %s (%s)", server.Name, p.WhyFinal), nil
}

// undoLimitNote tells a moderator of the limits on undoing a removal that has been made.
func undoLimitNote(p backend.Reversibility) string {
	if p.WhyFinal != "" {
		return "it may not come back: " + p.WhyFinal
	}
	if !p.Until.IsZero() {
		return "can be undone until " + p.Until.UTC().Format(time.RFC3339)
	}
	return ""
}

func caveat(can backend.Ability) string {
	if can.Caveat == "" {
		return ""
	}
	return " (" + can.Caveat + ")"
}

// checkTerm returns an error that wraps errCannotLift if an action has an end that the server cannot honour.
func (e *enforcer) checkTerm(d *backend.Driver, entry *ledger.Entry) error {
	_, can, ok := ability(d, entry)
	if !ok || entry.Duration == 0 || can.CanLift(entry.Duration, e.config().Server.Owns(entry.Host)) {
		return nil
	}
	return fmt.Errorf("it is to end after %s, but %s %w%s", span.Format(entry.Duration), d.Name, errCannotLift, caveat(can))
}

// gateEnforces reports whether an action stops deliveries. The server's own users send none.
func (e *enforcer) gateEnforces(entry *ledger.Entry) bool {
	return entry.Spec().BlocksDeliveries && !e.config().Server.Owns(entry.Host)
}

// checkAllowed returns nil if the server can do an action, and the action is either reversible or has
// the consent that it needs.
func (e *enforcer) checkAllowed(ctx context.Context, server *drivers.Server, entry *ledger.Entry) error {
	if err := drivers.Allowed(server.Driver, entry.Ops(), true); err != nil {
		return err
	}
	op, can, _ := ability(&server.Driver, entry)
	if entry.Name == action.Restore && can.Final {
		return fmt.Errorf("%s cannot take %q back: %w", server.Name, op, backend.ErrUnsupported)
	}
	err := e.checkTerm(&server.Driver, entry)
	if err != nil && entry.Name == action.Ban && !e.gateEnforces(entry) {
		return fmt.Errorf("%w, and %s", err, ownUsers)
	} else if err != nil {
		return err
	}
	// allow_irreversible applies only to rules. A moderator is asked each time.
	byHand := entry.Rule == ledger.ByHand
	if entry.Confirmed || entry.Name.Reverses() != "" || !byHand && e.config().AllowIrreversible {
		return nil
	}
	why, err := e.whyIrreversible(ctx, server, entry)
	switch {
	case why == "" || err != nil:
		return err
	case byHand:
		return fmt.Errorf("%s, so %w", why, errUnconfirmed)
	}
	return fmt.Errorf("%s, so %w", why, drivers.ErrIrreversible)
}

// staysAtGate reports whether an action goes on without the server, after checkAllowed has returned
// err.
func (e *enforcer) staysAtGate(entry *ledger.Entry, err error) bool {
	if errors.Is(err, backend.ErrUnsupported) {
		return entry.Spec().WorksWithoutBackend
	}
	return e.gateEnforces(entry) && (errors.Is(err, errCannotLift) || errors.Is(err, errUnconfirmed))
}

// noteGateOnly records that an action is not sent to the server. why is nil if the rule or the
// moderator asked for that.
func (e *enforcer) noteGateOnly(entry *ledger.Entry, why error) {
	entry.Note = "at the gate only"
	if why != nil {
		entry.Note += ": " + why.Error()
	}
	if entry.RemoveAll {
		entry.Note += "; no posts were removed"
	}
	if e.gateEnforces(entry) {
		entry.Detail = ledger.AtGateOnly
	}
}

// whyAnyPartIrreversible is whyIrreversible for everything that an action would send to the server,
// including the removals after a ban.
func (e *enforcer) whyAnyPartIrreversible(ctx context.Context, server *drivers.Server, entry *ledger.Entry) (string, error) {
	keptFromServer := entry.GateOnly || errors.Is(e.checkTerm(&server.Driver, entry), errCannotLift)
	if entry.Name.Reverses() != "" || keptFromServer {
		return "", nil
	}
	why, err := e.whyIrreversible(ctx, server, entry)
	if why != "" || err != nil || !entry.RemoveAll || server.Can[backend.Ban].Hides {
		return why, err
	}
	if can := server.Can[backend.Remove]; can.Limited {
		return fmt.Sprintf("its posts are to be removed, and that may be final on %s%s", server.Name, caveat(can)), nil
	}
	why, err = e.whyIrreversible(ctx, server, &ledger.Entry{Request: action.Request{Name: action.Remove}, Subject: entry.Subject})
	if why != "" {
		why = "its posts are to be removed, and " + why
	}
	return why, err
}

// ask returns a *ledger.Question if one of the entries is final.
func (e *enforcer) ask(ctx context.Context, server *drivers.Server, entries ...*ledger.Entry) error {
	var final []*ledger.Entry
	var reasons []string
	for _, entry := range entries {
		why, err := e.whyAnyPartIrreversible(ctx, server, entry)
		if err != nil {
			return err
		}
		if why != "" {
			final, reasons = append(final, entry), append(reasons, why)
		}
	}
	if len(final) == 0 {
		return nil
	}
	first := final[0]
	what := fmt.Sprintf("%s %q", first.Name, first.Object())
	if len(final) > 1 {
		what = fmt.Sprintf("carry out %d such actions", len(final))
	} else if first.Target() == action.Author {
		what = fmt.Sprintf("%s the account %q", first.Name, first.Author)
	}
	const maxReasons = 3
	slices.Sort(reasons)
	reasons = slices.Compact(reasons)
	return &ledger.Question{
		Text: fmt.Sprintf("Careful: %s. Your server cannot undo this. Really %s?",
			strings.Join(reasons[:min(len(reasons), maxReasons)], "; "), what),
		GateOnly: first.State == "" && !first.RemoveAll && e.gateEnforces(first),
	}
}

// askBeforeApproveOrRetry returns a *ledger.Question if approving or retrying would set off something final.
func (e *enforcer) askBeforeApproveOrRetry(ctx context.Context, c ledger.Command) error {
	state := map[ledger.Verb]ledger.State{ledger.Approve: ledger.Waiting, ledger.Retry: ledger.Failed}[c.Verb]
	var entries []*ledger.Entry
	for _, id := range c.IDs {
		family, err := ledger.Family(ctx, e.src.Store, id)
		if err != nil {
			return err
		}
		for _, entry := range family {
			permitted := entry.Confirmed || entry.Rule != ledger.ByHand && e.config().AllowIrreversible
			if entry.State == state && permitted && !entry.Reversing && e.laneOf(entry) == backendLane {
				entries = append(entries, entry)
			}
		}
	}
	if len(entries) == 0 {
		return nil
	}
	server, err := e.server(ctx)
	if err != nil {
		return &ledger.Question{Text: "Your server does not answer, so it is unknown whether it could undo this. Really go on?"}
	}
	return e.ask(ctx, server, entries...)
}
