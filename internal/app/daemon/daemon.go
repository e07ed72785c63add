// Package daemon runs a gate: it opens the store, has package wire build the parts, and starts the
// listeners and the background loops. Start reading at Start.
package daemon

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"fedigate/internal/app/wire"
	"fedigate/internal/base/buildinfo"
	"fedigate/internal/config"
	"fedigate/internal/gate"
	"fedigate/internal/gate/probe"
	"fedigate/internal/record/metrics"
	"fedigate/internal/store"
	"fedigate/internal/store/backup"
	"fedigate/internal/store/openstore"
	"fedigate/internal/store/replica"
	"fedigate/nodeinfo"
	"fedigate/proxy"
)

// shutdownGrace is how long requests under way may take to finish.
const shutdownGrace = 20 * time.Second

// Daemon is a running gate.
type Daemon struct {
	path  string
	now   func() time.Time
	log   *slog.Logger
	level slog.LevelVar

	store openstore.Store
	base  *wire.Base
	parts *wire.Parts
	// gate is parts.Gate, for look-ups that end while the parts are still being built.
	gate atomic.Pointer[gate.Gate]
	addr net.Addr

	witness  *probe.Witness
	restores chan backup.Staged
	// adminAddr is nil without an admin listener.
	adminAddr net.Addr

	// ctx ends the background loops; stopLists ends those of the lists in force.
	ctx       context.Context
	loops     sync.WaitGroup
	reloading sync.Mutex
	stopLists context.CancelFunc

	failed chan error
	// closers is called by Close, from the last to the first.
	closers []func() error
}

// Start runs the gate that the file at path describes, and returns once it listens.
func Start(ctx context.Context, path string, logTo io.Writer, now func() time.Time) (*Daemon, error) {
	draft := config.Read(path)
	settings, err := draft.Settings()
	if err != nil {
		return nil, err
	}
	d := &Daemon{path: path, now: now, failed: make(chan error, 1)}
	d.level.Set(settings.Log.Level)
	options := &slog.HandlerOptions{Level: &d.level}
	d.log = slog.New(slog.NewTextHandler(logTo, options))
	if settings.Log.JSON {
		d.log = slog.New(slog.NewJSONHandler(logTo, options))
	}
	if err := d.start(ctx, draft, settings); err != nil {
		return nil, errors.Join(err, d.Close())
	}
	return d, nil
}

func (d *Daemon) start(ctx context.Context, draft *config.Draft, settings *config.Settings) error {
	if err := d.open(ctx, settings); err != nil {
		return err
	}
	d.witness, d.restores = probe.New(d.base.Store, d.now), make(chan backup.Staged)
	cfg, err := draft.Compile(ctx, d.base.Facts.Env())
	if err != nil {
		return err
	}
	d.parts, err = d.base.Build(ctx, cfg)
	if err != nil {
		return err
	}
	d.gate.Store(d.parts.Gate)
	d.onClose(d.parts.Close)
	d.base.Metrics.WatchLists(d.listStatus)

	var stop context.CancelFunc
	d.ctx, stop = context.WithCancel(context.Background())
	d.onClose(func() {
		stop()
		d.loops.Wait()
	})
	d.applyConfig(cfg)
	d.contain(d.train) // now, so that the first delivery has a model
	d.loops.Go(d.keepTraining)
	d.loops.Go(d.upkeep)
	d.loops.Go(d.watchStore)
	d.loops.Go(d.watchPauses)
	d.loops.Go(d.watchWaves)
	d.loops.Go(d.keepTally) // also without an admin listener, as another gate's console may show it
	d.loops.Go(func() { d.parts.Enforcer.Run(d.ctx) })
	d.loops.Go(func() { d.parts.Held.Run(d.ctx) })
	d.loops.Go(func() { d.parts.Watcher.Run(d.ctx) })
	d.loops.Go(func() { d.parts.Notifier.Run(d.ctx) })

	// The admin listener comes last, so that /healthz means that all is up.
	for _, listen := range []func(*config.Settings) error{d.serveControl, d.serveProxy, d.serveAdmin} {
		if err := listen(settings); err != nil {
			return err
		}
	}
	if shared, ok := d.store.(*replica.Replica); ok {
		d.join(shared, settings)
	}
	d.log.Info("listening", "address", d.addr.String(), "upstream", settings.Server.Upstream, "domain", settings.Server.Domain,
		"mode", mode(settings), "policy", cfg.Summary(), "version", buildinfo.Version())
	return nil
}

func mode(s *config.Settings) string {
	if s.Server.Observe {
		return "observe"
	}
	return "enforce"
}

// open opens the store and the look-ups.
func (d *Daemon) open(ctx context.Context, settings *config.Settings) (err error) {
	d.store, err = openstore.ForGate(ctx, settings.StoreLocation(), d.now, d.log)
	if err != nil {
		return err
	}
	d.closers = append(d.closers, d.store.Close)
	d.base, err = wire.Open(ctx, settings, wire.Options{
		Store: d.store, Now: d.now, Log: d.log,
		InstanceChanged: func(host string, _ *nodeinfo.Info) {
			if g := d.gate.Load(); g != nil {
				g.InstanceChanged(host)
			}
		},
	})
	if err == nil {
		d.onClose(d.base.Close)
	} else if errors.Is(err, store.ErrAway) {
		err = fmt.Errorf("store.redis: a gate's first start needs Redis: %w", err)
	}
	return err
}

func (d *Daemon) serveProxy(s *config.Settings) error {
	server, err := proxy.New(proxy.Options{
		Upstream: s.Server.Upstream, Gate: d.witness.Watch(d.parts.Gate.Guarded()), TrustedProxies: s.Server.TrustedProxies,
		MaxBody: s.Server.MaxBody, UpstreamTimeout: s.Server.UpstreamTimeout, Log: d.log,
		Intercept: d.witness.WatchWrites(d.parts.Gate.Intercept),
	})
	if err != nil {
		return fmt.Errorf("server.upstream: %w", err)
	}
	l, err := proxy.Listen(s.Server.Listen)
	if err != nil {
		return fmt.Errorf("server.listen: %w", err)
	}
	d.addr = l.Addr()
	d.serve(func() error { return server.Serve(l) })
	d.onClose(func() {
		ctx, cancel := context.WithTimeout(context.Background(), shutdownGrace)
		defer cancel()
		if err := server.Shutdown(ctx); err != nil {
			d.log.Warn("some requests were cut off", "after", shutdownGrace)
		}
	})
	return nil
}

// serve runs a listener in the background, and passes its error to Failed.
func (d *Daemon) serve(run func() error) {
	go func() {
		if err := run(); err != nil {
			select {
			case d.failed <- err:
			default:
			}
		}
	}()
}

func (d *Daemon) onClose(do func()) {
	d.closers = append(d.closers, func() error { do(); return nil })
}

// Addr returns the address that deliveries go to.
func (d *Daemon) Addr() net.Addr { return d.addr }

// Failed yields an error if a listener breaks.
func (d *Daemon) Failed() <-chan error { return d.failed }

// Restores yields each store that the `restore` command has uploaded. Pass it to Restore.
func (d *Daemon) Restores() <-chan backup.Staged { return d.restores }

// Close lets the requests under way finish, and then stops everything.
func (d *Daemon) Close() error {
	var errs []error
	for i := len(d.closers) - 1; i >= 0; i-- {
		errs = append(errs, d.closers[i]())
	}
	d.closers = nil
	if d.addr != nil {
		d.log.Info("stopped")
	}
	return errors.Join(errs...)
}

// listStatus gives the state of the lists in force, for the metrics.
func (d *Daemon) listStatus() (all []metrics.ListStatus) {
	for _, s := range d.parts.Config().Lists.Status() {
		all = append(all, metrics.ListStatus{Name: s.Name, Kind: s.Kind.String(), Entries: s.Entries, Failed: s.Err != nil})
	}
	return all
}
