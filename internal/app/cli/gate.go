package cli

import (
	"context"
	"errors"

	"fedigate/internal/app/daemon"
	"fedigate/internal/app/wire"
	"fedigate/internal/config"
	"fedigate/internal/moderation/mod"
	"fedigate/internal/moderation/scan"
	"fedigate/internal/store"
	"fedigate/internal/store/openstore"
)

// gateAccess is how a command changes things, whether or not a gate is running.
type gateAccess struct {
	store    store.Reader
	runOrder mod.Runner
	scanStep func(context.Context, scan.Request) (scan.Step, error)
	// drainActions and drainQueue do the background work that is due. They do nothing
	// if a gate is running, because that gate does the work itself.
	drainActions, drainQueue func(context.Context)
}

// withGate calls use with access to the running gate. If none is running, it builds a gate
// in this process, which listens nowhere.
func (a *app) withGate(ctx context.Context, use func(gateAccess) error) error {
	reader, err := a.openStore(ctx)
	if err != nil {
		return err
	}
	if runOrder := daemon.OrderRunner(reader); runOrder != nil {
		defer reader.Close()
		nothing := func(context.Context) {}
		return use(gateAccess{
			store: reader, runOrder: runOrder, scanStep: daemon.Scan.Via(reader), drainActions: nothing, drainQueue: nothing,
		})
	}
	if err := reader.Close(); err != nil {
		return err
	}

	return a.withOwnParts(ctx, func(parts *wire.Parts) error {
		return use(gateAccess{
			store: parts.Store, runOrder: parts.Commands.Do, scanStep: parts.Scanner.Next,
			drainActions: parts.Enforcer.Drain,
			drainQueue: func(ctx context.Context) {
				parts.Held.Drain(ctx)
				parts.Enforcer.Drain(ctx) // releasing a published item undoes its removal
			},
		})
	})
}

// withOwnParts opens the store for writing and builds a gate's parts on it, for as long as use runs.
func (a *app) withOwnParts(ctx context.Context, use func(*wire.Parts) error) (err error) {
	draft := config.Read(a.configPath)
	settings, err := draft.Settings()
	if err != nil {
		return err
	}
	if err := openstore.CreateIfSafe(settings.StoreLocation(), a.configPath, a.now); err != nil {
		return err
	}
	s, err := openstore.ForCommand(ctx, settings.StoreLocation(), a.now)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, s.Close()) }()

	base, err := wire.Open(ctx, settings, wire.Options{Store: s, Now: a.now, IsCommand: true})
	if err != nil {
		return err
	}
	defer base.Close()
	cfg, err := draft.Compile(ctx, base.Facts.Env())
	if err != nil {
		return err
	}
	parts, err := base.Build(ctx, cfg)
	if err != nil {
		return err
	}
	defer parts.Close()
	return use(parts)
}
