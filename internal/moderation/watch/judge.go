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

// judge has an entry judged, unless this version of it was judged before. The search for edits sets since. An
// entry that was never judged is then left to the poll, unless it was edited after since.
func (w *Watcher) judge(ctx context.Context, cfg *config.Config, e *backend.Entry, since time.Time) error {
	err := CatchPanic(func() error { return w.judgeOnce(ctx, cfg, e, since) })
	if errors.Is(err, ErrUnreadable) {
		w.reportSkipped(e, err)
		return nil
	}
	return err
}

func (w *Watcher) judgeOnce(ctx context.Context, cfg *config.Config, e *backend.Entry, since time.Time) error {
	ev, err := EventToJudge(ctx, w.src.Backend, cfg, e)
	if ev == nil || !ev.Local && !cfg.Watch.Remote {
		return err
	}

	w.judging.Lock()
	defer w.judging.Unlock()
	state, err := judgedStateOf(ctx, w.src.Store, ev, e)
	isEditSearch := !since.IsZero()
	isLeftToPoll := state == neverJudged && isEditSearch && !e.Edited.After(since)
	if err != nil || state == alreadyJudged || isLeftToPoll {
		return err
	}

	// An edit is judged as of when it was made. Many are found at once, and that must not look like a flood.
	at := e.Published
	if state == changedSinceJudged || isEditSearch {
		at = lastChange(e)
		ev.Edited = ev.Kind != inspect.KindSignup
	}
	// If ctx has ended, look-ups were cut short, so the entry must be judged again.
	err = errors.Join(w.gate.Watched(ctx, ev, at), ctx.Err())
	if err != nil {
		return err
	}
	return w.src.Store.Write(ctx, store.Lazy, store.Change{
		Bucket: store.Judged, Key: itemKey(ev), Value: []byte(fingerprint(e)), Expires: w.src.Now().Add(judgedRetention(cfg)),
	})
}

// EventToJudge returns an entry as an Event, or nil if the rules should not see it. They do not see what the gate
// itself wrote. They see a removed entry only if a rule tests the field "removed".
func EventToJudge(ctx context.Context, b *drivers.Connection, cfg *config.Config, e *backend.Entry) (*inspect.Event, error) {
	if !cfg.Policy.Judges(e.Kind) || e.Removed && !cfg.Policy.Judges(e.Kind, "removed") {
		return nil, nil
	}
	self, err := b.Self(ctx)
	if err != nil || e.Kind != inspect.KindCommunity && e.Author.ID == self.ID {
		return nil, err
	}
	ev, err := EventOf(e, cfg.Server.Owns)
	if err != nil {
		return nil, errors.Join(ErrUnreadable, err)
	}
	return ev, nil
}

// ActionSubject returns an entry as the subject of an action.
func ActionSubject(e *backend.Entry) ledger.Subject {
	return ledger.Subject{
		Kind: e.Kind, Item: e.Item.URL, Author: e.Author.URL, Host: domain.Of(e.Author.URL), Community: e.Community, Stored: true,
		Public: visibility(e.Visibility) == inspect.Public || e.Visibility == backend.Unlisted,
	}
}
