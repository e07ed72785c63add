package facts

import (
	"context"
	"errors"

	"fedigate/internal/base/domain"
)

// writers implements gatefacts.Writers. For the server's own posts it prefers the
// backend, since the gate often cannot reach its own server by name.
type writers struct{ *Sources }

func (w writers) Writer(ctx context.Context, itemID string) (string, error) {
	if w.Backend != nil && w.Backend.Owns(domain.Of(itemID)) {
		return w.Backend.Writer(ctx, itemID)
	}
	return w.Objects.Writer(ctx, itemID)
}

func (w writers) Answered(ctx context.Context, replyID string) (string, error) {
	if w.Backend == nil {
		return "", errors.New("there is no backend to ask")
	}
	return w.Backend.Answered(ctx, replyID)
}
