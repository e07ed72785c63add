package watch

import (
	"context"
	"errors"

	"fedigate/internal/backend"
	"fedigate/internal/backend/drivers"
	"fedigate/internal/base/clip"
	"fedigate/internal/store"
)

// handleRestoration tells the Gate, once, that a moderator has put an item back.
func (w *Watcher) handleRestoration(ctx context.Context, server *drivers.Server, e *backend.Entry) error {
	key := hashKey("restored", e.Item.URL, e.Published.UTC().String())
	mark := store.Change{Bucket: store.Judged, Key: key, Value: []byte(deliveredMark)}
	if _, err := w.src.Store.Get(ctx, mark.Bucket, mark.Key); !errors.Is(err, store.ErrNotFound) {
		return err
	}
	by, isStaff, err := w.identifyRestorer(ctx, e.Restorer)
	if err != nil {
		return err
	}
	if !isStaff {
		w.src.Log.Info("a restoration takes no strike back, as it is not by your staff",
			"item", clip.Start(e.Item.URL, 200), "by", clip.Start(by, 200))
		return nil
	}
	item, err := server.Find(ctx, e.Item.URL)
	if errors.Is(err, backend.ErrUnknown) || err == nil && item.Removed { // it has been removed again since
		return nil
	}
	if err != nil {
		return err
	}
	if err := w.gate.Restored(ctx, ActionSubject(&item), by, e.Published); err != nil {
		return err
	}
	mark.Expires = w.src.Now().Add(judgedRetention(w.gate.Config()))
	return w.src.Store.Write(ctx, store.Lazy, mark)
}

// identifyRestorer names who put an item back. The name is empty for the gate itself. Only our staff count,
// because the mod log also shows other servers' moderators, and a spammer can found a community and restore
// its own posts there.
func (w *Watcher) identifyRestorer(ctx context.Context, a backend.Account) (name string, isStaff bool, err error) {
	self, err := w.src.Backend.Self(ctx)
	switch {
	case err != nil || a.ID == self.ID:
		return "", true, err
	case a.URL == "": // the server hides its moderators' names
		return "a moderator", true, nil
	}
	staff, _, _, err := w.src.Backend.Account(ctx, a.URL)
	return a.Handle, staff, err
}
