package lemmy

import (
	"context"
	"strings"

	"fedigate/internal/backend"
)

// ParentOf implements backend.Threaded. A comment's path lists the comments above it, as in "0.12.34".
func (s *server) ParentOf(ctx context.Context, reply backend.Item) (backend.Entry, error) {
	n, err := parseID(reply.ID)
	if err != nil || !reply.Comment {
		return backend.Entry{}, backend.ErrUnknown
	}
	v, err := s.readView(ctx, commentKind, n, s.read)
	if err != nil {
		return backend.Entry{}, err
	}
	path := strings.Split(v.item().Path, ".")
	if len(path) < 3 {
		return s.Find(ctx, v.Post.APID)
	}
	return s.Find(ctx, "https://"+s.opts.Domain+"/"+commentKind+"/"+path[len(path)-2])
}
