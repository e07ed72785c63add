// Package watch has the rules judge what passes no inbox: local posts, sign-ups, reports,
// and whatever the server fetches by itself. It follows the backend's feeds with stored
// cursors, rereads recent items for edits, and takes webhooks.
//
// An entry's decision is recorded before its fingerprint, and that before the cursor. After
// a crash it may be judged again, which the log and the actions take for a repeat.
package watch

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"

	"fedigate/inspect"
	"fedigate/internal/backend"
	"fedigate/internal/backend/drivers"
	"fedigate/internal/base/panics"
	"fedigate/internal/config"
	"fedigate/internal/record/alert"
	"fedigate/internal/record/ledger"
	"fedigate/internal/record/problem"
	"fedigate/internal/store"
	"fedigate/internal/web/api"
)

const (
	// patience is how long a feed may fail before the admin is told.
	patience = 5 * time.Minute
	// longestPause bounds the wait after a failure.
	longestPause = 5 * time.Minute
)

// Gate judges and acts.
type Gate interface {
	// Config returns the configuration in force.
	Config() *config.Config
	// Watched judges an Event as of a time, and records the decision with its actions.
	Watched(ctx context.Context, ev *inspect.Event, at time.Time) error
	// Restored takes note of an item that was put back; by is empty if the gate did it.
	Restored(ctx context.Context, item ledger.Subject, by string, at time.Time) error
}

// Deps is what a Watcher needs beside the Gate.
type Deps struct {
	Store    store.Store
	Now      func() time.Time
	Log      *slog.Logger
	Troubles *problem.Board
	// Backend is nil without a [backend] table, and then nothing is watched.
	Backend *drivers.Connection
}

// Watcher is safe for concurrent use.
type Watcher struct {
	src  Deps
	gate Gate
	// feeds belongs to Run.
	feeds map[backend.Op]*progress
	// judging keeps a webhook and a poll from both taking an entry for new.
	judging sync.Mutex
}

// progress is what is not worth storing of a feed.
type progress struct {
	edits editSearch
	// failing is when the failures began, and resume when to try again.
	failing, resume time.Time
	// tries counts the failures of single entries, until the feed has been read.
	tries map[string]int
	// dropped is set once the cursor of a feed that no rule needs has been deleted.
	dropped bool
}

// New returns a Watcher that follows whatever configuration is in force.
func New(sources Deps, gate Gate) *Watcher {
	w := &Watcher{src: sources, gate: gate, feeds: map[backend.Op]*progress{}}
	for _, feed := range backend.Feeds() {
		w.feeds[feed] = &progress{}
	}
	return w
}

// Run polls until ctx ends. Of several gates, one does.
func (w *Watcher) Run(ctx context.Context) { store.Lead(ctx, w.src.Store, w.run) }

func (w *Watcher) run(ctx context.Context) {
	ctx = api.WithPriority(ctx, api.Background)
	for w.src.Backend != nil && ctx.Err() == nil {
		w.Round(ctx)
		select {
		case <-ctx.Done():
		case <-time.After(w.gate.Config().Watch.Every):
		}
	}
}

// Round reads each feed once.
func (w *Watcher) Round(ctx context.Context) {
	cfg := w.gate.Config()
	for _, feed := range backend.Feeds() {
		p := w.feeds[feed]
		if w.src.Now().Before(p.resume) || ctx.Err() != nil {
			continue
		}
		if !wanted(cfg, feed) {
			// Else a rule that comes later would be let loose on all that came meanwhile.
			p.dropped = p.dropped || w.forget(ctx, feed) == nil
			continue
		}
		p.dropped = false
		var err error
		bug := panics.Contain(w.src.Log, "reading a feed failed", func() { err = w.read(ctx, cfg, feed, p) }, "feed", feed)
		if ctx.Err() == nil {
			w.note(feed, p, cmp.Or(bug, err))
		}
	}
}

// wanted reports whether any rule could care about a feed.
func wanted(cfg *config.Config, feed backend.Op) bool {
	kinds := map[backend.Op][]inspect.Kind{
		backend.Posts: {inspect.KindPost, inspect.KindComment}, backend.Comments: {inspect.KindComment}, backend.Communities: {inspect.KindCommunity},
		backend.Signups: {inspect.KindSignup}, backend.Reports: {inspect.KindReport},
	}[feed]
	for _, kind := range kinds {
		if cfg.Policy.Judges(kind) {
			return cfg.Watches()
		}
	}
	return cfg.Watches() && feed == backend.Restorations
}

func (w *Watcher) read(ctx context.Context, cfg *config.Config, feed backend.Op, p *progress) error {
	server, err := w.src.Backend.Server(ctx)
	if err != nil || drivers.Allowed(server.Driver, []backend.Op{feed}, true) != nil {
		return err
	}
	since, err := w.poll(ctx, cfg, server, feed)
	if errors.Is(err, backend.ErrUnsupported) { // an older release lacks the feed
		return nil
	}
	if err != nil || !rereads(cfg, feed) {
		return err
	}
	return w.reread(ctx, cfg, server, feed, &p.edits, since)
}

// note backs off from a feed that fails, and tells the admin if that lasts.
func (w *Watcher) note(feed backend.Op, p *progress, err error) {
	now := w.src.Now()
	if err == nil {
		if !p.failing.IsZero() {
			w.src.Log.Info("the feed can be read again", "feed", string(feed))
			w.src.Troubles.Clear(string(feed))
		}
		p.failing, p.tries = time.Time{}, nil
		return
	}
	if p.failing.IsZero() {
		p.failing = now
		w.src.Log.Warn("cannot read a feed; it goes on where it stopped", "feed", string(feed), "error", err)
	}
	failure, _ := errors.AsType[*api.Failure](err)
	pause := now.Sub(p.failing) / 2
	if failure != nil {
		pause = max(pause, failure.RetryAfter)
	}
	p.resume = now.Add(min(pause, longestPause))
	if now.Sub(p.failing) >= patience || failure != nil && failure.Trouble == api.Unauthorized {
		w.src.Troubles.Raise(problem.Report{
			Key: string(feed), Severity: alert.Warning, Title: "The gate cannot " + string(feed) + " on your server", Detail: err.Error(), Flaps: true,
			Mend: "It keeps trying, and will go on where it stopped. fedigate doctor checks the token and its rights.",
		})
	}
}
