package mod

import (
	"context"
	"fmt"
	"strings"

	"fedigate/internal/moderation/held"
	"fedigate/internal/record/ledger"
)

// Earlier releases have one route on the control socket for each family of commands. The command
// line and the running gate are of different releases between an upgrade and the next restart,
// so this file translates in both directions.

// RunLedgerCommand carries out what an older command line asks about actions.
// It returns a Question as the error, as a ledger.Applier does.
func (run Runner) RunLedgerCommand(ctx context.Context, c ledger.Command) ([]string, error) {
	order := Order{By: c.By, Confirmed: c.Confirmed}
	switch c.Verb {
	case ledger.Undo, ledger.Approve, ledger.Retry:
		order.Command, order.IDs, order.Pardons = Name(c.Verb), c.IDs, c.Pardons
	case ledger.Ban, ledger.Defederate:
		if len(c.IDs) != 1 {
			return nil, fmt.Errorf("%s takes one name, not %d", c.Verb, len(c.IDs))
		}
		order.Command, order.Target = BanAuthor, c.IDs[0]
		if c.Verb == ledger.Defederate {
			order.Command = BanServer
		}
		if c.Term != 0 {
			order.Set(OptDuration, fmt.Sprintf("%dms", c.Term.Milliseconds()))
		}
		order.Switch(OptGateOnly, c.GateOnly)
	default:
		return nil, fmt.Errorf("unknown command %.40q", c.Verb)
	}

	outcome, err := run(ctx, order)
	if outcome.Question != "" {
		return nil, &ledger.Question{Text: outcome.Question, GateOnly: outcome.GateOnly}
	}
	return outcome.Actions, err
}

// RunQueueCommand carries out what an older command line asks about the review queue.
func (run Runner) RunQueueCommand(ctx context.Context, c held.Command) ([]string, error) {
	order := Order{Command: Name(c.Verb), IDs: c.IDs, Filter: c.Filter, By: c.By}
	if !order.isAboutQueue() {
		return nil, fmt.Errorf("unknown command %.40q", c.Verb)
	}
	order.Switch(OptTrust, c.Trust)
	outcome, err := run(ctx, order)
	return outcome.Items, err
}

func (o *Order) isAboutQueue() bool {
	return o.Command == Release || o.Command == Discard || o.Command == Distrust
}

// OlderGate is the routes of a gate that has no single route for Orders.
type OlderGate struct {
	// Mod takes the commands under `fedigate mod`, and Held those about the review queue.
	Mod  Runner
	Held held.Reviewer
	// Unsupported is the error for any other command. Such a gate has a route for bans too, but
	// ignores "gate-only" there, and does not ask before what cannot be undone.
	Unsupported error
}

// Do is a Runner.
func (g OlderGate) Do(ctx context.Context, o Order) (Outcome, error) {
	if o.isAboutQueue() {
		items, err := g.Held(ctx, o.queueCommand(held.Verb(o.Command)))
		return Outcome{Items: items}, err
	}
	if c, _ := Lookup(o.Command); strings.HasPrefix(c.Words, "mod ") {
		return g.Mod(ctx, o)
	}
	return Outcome{}, g.Unsupported
}
