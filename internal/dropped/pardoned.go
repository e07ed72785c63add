package dropped

import (
	"context"
	"errors"

	"fedigate/inspect"
	"fedigate/internal/store"
)

// Pardoned reports whether an id was stopped by a decision that a moderator has since undone.
func Pardoned(ctx context.Context, s store.Reader, id string, by inspect.Carrier) (bool, error) {
	for _, everyone := range []bool{true, false} {
		m, err := store.GetJSON[Mark](ctx, s, store.Dropped, key(id, by, everyone))
		if err == nil {
			_, err = s.Get(ctx, store.Dropped, pardonKey(m.Decision))
		}
		if !errors.Is(err, store.ErrNotFound) {
			return err == nil, err
		}
	}
	return false, nil
}
