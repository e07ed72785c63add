package drivers

import (
	"context"
	"slices"
	"time"

	"fedigate/internal/backend"
)

// authorTTL is long, because a post gets many votes and replies, and its author never changes.
const authorTTL = 24 * time.Hour

// Owns reports whether a host is one of the server's own.
func (c *Connection) Owns(host string) bool { return slices.Contains(c.opts.Hosts, host) }

// Writer returns the actor id of the author of an item that the server has.
func (c *Connection) Writer(ctx context.Context, itemID string) (string, error) {
	return c.cachedAuthor(ctx, itemID, func(ctx context.Context, s *Server) (backend.Entry, error) {
		return s.Find(ctx, itemID)
	})
}

// Answered returns the actor id of the author of a reply's parent.
func (c *Connection) Answered(ctx context.Context, replyID string) (string, error) {
	return c.cachedAuthor(ctx, "parent of "+replyID, func(ctx context.Context, s *Server) (backend.Entry, error) {
		reply, err := s.Find(ctx, replyID)
		if err != nil {
			return reply, err
		}
		if threaded, ok := s.Backend.(backend.Threaded); ok {
			return threaded.ParentOf(ctx, reply.Item)
		}
		return s.Find(ctx, reply.Parent)
	})
}

// cachedAuthor returns the actor id of the author of the entry that find returns.
func (c *Connection) cachedAuthor(
	ctx context.Context, key string, find func(context.Context, *Server) (backend.Entry, error),
) (string, error) {
	return cached(ctx, c, c.authors, key, authorTTL, func(ctx context.Context, s *Server) (string, error) {
		e, err := withSlot(ctx, c, func() (backend.Entry, error) { return find(ctx, s) })
		if err == nil && e.Author.URL == "" {
			err = backend.ErrUnknown
		}
		return e.Author.URL, err
	})
}
