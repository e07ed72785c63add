package backend

import "context"

// Threaded is a Backend that may leave Entry.Parent empty, because filling it would cost a request.
type Threaded interface {
	// ParentOf returns the item that a reply answers, or ErrUnknown.
	ParentOf(ctx context.Context, reply Item) (Entry, error)
}
