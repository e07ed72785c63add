package backend

import "context"

// Threaded is a driver that may leave Entry.Parent empty, since it would cost a request.
type Threaded interface {
	// ParentOf returns what a reply answers, or ErrUnknown.
	ParentOf(ctx context.Context, reply Item) (Entry, error)
}
