package store

import (
	"context"
	"errors"
)

// ReadOnly returns a Store that reads from r and discards all writes. With it, code that
// keeps records can run as a trial.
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
