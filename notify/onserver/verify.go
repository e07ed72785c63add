package onserver

import (
	"context"
	"errors"

	"fedigate/internal/backend"
)

// Verify looks the user up.
func (r recipient) Verify(ctx context.Context) (string, error) {
	server, err := r.env.Backend.Server(ctx)
	if err == nil {
		_, err = find(ctx, server, r.name)
	}
	if errors.Is(err, backend.ErrUnknown) {
		return "", refusal("the server has no active user %q; check users", r.name)
	} else if err != nil {
		return "", mend(err)
	}
	return "the user exists", nil
}
