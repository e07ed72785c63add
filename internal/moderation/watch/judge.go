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
	"fedigate/internal/record/ledger"
	"fedigate/internal/store"
)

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
