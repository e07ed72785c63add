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
		for _, r := range tx.peek(plainID(target, ev.Kind != inspect.KindUndo)) {
			if r.WithdrawnBy(ev) {
				ids = append(ids, r.ID)
			}
		}
	}
	if leaves(ev) {
		ids = append(ids, tx.authored(ev.Author)...)
	}
	for _, id := range ids {
		e := tx.get(id)
		switch {
		case e == nil:
		case e.State == Releasing: // it must not overtake what it deletes
			return ErrBusy
		case e.State == Held:
			e.Text = ""
			tx.settle(e, Deleted, "its author took it back")
		}
	}
	return tx.Err()
}

// WithdrawnBy reports whether a Delete or an Undo that points at the Item takes it back.
func (r *Ref) WithdrawnBy(ev *inspect.Event) bool {
	// The Undo of a boost names the post as well.
	return r.State.Open() && (ev.Kind == inspect.KindDelete || ev.Kind == inspect.KindUndo && !r.Post) &&
		r.Obeys(ev, ev.Proof == inspect.ProvenAuthor)
}

// Leaving returns the ids of the Items that go with an author's proven Delete of its own
// account, and none for any other Event.
func Leaving(ctx context.Context, s store.Reader, ev *inspect.Event) ([]string, error) {
	if !leaves(ev) {
		return nil, nil
	}
	return loadAuthored(ctx, s, ev.Author)
}

func leaves(ev *inspect.Event) bool {
	return ev.Kind == inspect.KindDelete && ev.Proof == inspect.ProvenAuthor && slices.Contains(ev.Targets, ev.Author)
}

func loadAuthored(ctx context.Context, s store.Reader, author string) ([]string, error) {
	ids, err := store.GetJSON[[]string](ctx, s, store.Held, authorPrefix+digest(author))
	if errors.Is(err, store.ErrNotFound) {
		err = nil
	}
	return ids, err
}
