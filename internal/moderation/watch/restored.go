package watch

import (
	"context"
	"errors"

	"fedigate/internal/backend"
	"fedigate/internal/backend/drivers"
	"fedigate/internal/base/clip"
	"fedigate/internal/store"
)

func (w *Watcher) restored(ctx context.Context, server *drivers.Server, e *backend.Entry) error {
	mark := store.Change{Bucket: store.Judged, Key: key("restored", e.Item.URL, e.Published.UTC().String()), Value: []byte(delivered)}
	if _, err := w.src.Store.Get(ctx, mark.Bucket, mark.Key); !errors.Is(err, store.ErrNotFound) {
		return err
	}
	by, counts, err := w.restorer(ctx, e.Restorer)
	if err != nil {
		return err
	}
	if !counts {
		w.src.Log.Info("a restoration takes no strike back, as it is not by your staff", "item", clip.Start(e.Item.URL, 200), "by", clip.Start(by, 200))
		return nil
	}
	item, err := server.Find(ctx, e.Item.URL)
	if errors.Is(err, backend.ErrUnknown) || err == nil && item.Removed { // and removed again since
		return nil
	}
	if err != nil {
		return err
	}
	if err := w.gate.Restored(ctx, About(&item), by, e.Published); err != nil {
		return err
	}
	mark.Expires = w.src.Now().Add(kept(w.gate.Config()))
	return w.src.Store.Write(ctx, store.Lazy, mark)
}

// restorer names who put an item back, or nobody for the gate itself. Only staff count: the mod
// log also has other servers' moderators, and a spammer can found a community to pardon itself in.
func (w *Watcher) restorer(ctx context.Context, a backend.Account) (name string, counts bool, err error) {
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
