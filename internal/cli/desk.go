package cli

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/user"
	"time"

	"fedigate/enforce"
	"fedigate/internal/config"
	"fedigate/internal/daemon"
	"fedigate/internal/desk"
	"fedigate/internal/explain"
	"fedigate/internal/facts"
	"fedigate/internal/ledger"
	"fedigate/internal/metrics"
	"fedigate/internal/store"
	"fedigate/internal/stores"
)

// settleTime is how long a command waits for the services to follow.
const settleTime = 20 * time.Second

// command has the running gate carry out a moderator's command, or does so itself if
// none is running. It prints what became of each action, and returns their number.
func (a *app) command(ctx context.Context, verb ledger.Verb, ids []string, pardons ...string) (int, error) {
	return a.give(ctx, ledger.Command{Verb: verb, IDs: ids, Pardons: pardons, By: moderator()})
}

func (a *app) give(ctx context.Context, c ledger.Command) (int, error) {
	reader, err := a.openStore(ctx)
	if err != nil {
		return 0, err
	}
	if apply := daemon.Actions.Via(reader); apply != nil {
		defer reader.Close()
		changed, err := apply(ctx, c)
		if err != nil {
			return 0, err
		}
		return len(changed), a.await(ctx, reader, changed, func(context.Context) {})
	}
	if err := reader.Close(); err != nil {
		return 0, err
	}
	return a.commandAlone(ctx, c)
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

// alone is what a command works with while no gate is running.
type alone struct {
	*facts.Sources
	config   func() *config.Config
	metrics  *metrics.Metrics
	enforcer ledger.Enforcer
}

// standIn opens the store in the gate's place, for as long as do runs.
func (a *app) standIn(ctx context.Context, do func(alone) error) (err error) {
	draft := config.Read(a.configPath)
	settings, err := draft.Settings()
	if err != nil {
		return err
	}
	s, err := stores.ForCommand(ctx, settings, a.now)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, s.Close()) }()
	g := alone{metrics: metrics.New()}
	if g.Sources, err = facts.Open(ctx, settings, facts.Options{Store: s, Now: a.now, Log: slog.New(slog.DiscardHandler)}); err != nil {
		return err
	}
	defer g.Close()
	cfg, err := draft.Compile(ctx, g.Env())
	if err != nil {
		return err
	}
	g.config = func() *config.Config { return cfg }
	if g.enforcer, err = enforce.New(ctx, g.Sources, g.config, g.metrics); err != nil {
		return err
	}
	return do(g)
}

func (a *app) commandAlone(ctx context.Context, c ledger.Command) (n int, err error) {
	err = a.standIn(ctx, func(g alone) error {
		changed, err := g.enforcer.Apply(ctx, c)
		if n = len(changed); err != nil {
			return err
		}
		return a.await(ctx, g.Store, changed, g.enforcer.Drain)
	})
	return n, err
}

// await waits until each action has been tried, calling work meanwhile, and prints them.
func (a *app) await(ctx context.Context, s store.Reader, ids []string, work func(context.Context)) error {
	entries, err := a.tried(ctx, s, ids, work)
	for _, entry := range entries {
		fmt.Fprintln(a.out, explain.Action(entry))
	}
	return err
}

// tried returns the actions once each has been tried. Its patience runs from the last to end.
func (a *app) tried(ctx context.Context, s store.Reader, ids []string, work func(context.Context)) (entries []*ledger.Entry, err error) {
	failed, pending, deadline := 0, 0, a.now().Add(settleTime)
	for _, id := range ids {
		patience, cancel := context.WithDeadline(ctx, deadline)
		entry, err := desk.Await(ctx, patience, s, id, work)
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
