package watch

import (
	"context"
	"errors"
	"time"

	"fedigate/inspect"
	"fedigate/internal/alert"
	"fedigate/internal/backend"
	"fedigate/internal/backends"
	"fedigate/internal/clip"
	"fedigate/internal/config"
	"fedigate/internal/domain"
	"fedigate/internal/ledger"
	"fedigate/internal/store"
	"fedigate/internal/trouble"
)

const (
	// maxBatches keeps one feed's backlog from holding up the others.
	maxBatches = 10
	// maxPages bounds the search for edits, which then starts again from the newest.
	maxPages = 100
)

// cursor is the stored record of a feed.
type cursor struct {
	Cursor string `json:"cursor"`
	// Since is when the feed was first followed. Nothing older is judged unasked.
	Since time.Time `json:"since"`
}

func (w *Watcher) forget(ctx context.Context, feed backend.Op) error {
	return w.src.Store.Write(ctx, store.Lazy, store.Change{Bucket: store.Cursors, Key: string(feed)})
}

func (w *Watcher) poll(ctx context.Context, cfg *config.Config, server *backends.Server, feed backend.Op) (since time.Time, err error) {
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
			if feed == backend.Restorations {
				err = w.restored(ctx, server, &batch.Entries[i])
			} else {
				err = w.judge(ctx, cfg, &batch.Entries[i], time.Time{})
			}
			if err != nil {
				return since, err
			}
		}
		if first := at.Cursor == ""; batch.Cursor != at.Cursor {
			at.Cursor = batch.Cursor
			if err := store.PutJSON(ctx, w.src.Store, store.Durable, store.Change{Bucket: store.Cursors, Key: string(feed)}, at); err != nil {
				return since, err
			} else if first {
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
	w.src.Troubles.Raise(trouble.Report{
		Key: "gap " + string(feed), Severity: alert.Warning, Title: "Some of what is on your server was not judged", Detail: string(feed) + ": " + gap,
		Mend: "More came than the server's API lists. fedigate scan judges what it still can.",
	})
}

// reread takes the next page of recent local items, as no server lists edits.
func (w *Watcher) reread(ctx context.Context, cfg *config.Config, server *backends.Server, feed backend.Op, p *progress, since time.Time) error {
	page := p.page
	p.page = "" // a page that fails may be one too deep
	batch, err := server.List(ctx, backend.Query{Feed: feed, Local: true}, page)
	if err != nil {
		return err
	}
	horizon, recent := w.src.Now().Add(-cfg.Watch.Edits), len(batch.Entries) == 0
	for i := range batch.Entries {
		e := &batch.Entries[i]
		recent = recent || e.Published.After(horizon)
		if written(e).After(horizon) && cfg.Server.Owns(domain.Of(e.Author.URL)) {
			if err := w.judge(ctx, cfg, e, since); err != nil {
				return err
			}
		}
	}
	if p.pages++; batch.More && recent && p.pages < maxPages {
		p.page = batch.Cursor
	} else {
		p.pages = 0
	}
	return nil
}

// judge has an entry judged unless it has been as it stands. If since is set, one that was
// never judged is left to the poll, unless it has been edited since.
func (w *Watcher) judge(ctx context.Context, cfg *config.Config, e *backend.Entry, since time.Time) error {
	ev, err := Subject(ctx, w.src.Backend, cfg, e)
	if errors.Is(err, ErrUnreadable) {
		w.src.Log.Warn("an item on the server was not judged", "item", clip.Start(e.Item.URL, 200), "error", err)
		return nil
	} else if ev == nil || !ev.Local && !cfg.Watch.Remote {
		return err
	}
	w.judging.Lock()
	defer w.judging.Unlock()
	was, err := standingOf(ctx, w.src.Store, ev, e)
	if err != nil || was == judged || was == unseen && !since.IsZero() && !e.Edited.After(since) {
		return err
	}
	at := e.Published
	if was == changed || !since.IsZero() {
		at, ev.Edited = w.src.Now(), ev.Kind != inspect.KindSignup
	}
	if err := w.gate.Watched(ctx, ev, at); err != nil || ctx.Err() != nil { // facts were cut short
		return errors.Join(err, ctx.Err())
	}
	return w.src.Store.Write(ctx, store.Lazy, store.Change{
		Bucket: store.Judged, Key: itemKey(ev), Value: []byte(fingerprint(e)), Expires: w.src.Now().Add(kept(cfg)),
	})
}

// ErrUnreadable marks an entry that is beyond the limits of inspection.
var ErrUnreadable = errors.New("it cannot be inspected")

// Subject returns an entry as an Event, or nil if it is not for the rules: what the gate
// itself wrote, and what is removed already, unless a rule asks about that.
func Subject(ctx context.Context, b *backends.Connection, cfg *config.Config, e *backend.Entry) (*inspect.Event, error) {
	if !cfg.Policy.Judges(e.Kind) || e.Removed && !cfg.Policy.Judges(e.Kind, "removed") {
		return nil, nil
	}
	if self, err := b.Self(ctx); err != nil || e.Kind != inspect.KindCommunity && e.Author.ID == self.ID {
		return nil, err
	}
	ev, err := Event(e, cfg.Server.Owns)
	if err != nil {
		return nil, errors.Join(ErrUnreadable, err)
	}
	return ev, nil
}

func (w *Watcher) restored(ctx context.Context, server *backends.Server, e *backend.Entry) error {
	mark := store.Change{Bucket: store.Judged, Key: key("restored", e.Item.URL, e.Published.UTC().String()), Value: []byte(delivered)}
	if _, err := w.src.Store.Get(ctx, mark.Bucket, mark.Key); !errors.Is(err, store.ErrNotFound) {
		return err
	}
	self, err := w.src.Backend.Self(ctx)
	if err != nil {
		return err
	}
	item, err := server.Find(ctx, e.Item.URL)
	if errors.Is(err, backend.ErrUnknown) || err == nil && item.Removed { // and removed again since
		return nil
	} else if err != nil {
		return err
	}
	by := e.Restorer.Handle
	if e.Restorer.ID == self.ID {
		by = ""
	} else if by == "" {
		by = "a moderator"
	}
	if err := w.gate.Restored(ctx, About(&item), by, e.Published); err != nil {
		return err
	}
	mark.Expires = w.src.Now().Add(kept(w.gate.Config()))
	return w.src.Store.Write(ctx, store.Lazy, mark)
}

// About returns an entry as the subject of an action.
func About(e *backend.Entry) ledger.Subject {
	return ledger.Subject{
		Kind: e.Kind, Item: e.Item.URL, Author: e.Author.URL, Host: domain.Of(e.Author.URL), Community: e.Community, Stored: true,
		Public: visibility(e.Visibility) == inspect.Public || e.Visibility == backend.Unlisted,
	}
}
