// Package watch has the rules judge what does not pass an inbox: local posts, sign-ups, reports,
// and the posts that the server fetches by itself. It follows the backend's feeds with stored
// cursors (poll.go), reads recent items again to find edits (edits.go), and takes webhooks
// (webhook.go). All three lead to Watcher.judge. Start reading at Watcher.Round.
//
// An entry's decision is stored first, then its fingerprint, and then the feed's cursor. So a crash
// can have an entry judged twice, but never skipped. The log and the actions recognise the repeat.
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
	// alertAfter is how long a feed may fail before the admin is told.
	alertAfter = 5 * time.Minute
	// maxPause bounds the wait after a failure.
	maxPause = 5 * time.Minute
)

// Gate is what a Watcher passes its findings to.
type Gate interface {
	// Config returns the configuration in force.
	Config() *config.Config
	// Watched judges an Event as of a time, and records the decision with its actions.
	Watched(ctx context.Context, ev *inspect.Event, at time.Time) error
	// Restored records that a removed item was put back. by names the moderator, and is empty if the gate did it.
	Restored(ctx context.Context, item ledger.Subject, by string, at time.Time) error
}

// Deps is what a Watcher needs beside the Gate.
type Deps struct {
	Store    store.Store
	Now      func() time.Time
	Log      *slog.Logger
	Problems *problem.Board
	// Backend is nil without a [backend] table, and then nothing is watched.
	Backend *drivers.Connection
}

// Watcher follows the backend's feeds and takes its webhooks. It is safe for concurrent use.
type Watcher struct {
	src  Deps
	gate Gate
	// feeds is used only by Run and Round, so it needs no lock.
	feeds map[backend.Op]*feedState
	// judging keeps a webhook and a poll from both treating the same entry as new.
	judging sync.Mutex
}

// feedState is the state of a feed that is kept in memory only.
type feedState struct {
	edits editSearch
	// failingSince is when the failures began, and retryAt is when to try again.
	failingSince, retryAt time.Time
	// tries counts the failures of single entries. It is cleared once the feed has been read without an error.
	tries map[string]int
	// isForgotten is set once the cursor of a feed that no rule needs has been deleted.
	isForgotten bool
}

// New returns a Watcher that follows whatever configuration is in force.
func New(sources Deps, gate Gate) *Watcher {
	w := &Watcher{src: sources, gate: gate, feeds: map[backend.Op]*feedState{}}
	for _, feed := range backend.Feeds() {
		w.feeds[feed] = &feedState{}
	}
	return w
}

// Run polls until ctx ends. If several gates share a store, only the leader polls.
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
		if w.src.Now().Before(p.retryAt) || ctx.Err() != nil {
			continue
		}
		if !isFeedNeeded(cfg, feed) {
			// The cursor is deleted, or a rule that is added later would judge all that came in between.
			p.isForgotten = p.isForgotten || w.deleteCursor(ctx, feed) == nil
			continue
		}
		p.isForgotten = false
		var err error
		bug := panics.Contain(w.src.Log, "reading a feed failed", func() { err = w.readFeed(ctx, cfg, feed, p) }, "feed", feed)
		if ctx.Err() == nil {
			w.recordResult(feed, p, cmp.Or(bug, err))
		}
	}
}

// isFeedNeeded reports whether any rule could be about a feed's entries.
func isFeedNeeded(cfg *config.Config, feed backend.Op) bool {
	if !cfg.Watches() {
		return false
	}
	switch feed {
	case backend.Posts: // on some servers this feed has the replies too
		return cfg.Policy.Judges(inspect.KindPost) || cfg.Policy.Judges(inspect.KindComment)
	case backend.Comments:
		return cfg.Policy.Judges(inspect.KindComment)
	case backend.Communities:
		return cfg.Policy.Judges(inspect.KindCommunity)
	case backend.Signups:
		return cfg.Policy.Judges(inspect.KindSignup)
	case backend.Reports:
		return cfg.Policy.Judges(inspect.KindReport)
	default:
		return feed == backend.Restorations
	}
}

// readFeed judges a feed's new entries, and then looks for edits. It does nothing if the backend lacks the feed.
func (w *Watcher) readFeed(ctx context.Context, cfg *config.Config, feed backend.Op, p *feedState) error {
	server, err := w.src.Backend.Server(ctx)
	if err != nil || drivers.Allowed(server.Driver, []backend.Op{feed}, true) != nil {
		return err
	}
	since, err := w.poll(ctx, cfg, server, feed)
	if errors.Is(err, backend.ErrUnsupported) { // an older release of the server lacks the feed
		return nil
	}
	if err != nil || !checksEdits(cfg, feed) {
		return err
	}
	return w.reread(ctx, cfg, server, feed, &p.edits, since)
}

// recordResult backs off from a feed that fails, and tells the admin if that lasts.
func (w *Watcher) recordResult(feed backend.Op, p *feedState, err error) {
	now := w.src.Now()
	if err == nil {
		if !p.failingSince.IsZero() {
			w.src.Log.Info("the feed can be read again", "feed", string(feed))
			w.src.Problems.Clear(string(feed))
		}
		p.failingSince, p.tries = time.Time{}, nil
		return
	}
	if p.failingSince.IsZero() {
		p.failingSince = now
		w.src.Log.Warn("cannot read a feed; it goes on where it stopped", "feed", string(feed), "error", err)
	}
	failure, _ := errors.AsType[*api.Failure](err)
	pause := now.Sub(p.failingSince) / 2
	if failure != nil {
		pause = max(pause, failure.RetryAfter)
	}
	p.retryAt = now.Add(min(pause, maxPause))
	if now.Sub(p.failingSince) >= alertAfter || failure != nil && failure.Kind == api.Unauthorized {
		w.src.Problems.Raise(problem.Report{
			Key: string(feed), Severity: alert.Warning, Title: "The gate cannot " + string(feed) + " on your server",
			Detail: err.Error(), Flaps: true,
			Fix: "It keeps trying, and will go on where it stopped. fedigate doctor checks the token and its rights.",
		})
	}
}
