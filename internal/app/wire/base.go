// Package wire is the one place where the gate's parts are built and connected. `serve`
// uses it, and so do the commands that work without a running gate. Each part lists what
// it needs in a struct named Deps, and gets nothing else.
//
// There are two steps, because compiling the rules already needs the store and the look-ups:
//
//  1. Open returns a Base: the look-ups, and the counters that all parts share.
//  2. Base.Build takes the compiled configuration, and returns the Parts that judge and act.
package wire

import (
	"context"
	"log/slog"
	"time"

	"fedigate/internal/config"
	"fedigate/internal/facts"
	"fedigate/internal/gate"
	"fedigate/internal/moderation/replay"
	"fedigate/internal/record/alert"
	"fedigate/internal/record/metrics"
	"fedigate/internal/record/problem"
	"fedigate/internal/record/stats"
	"fedigate/internal/store"
	"fedigate/internal/web/fetch"
	"fedigate/nodeinfo"
)

// Options is what Open needs beside the settings.
type Options struct {
	Store store.Store
	Now   func() time.Time
	// IsCommand is set for a command that runs without a gate. That does not start the clock of known_for.
	IsCommand bool
	// Log may be nil, and then nothing is logged.
	Log *slog.Logger
	// InstanceChanged is called when the facts of another server are new or have changed. It may be nil.
	InstanceChanged func(host string, info *nodeinfo.Info)
}

// Base is everything that does not depend on the rules. It outlives reloads.
type Base struct {
	Store    store.Store
	Now      func() time.Time
	Log      *slog.Logger
	Metrics  *metrics.Metrics
	Problems *problem.Board
	Stats    *stats.Counter
	Facts    *facts.Sources

	domain string
}

// Open builds a Base. It contacts nobody.
func Open(ctx context.Context, settings *config.Settings, o Options) (*Base, error) {
	b := &Base{
		Store:    o.Store,
		Now:      o.Now,
		Log:      o.Log,
		Metrics:  metrics.New(),
		Problems: problem.NewBoard(),
		Stats:    stats.New(o.Store, o.Now),
		domain:   settings.Server.Domain,
	}
	if b.Log == nil {
		b.Log = slog.New(slog.DiscardHandler)
	}

	sources, err := facts.Open(ctx, settings, facts.Options{
		Store:            b.Store,
		Now:              b.Now,
		Log:              b.Log,
		IsCommand:        o.IsCommand,
		Fetched:          func(o fetch.Outcome) { b.Metrics.Fetches.WithLabelValues(o.String()).Inc() },
		ListFailed:       b.Problems.ListFailed,
		InstanceChanged:  o.InstanceChanged,
		ClassifierHealth: b.Problems.ClassifierHealth,
	})
	if err != nil {
		return nil, err
	}
	b.Facts = sources
	return b, nil
}

// OpenReadOnly builds a Base that can look things up as the gate would, but changes and logs nothing.
func OpenReadOnly(ctx context.Context, settings *config.Settings, s store.Reader, now func() time.Time) (*Base, error) {
	return Open(ctx, settings, Options{Store: store.ReadOnly(s), Now: now})
}

// Close ends the look-ups under way. It leaves the store open.
func (b *Base) Close() { b.Facts.Close() }

// JudgeDeps returns what the gate needs to judge a delivery without recording it.
func (b *Base) JudgeDeps() gate.JudgeDeps {
	return gate.JudgeDeps{
		Near:       store.Near(b.Store),
		Now:        b.Now,
		Log:        b.Log,
		Marks:      b.Facts.Marks,
		Objects:    b.Facts.Objects,
		Identities: b.Facts.Identities,
		Backend:    b.Facts.Backend,
		Upstream:   b.Facts.Upstream,
		Callers:    b.Facts.Callers,
	}
}

// ReplayDeps returns what a replay of recent deliveries needs.
func (b *Base) ReplayDeps() replay.Deps {
	return replay.Deps{Store: b.Store, Now: b.Now, Facts: b.Facts}
}

// ChannelEnv returns what the alert channels are opened with.
func (b *Base) ChannelEnv() alert.Env {
	return alert.Env{
		Transport: b.Facts.Configured,
		Now:       b.Now,
		Log:       b.Log,
		Domain:    b.domain,
		Store:     b.Store,
		Backend:   b.Facts.Backend,
	}
}
