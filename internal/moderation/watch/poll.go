package watch

import (
	"context"
	"errors"
	"time"

	"fedigate/inspect"
	"fedigate/internal/backend"
	"fedigate/internal/backend/drivers"
	"fedigate/internal/base/domain"
	"fedigate/internal/config"
	"fedigate/internal/record/alert"
	"fedigate/internal/record/ledger"
	"fedigate/internal/record/problem"
	"fedigate/internal/store"
)

// maxBatches keeps one feed's backlog from holding up the others.
const maxBatches = 10

// cursor is the stored record of a feed.
type cursor struct {
	Cursor string `json:"cursor"`
	// Since is when the feed was first followed. Nothing older is judged unasked.
	Since time.Time `json:"since"`
}

func (w *Watcher) forget(ctx context.Context, feed backend.Op) error {
	return w.src.Store.Write(ctx, store.Lazy, store.Change{Bucket: store.Cursors, Key: string(feed)})
}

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
			w.missed(feed, batch.Gap)
		}
		for i := range batch.Entries {
			e := &batch.Entries[i]
			if feed == backend.Restorations {
				err = Guard(func() error { return w.restored(ctx, server, e) })
			} else {
				err = w.judge(ctx, cfg, e, time.Time{})
			}
			if err = w.outlast(w.feeds[feed], e, err); err != nil {
				return since, err
			}
		}
		if err := w.remember(ctx, cfg, feed, batch.Entries); err != nil {
			return since, err
		}
		if first := at.Cursor == ""; batch.Cursor != at.Cursor {
			at.Cursor = batch.Cursor
			err := store.PutJSON(ctx, w.src.Store, store.Durable, store.Change{Bucket: store.Cursors, Key: string(feed)}, at)
			if err != nil {
				return since, err
			}
			if first {
				w.src.Log.Info("following a feed from now on", "feed", string(feed))
			}
		}
		if !batch.More {
			break
		}
	}
	return at.Since, nil
}

func (w *Watcher) missed(feed backend.Op, gap string) {
	w.src.Log.Warn("part of a feed is out of reach", "feed", string(feed), "gap", gap)
	w.src.Troubles.Raise(problem.Report{
		Key: "gap " + string(feed), Severity: alert.Warning, Title: "Some of what is on your server was not judged", Detail: string(feed) + ": " + gap,
		Mend: "More came than the server's API lists. fedigate scan judges what it still can.",
	})
}

// judge has an entry judged unless it has been as it stands. If since is set, one that was
// never judged is left to the poll, unless it has been edited since.
func (w *Watcher) judge(ctx context.Context, cfg *config.Config, e *backend.Entry, since time.Time) error {
	err := Guard(func() error { return w.judgeOnce(ctx, cfg, e, since) })
	if errors.Is(err, ErrUnreadable) {
		w.passOver(e, err)
		return nil
	}
	return err
}

func (w *Watcher) judgeOnce(ctx context.Context, cfg *config.Config, e *backend.Entry, since time.Time) error {
	ev, err := Subject(ctx, w.src.Backend, cfg, e)
	if ev == nil || !ev.Local && !cfg.Watch.Remote {
		return err
	}
	w.judging.Lock()
	defer w.judging.Unlock()
	was, err := standingOf(ctx, w.src.Store, ev, e)
	if err != nil || was == judged || was == unseen && !since.IsZero() && !e.Edited.After(since) {
		return err
	}
	at := e.Published
	if was == changed || !since.IsZero() { // edits are found many at a time, which is no flood
		at, ev.Edited = written(e), ev.Kind != inspect.KindSignup
	}
	if err := w.gate.Watched(ctx, ev, at); err != nil || ctx.Err() != nil { // facts were cut short
		return errors.Join(err, ctx.Err())
	}
	return w.src.Store.Write(ctx, store.Lazy, store.Change{
		Bucket: store.Judged, Key: itemKey(ev), Value: []byte(fingerprint(e)), Expires: w.src.Now().Add(kept(cfg)),
	})
}

// Subject returns an entry as an Event, or nil if it is not for the rules: what the gate
// itself wrote, and what is removed already, unless a rule asks about that.
func Subject(ctx context.Context, b *drivers.Connection, cfg *config.Config, e *backend.Entry) (*inspect.Event, error) {
	if !cfg.Policy.Judges(e.Kind) || e.Removed && !cfg.Policy.Judges(e.Kind, "removed") {
		return nil, nil
	}
	if self, err := b.Self(ctx); err != nil || e.Kind != inspect.KindCommunity && e.Author.ID == self.ID {
		return nil, err
	}
	ev, err := eventOf(e, cfg.Server.Owns)
	if err != nil {
		return nil, errors.Join(ErrUnreadable, err)
	}
	return ev, nil
}

// About returns an entry as the subject of an action.
func About(e *backend.Entry) ledger.Subject {
	return ledger.Subject{
		Kind: e.Kind, Item: e.Item.URL, Author: e.Author.URL, Host: domain.Of(e.Author.URL), Community: e.Community, Stored: true,
		Public: visibility(e.Visibility) == inspect.Public || e.Visibility == backend.Unlisted,
	}
}
