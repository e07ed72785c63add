package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/user"
	"time"

	"fedigate/internal/app/daemon"
	"fedigate/internal/app/wire"
	"fedigate/internal/base/clip"
	"fedigate/internal/moderation/explain"
	"fedigate/internal/moderation/mod"
	"fedigate/internal/record/ledger"
	"fedigate/internal/store"
)

// settleTime is how long a command waits for the services to follow.
const settleTime = 20 * time.Second

// give has a moderator's command carried out. It prints what became of each action, and returns their number.
// A script cannot answer a question, and its input may be a list that it is looping over. So without a
// terminal nothing is read: a ban stays at the gate, and what a rule had the opt-in for goes ahead.
func (a *app) give(ctx context.Context, c ledger.Command) (n int, err error) {
	c.By = moderator()
	own := func(g *wire.Parts) (asker[ledger.Command, ledger.Answer], work) {
		return ledger.Applier(g.Enforcer.Apply).Answer, g.Enforcer.Drain
	}
	err = through(ctx, a, daemon.Command, own, func(apply asker[ledger.Command, ledger.Answer], s store.Reader, drain work) error {
		answer, err := apply(ctx, c)
		if q := answer.Question; err == nil && q != nil {
			switch {
			case isTerminal(a.in):
				if err := a.confirm(ctx, q.Text, q.GateOnly); err != nil {
					return err
				}
				c.Confirmed = true
			case c.Verb == ledger.Ban:
				fmt.Fprintln(a.err, clip.Line(q.Text), "\nThere is no terminal to ask, so the ban is at the gate only. --yes bans on your server too.")
				c.GateOnly = true
			default:
				c.Confirmed = true
			}
			answer, err = apply(ctx, c)
		}
		n = len(answer.Changed)
		if err != nil {
			return err
		}
		entries, err := a.tried(ctx, s, answer.Changed, drain)
		a.printActions(entries)
		return err
	})
	return n, err
}

// confirm asks before something final, and returns an error unless the answer is yes.
func (a *app) confirm(ctx context.Context, question string, gateOnly bool) error {
	switch {
	case a.agrees(ctx, clip.Line(question)):
		return nil
	case gateOnly:
		return errors.New("nothing was done; --yes does it without asking, and --gate-only changes nothing on your server")
	}
	return errors.New("nothing was done; --yes does it without asking")
}

func (a *app) printActions(entries []*ledger.Entry) {
	for _, entry := range entries {
		fmt.Fprintln(a.out, explain.Action(entry))
	}
}

func moderator() string {
	if name := os.Getenv("SUDO_USER"); name != "" {
		return name
	}
	u, err := user.Current()
	if err == nil && u.Username != "" {
		return u.Username
	}
	return fmt.Sprint("uid ", os.Getuid())
}

// tried returns the actions once each has been tried. Its patience runs from the last to end.
func (a *app) tried(ctx context.Context, s store.Reader, ids []string, drain work) (mod.Result, error) {
	stalled, deadline := false, a.now().Add(settleTime)
	result, err := mod.Collect(ids, func(id string) (*ledger.Entry, error) {
		patience, cancel := context.WithDeadline(ctx, deadline)
		defer cancel()
		entry, err := mod.Await(ctx, patience, s, id, drain)
		stalled = stalled || err != nil || entry.Busy()
		if !stalled {
			deadline = a.now().Add(settleTime)
		}
		return entry, err
	})
	if n := result.Busy(); n > 0 {
		fmt.Fprintf(a.err, "%d still queued: the gate goes on with them while it runs; see `fedigate actions`.\n", n)
	}
	return result, cmp.Or(err, result.Err())
}
