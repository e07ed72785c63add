package mastodon

import (
	"context"

	"fedigate/internal/backend"
)

// ParentOf implements backend.Threaded. A status names its parent only by the server's own id.
func (c *client) ParentOf(ctx context.Context, reply backend.Item) (backend.Entry, error) {
	s, err := c.server.status(ctx, reply.ID)
	if err == nil && s.Parent == "" {
		err = backend.ErrUnknown
	}
	if err == nil {
		s, err = c.server.status(ctx, s.Parent)
	}
	if err != nil {
		return backend.Entry{}, unknownIfInvalid(err)
	}

	entries, err := c.toEntries(ctx, s)
	if err != nil {
		return backend.Entry{}, err
	}
	if len(entries) == 0 {
		return backend.Entry{}, backend.ErrUnknown
	}
	return entries[0], nil
}
