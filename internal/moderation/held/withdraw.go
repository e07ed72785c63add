package held

import (
	"context"
	"errors"
	"slices"

	"fedigate/inspect"
	"fedigate/internal/store"
)

// Withdraw applies a Delete or an Undo to the Items that it may take back.
func (tx *Txn) Withdraw(ev *inspect.Event) error {
	var ids []string
	for _, target := range ev.Targets {
		for _, r := range tx.readRefs(plainID(target, ev.Kind != inspect.KindUndo)) {
			if r.WithdrawnBy(ev) {
				ids = append(ids, r.ID)
			}
		}
	}
	if isAccountDeletion(ev) {
		ids = append(ids, tx.openItemsOf(ev.Author)...)
	}
	for _, id := range ids {
		e := tx.get(id)
		switch {
		case e == nil:
			continue
		case e.State == Releasing: // the Delete must not reach the server before the post
			return ErrBusy
		case e.State == Held:
			e.Text = ""
			tx.close(e, Deleted, "its author took it back")
		}
	}
	return tx.Err()
}

// WithdrawnBy reports whether a Delete or an Undo that points at the Item takes it back.
func (r *Ref) WithdrawnBy(ev *inspect.Event) bool {
	// The Undo of a boost names the post as well, but must not delete it.
	takesBack := ev.Kind == inspect.KindDelete || ev.Kind == inspect.KindUndo && !r.Post
	return r.State.Open() && takesBack && r.MayBeChangedBy(ev, ev.Proof == inspect.ProvenAuthor)
}

// DeletedWithAccount returns the ids of an author's open Items if ev is the proven Delete of that author's account. For
// any other Event it returns none.
func DeletedWithAccount(ctx context.Context, s store.Reader, ev *inspect.Event) ([]string, error) {
	if !isAccountDeletion(ev) {
		return nil, nil
	}
	return loadOpenItemsOf(ctx, s, ev.Author)
}

func isAccountDeletion(ev *inspect.Event) bool {
	return ev.Kind == inspect.KindDelete && ev.Proof == inspect.ProvenAuthor && slices.Contains(ev.Targets, ev.Author)
}

func loadOpenItemsOf(ctx context.Context, s store.Reader, author string) ([]string, error) {
	ids, err := store.GetJSON[[]string](ctx, s, store.Held, authorPrefix+digest(author))
	if errors.Is(err, store.ErrNotFound) {
		err = nil
	}
	return ids, err
}
