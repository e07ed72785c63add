package watch

import (
	"context"
	"errors"
	"time"

	"fedigate/internal/backend"
	"fedigate/internal/backend/drivers"
	"fedigate/internal/config"
	"fedigate/internal/record/alert"
	"fedigate/internal/record/problem"
	"fedigate/internal/store"
)

// maxBatches keeps one feed's backlog from holding up the others.
const maxBatches = 10

// cursor is the stored record of a feed.
type cursor struct {
	Cursor string `json:"cursor"`
	// Since is when the feed was first followed. Older entries are judged only by a scan, or after an edit.
	Since time.Time `json:"since"`
}

func (w *Watcher) deleteCursor(ctx context.Context, feed backend.Op) error {
	return w.src.Store.Write(ctx, store.Lazy, store.Change{Bucket: store.Cursors, Key: string(feed)})
}

// poll judges a feed's new entries, and moves its cursor on. It returns the cursor's Since.
func (w *Watcher) poll(ctx context.Context, cfg *config.Config, server *drivers.Server, feed backend.Op) (since time.Time, err error) {
	at, err := store.GetJSON[cursor](ctx, w.src.Store, store.Cursors, string(feed))
	if errors.Is(err, store.ErrNotFound) {
		at.Since = w.src.Now()
	} else if err != nil {
		return since, err
	}
	for range maxBatches {
		batch, err := server.Poll(ctx, feed, at.Cursor)
		if err != nil {
			return since, err
		}
		if batch.Gap != "" {
			w.reportGap(feed, batch.Gap)
		}
		for i := range batch.Entries {
			e := &batch.Entries[i]
			if feed == backend.Restorations {
				err = CatchPanic(func() error { return w.handleRestoration(ctx, server, e) })
			} else {
				err = w.judge(ctx, cfg, e, time.Time{})
			}
			if err = w.skipIfStuck(w.feeds[feed], e, err); err != nil {
				return since, err
			}
		}
		if err := w.rememberLocal(ctx, cfg, feed, batch.Entries); err != nil {
			return since, err
		}
		if batch.Cursor != at.Cursor {
			isFirst := at.Cursor == ""
			at.Cursor = batch.Cursor
			err := store.PutJSON(ctx, w.src.Store, store.Durable, store.Change{Bucket: store.Cursors, Key: string(feed)}, at)
			if err != nil {
				return since, err
			}
			if isFirst {
				w.src.Log.Info("following a feed from now on", "feed", string(feed))
			}
		}
		if !batch.More {
			break
		}
	}
	return at.Since, nil
}

func (w *Watcher) reportGap(feed backend.Op, gap string) {
	w.src.Log.Warn("part of a feed is out of reach", "feed", string(feed), "gap", gap)
	w.src.Problems.Raise(problem.Report{
		Key: "gap " + string(feed), Severity: alert.Warning, Title: "Some of what is on your server was not judged",
		Detail: string(feed) + ": " + gap,
		Fix:    "More came than the server's API lists. fedigate scan judges what it still can.",
	})
}
