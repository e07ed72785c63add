package misskey

import (
	"errors"
	"testing"

	"fedigate/internal/backend"
	"fedigate/internal/testing/doubles"
)

func TestAnAuthorWhoBlocksTheGateIsNotTakenForOneWithoutNotes(t *testing.T) {
	onEachDriver(t, func(t *testing.T, r *rig) {
		_, err := r.Bot.Item(t.Context(), r.author, r.Post+"/other")
		if !errors.Is(err, backend.ErrUnknown) || errors.Is(err, backend.ErrBlocked) {
			t.Errorf("a missing note gives %v", err)
		}
		r.world(func(*doubles.World) { r.Account.BlocksBot = true })
		_, err = r.Bot.Item(t.Context(), r.author, r.Post)
		r.expect(err, backend.ErrBlocked)
		_, err = r.Bot.Items(t.Context(), r.author)
		r.expect(err, backend.ErrBlocked)
		batch, err := r.Bot.List(t.Context(), backend.Query{Author: r.author}, "")
		r.expect(err, nil)
		if batch.Gap != backend.ErrBlocked.Error() {
			t.Errorf("the list's gap is %q", batch.Gap)
		}
	})
}
