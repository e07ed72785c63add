package replica

import (
	"context"
	"slices"

	"github.com/redis/go-redis/v9"

	"fedigate/internal/store"
)

// Get implements store.Store. Like the embedded store, it outlasts a spent budget.
func (r *Redis) Get(ctx context.Context, bucket store.Bucket, key string) ([]byte, error) {
	found, err := r.fetch(context.WithoutCancel(ctx), []name{{bucket, []byte(key)}})
	if err != nil {
		return nil, err
	}
	if found[0].Value == nil {
		return nil, store.ErrNotFound
	}
	return found[0].Value, nil
}

// name identifies a record. Its JSON form is in the stream of changes.
type name struct {
	Bucket store.Bucket `json:"b"`
	Key    []byte       `json:"k,omitempty"`
}

// fetch returns each record as the Change that would make it so.
func (r *Redis) fetch(ctx context.Context, names []name) ([]store.Change, error) {
	if len(names) == 0 {
		return nil, nil
	}
	keys := make([]string, len(names))
	for i, n := range names {
		keys[i] = r.recordKey(n.Bucket, string(n.Key))
	}
	values, err := r.client.MGet(ctx, keys...).Result()
	changes := make([]store.Change, len(values))
	for i, value := range values {
		stored, _ := value.(string) // nil if absent
		changes[i] = r.unpack(names[i].Bucket, string(names[i].Key), stored)
	}
	return changes, err
}

// keys returns the first n keys of a range, and narrows the range to the rest.
func (r *Redis) keys(ctx context.Context, rest *store.Range, n int) ([]string, error) {
	by := redis.ZRangeArgs{Key: r.indexKey(rest.Bucket), ByLex: true, Rev: rest.Reverse, Start: "[" + rest.From, Stop: "+", Count: int64(n)}
	if rest.To != "" {
		by.Stop = "(" + rest.To
	}
	if rest.Reverse {
		by.Start, by.Stop = by.Stop, by.Start
	}
	keys, err := r.client.ZRangeArgs(ctx, by).Result()
	if len(keys) == 0 {
		return nil, err
	}
	last := keys[len(keys)-1]
	switch {
	case !rest.Reverse:
		rest.From = last + "\x00"
	case last == "": // which as a bound would be open
		rest.From, rest.To = "\x00", "\x00"
	default:
		rest.To = last
	}
	return keys, nil
}

// page is keys with their records. Those that are gone come as deletions.
func (r *Redis) page(ctx context.Context, rest *store.Range, n int) ([]store.Change, error) {
	keys, err := r.keys(ctx, rest, n)
	if err != nil {
		return nil, err
	}
	names := make([]name, len(keys))
	for i, key := range keys {
		names[i] = name{rest.Bucket, []byte(key)}
	}
	return r.fetch(ctx, names)
}

// largestPage keeps an answer within the timeout where records can have megabytes.
func largestPage(bucket store.Bucket) int {
	switch bucket {
	case store.Lists:
		return 2
	case store.Held:
		return 32
	case store.Sample:
		return 128
	default:
		return 512
	}
}

// pages visits a range a page at a time. Most readers want only the first few records.
func (r *Redis) pages(ctx context.Context, rest store.Range, visit func([]store.Change) (more bool, err error)) error {
	const first = 8
	largest := largestPage(rest.Bucket)
	for n := min(first, largest); ; n = min(4*n, largest) {
		page, err := r.page(ctx, &rest, n)
		if err != nil {
			return err
		}
		if more, err := visit(page); !more || err != nil || len(page) < n {
			return err
		}
	}
}

// Scan implements store.Store. It is no snapshot: it may see a write that comes meanwhile.
func (r *Redis) Scan(ctx context.Context, over store.Range, visit func(key string, value []byte) bool) error {
	if over.Bucket == store.History {
		return r.scanSeries(ctx, over, visit)
	}
	return r.pages(ctx, over, func(page []store.Change) (bool, error) {
		return !slices.ContainsFunc(page, func(c store.Change) bool { return c.Value != nil && !visit(c.Key, c.Value) }), nil
	})
}
