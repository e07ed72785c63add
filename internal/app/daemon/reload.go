package daemon

import (
	"context"
	"errors"
	"runtime/debug"
	"strings"

	"fedigate/internal/base/tomldoc"
	"fedigate/internal/config"
	"fedigate/internal/moderation/replay"
	"fedigate/internal/record/problem"
)

// Reloaded describes a configuration that has just come into force. Its JSON form goes over the control socket.
type Reloaded struct {
	Path, Policy, Mode string
	Warnings           []string
	// NeedRestart lists the changed keys that keep their old values.
	NeedRestart []string
}

// Reload reads the configuration again. The new one is built and tested in full
// before it replaces the old, which stays in force if anything is wrong.
func (d *Daemon) Reload(ctx context.Context) error {
	_, err := d.reload(ctx)
	return err
}

func (d *Daemon) reload(ctx context.Context) (Reloaded, error) {
	d.reloading.Lock()
	defer d.reloading.Unlock()
	running, env := d.parts.Config(), d.base.Facts.Env()
	env.Lists.Previous = running.Lists
	cfg, err := config.Read(d.path).Compile(ctx, env)
	if err != nil {
		d.base.Metrics.ReloadOK.Set(0)
		d.base.Problems.ReloadFailed(err)
		problems, _ := errors.AsType[tomldoc.Problems](err)
		for _, p := range problems {
			d.log.Error("config error", "at", p.Pos.String(), "error", p.Message)
		}
		d.log.Error("reload failed; the old configuration stays in force")
		return Reloaded{}, err
	}
	fixed := cfg.KeepFixed(running.Settings)
	if len(fixed) > 0 {
		d.log.Warn("these keys need a restart, and keep their old values until then", "keys", strings.Join(fixed, ", "))
	}
	d.parts.SetConfig(cfg)
	d.applyConfig(cfg)
	d.base.Metrics.ReloadOK.Set(1)
	d.base.Problems.Clear(problem.Reload)
	d.log.Info("reloaded", "mode", mode(cfg.Settings), "policy", cfg.Summary())

	result := Reloaded{Path: d.path, Policy: cfg.Summary(), Mode: mode(cfg.Settings), NeedRestart: fixed}
	for _, w := range cfg.Warnings {
		result.Warnings = append(result.Warnings, w.Pos.String()+": warning: "+w.Message)
	}
	return result, nil
}

// applyConfig applies a configuration that has just come into force: it sets the log level, restarts the refresh
// of the lists, and rechecks the held items.
func (d *Daemon) applyConfig(cfg *config.Config) {
	d.level.Set(cfg.Log.Level)
	d.loops.Go(debug.FreeOSMemory) // compiling leaves more garbage than it keeps
	for _, w := range cfg.Warnings {
		d.log.Warn("config warning", "at", w.Pos.String(), "warning", w.Message)
	}
	if d.stopLists != nil {
		d.stopLists()
	}
	ctx, stop := context.WithCancel(d.ctx)
	d.stopLists = stop
	d.loops.Go(func() { cfg.Lists.Run(ctx) })
	if cfg.Hold.ReleaseOnReload {
		d.loops.Go(func() { d.contain(func() { d.releaseUnmatched(ctx) }) })
	}
	if err := replay.Trim(ctx, d.store, cfg.Replay, d.now()); err != nil {
		d.log.Warn("cannot trim the sample for replay", "error", err)
	}
}

func (d *Daemon) releaseUnmatched(ctx context.Context) {
	err := d.parts.Gate.ReleaseUnmatched(ctx)
	if err != nil && ctx.Err() == nil {
		d.log.Warn("some held items were not released", "error", err)
	}
}
