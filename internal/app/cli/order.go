package cli

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"os/user"
	"time"

	"fedigate/internal/base/clip"
	"fedigate/internal/moderation/explain"
	"fedigate/internal/moderation/mod"
	"fedigate/internal/record/ledger"
)

// actionTimeout is how long a command waits for the next action to be tried.
const actionTimeout = 20 * time.Second

// answerFunc deals with the Question of an Outcome. It changes the Order so that it can be
// given again, or returns an error to give up.
type answerFunc func(context.Context, mod.Outcome, *mod.Order) error

// send gives an Order to the gate, and gives it once more if the gate asks a question.
func (g gateAccess) send(ctx context.Context, order mod.Order, answer answerFunc) (mod.Outcome, error) {
	order.By = moderatorName()
	outcome, err := g.runOrder(ctx, order)
	if err != nil || outcome.Question == "" {
		return outcome, err
	}
	if err := answer(ctx, outcome, &order); err != nil {
		return mod.Outcome{}, err
	}
	return g.runOrder(ctx, order)
}

// answerFromInput is an answerFunc that reads the answer from standard input.
func (a *app) answerFromInput(ctx context.Context, outcome mod.Outcome, order *mod.Order) error {
	order.Confirmed = true
	return a.confirm(ctx, outcome.Question, outcome.GateOnly)
}

// answerFromTerminal is an answerFunc that reads nothing without a terminal: a script cannot answer, and
// its input may be a list that it is looping over. A ban then stays at the gate. Any other command goes
// ahead, because it is about a rule's action, for which the admin has opted in.
func (a *app) answerFromTerminal(ctx context.Context, outcome mod.Outcome, order *mod.Order) error {
	switch {
	case isTerminal(a.in):
		return a.answerFromInput(ctx, outcome, order)
	case order.Command == mod.BanAuthor:
		const notice = "\nThere is no terminal to ask, so the ban is at the gate only. --yes bans on your server too."
		fmt.Fprintln(a.err, clip.Line(outcome.Question), notice)
		order.Switch(mod.OptGateOnly, true)
	default:
		order.Confirmed = true
	}
	return nil
}

// runActionOrder carries out an Order, and prints what became of each action.
// It returns the number of actions that the Order changed.
func (a *app) runActionOrder(ctx context.Context, order mod.Order) (changed int, err error) {
	err = a.withGate(ctx, func(g gateAccess) error {
		outcome, err := g.send(ctx, order, a.answerFromTerminal)
		changed = len(outcome.Actions)
		if err != nil {
			return err
		}
		entries, err := a.awaitActions(ctx, g, outcome.Actions)
		a.printActions(entries)
		return err
	})
	return changed, err
}

// awaitActions returns the actions once each has been tried. The timeout starts again after each
// action, so that a long batch is followed to its end. Once one action has timed out, it waits no more.
func (a *app) awaitActions(ctx context.Context, g gateAccess, ids []string) (mod.Result, error) {
	isStalled := false
	deadline := a.now().Add(actionTimeout)
	result, err := mod.Collect(ids, func(id string) (*ledger.Entry, error) {
		waiting, cancel := context.WithDeadline(ctx, deadline)
		defer cancel()
		entry, err := mod.AwaitOne(ctx, waiting, g.store, id, g.drainActions)
		isStalled = isStalled || err != nil || entry.IsBusy()
		if !isStalled {
			deadline = a.now().Add(actionTimeout)
		}
		return entry, err
	})
	if n := result.Busy(); n > 0 {
		fmt.Fprintf(a.err, "%d still queued: the gate goes on with them while it runs; see `fedigate actions`.\n", n)
	}
	return result, cmp.Or(err, result.Err())
}

func (a *app) printActions(entries []*ledger.Entry) {
	for _, entry := range entries {
		fmt.Fprintln(a.out, explain.Action(entry))
	}
}

// moderatorName returns the name under which this user's commands are logged.
func moderatorName() string {
	if name := os.Getenv("SUDO_USER"); name != "" {
		return name
	}
	u, err := user.Current()
	if err == nil && u.Username != "" {
		return u.Username
	}
	return fmt.Sprint("uid ", os.Getuid())
}
