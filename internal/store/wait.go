package store

import (
	"context"
	"errors"
	"time"
)

// WhenUnlocked calls open again for a few seconds while it returns ErrLocked: a
// command may be reading the store, or a gate may be starting or stopping.
func WhenUnlocked[T any](ctx context.Context, open func() (T, error)) (T, error) {
	const tries, pause = 50, 100 * time.Millisecond
	for try := 1; ; try++ {
		opened, err := open()
		if !errors.Is(err, ErrLocked) || try == tries {
			return opened, err
		}
		select {
		case <-ctx.Done():
			return opened, err
		case <-time.After(pause):
		}
	}
}
