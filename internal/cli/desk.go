package cli

import (
	"context"
	"fmt"
	"os"
	"os/user"
	"time"

	"fedigate/internal/daemon"
	"fedigate/internal/desk"
	"fedigate/internal/explain"
	"fedigate/internal/gate"
	"fedigate/internal/ledger"
	"fedigate/internal/store"
)

// settleTime is how long a command waits for the services to follow.
const settleTime = 20 * time.Second

// give has a moderator's command carried out. It prints what became of each action, and returns their number.
func (a *app) give(ctx context.Context, c ledger.Command) (n int, err error) {
	c.By = moderator()
	own := func(g *gate.Gate) (asker[ledger.Command, []string], work) {
		return g.Enforcer().Apply, g.Enforcer().Drain
	}
	err = through(ctx, a, daemon.Actions, own, func(apply asker[ledger.Command, []string], s store.Reader, drain work) error {
		changed, err := apply(ctx, c)
		if n = len(changed); err != nil {
			return err
		}
		entries, err := a.tried(ctx, s, changed, drain)
		a.printActions(entries)
		return err
	})
	return n, err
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
	if u, err := user.Current(); err == nil && u.Username != "" {
		return u.Username
	}
	return fmt.Sprint("uid ", os.Getuid())
}

// tried returns the actions once each has been tried. Its patience runs from the last to end.
func (a *app) tried(ctx context.Context, s store.Reader, ids []string, drain work) (entries []*ledger.Entry, err error) {
	failed, pending, deadline := 0, 0, a.now().Add(settleTime)
	for _, id := range ids {
		patience, cancel := context.WithDeadline(ctx, deadline)
		entry, err := desk.Await(ctx, patience, s, id, drain)
		if cancel(); err != nil {
			return entries, err
		}
		if entries = append(entries, entry); entry.State == ledger.Failed {
			failed++
		} else if entry.Busy() {
			pending++
		} else if pending == 0 {
			deadline = a.now().Add(settleTime)
		}
	}
	if pending > 0 {
		fmt.Fprintf(a.err, "%d still queued: the gate goes on with them while it runs; see `fedigate actions`.\n", pending)
	}
	if failed > 0 {
		err = fmt.Errorf("%d of %d failed", failed, len(ids))
	}
	return entries, err
}
