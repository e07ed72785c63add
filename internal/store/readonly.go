package store

import (
	"context"
	"errors"
)

// ReadOnly lets code that keeps records run as a trial: it reads from r, and what
// it writes is discarded.
func ReadOnly(r Reader) Store { return readOnly{r} }

type readOnly struct{ Reader }

func (readOnly) Write(context.Context, Durability, ...Change) error { return nil }

func (r readOnly) Claim(ctx context.Context, c Change) ([]byte, error) {
	value, err := r.Get(ctx, c.Bucket, c.Key)
	if errors.Is(err, ErrNotFound) {
		return c.Value, nil
	}
	return value, err
}
