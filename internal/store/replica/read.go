package replica

import (
	"context"

	"github.com/redis/go-redis/v9"

	"fedigate/internal/store"
)

// Get implements store.Store. Like the embedded store, it still answers after ctx has ended, as
// when a delivery's budget is used up.
func (r *Redis) Get(ctx context.Context, bucket store.Bucket, key string) ([]byte, error) {
	found, err := r.fetch(context.WithoutCancel(ctx), []recordName{{bucket, []byte(key)}})
	if err != nil {
		return nil, err
	}
	if found[0].Value == nil {
		return nil, store.ErrNotFound
	}
	return found[0].Value, nil
}

// recordName identifies a record. Its JSON form is stored in notices.
type recordName struct {
	Bucket store.Bucket `json:"b"`
	Key    []byte       `json:"k,omitempty"`
}

// fetch returns each record as the Change that would set it, or as a deletion if it is absent.
func (r *Redis) fetch(ctx context.Context, names []recordName) ([]store.Change, error) {
	if len(names) == 0 {
		return nil, nil
	}
	keys := make([]string, len(names))
	for i, n := range names {
		keys[i] = r.recordKey(n.Bucket, string(n.Key))
	}
	values, err := clientOf(r).MGet(ctx, keys...).Result()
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
	keys, err := clientOf(r).ZRangeArgs(ctx, by).Result()
	if len(keys) == 0 {
		return nil, err
	}
	last := keys[len(keys)-1]
	switch {
	case !rest.Reverse:
		rest.From = last + "\x00"
	case last == "": // an empty To would mean no bound, so make the range empty
		rest.From, rest.To = "\x00", "\x00"
	default:
		rest.To = last
	}
	return keys, nil
}

// page is like keys, but returns the records. A record that has expired comes as a deletion.
func (r *Redis) page(ctx context.Context, rest *store.Range, n int) ([]store.Change, error) {
	keys, err := r.keys(ctx, rest, n)
	if err != nil {
		return nil, err
	}
	names := make([]recordName, len(keys))
	for i, key := range keys {
		names[i] = recordName{rest.Bucket, []byte(key)}
	}
	return r.fetch(ctx, names)
}

// maxPageSize returns how many records to read at once. It is small where records can have
// megabytes, so that the answer comes within the timeout.
func maxPageSize(bucket store.Bucket) int {
	switch bucket {
	case store.Lists:
		return 2
	case store.Held:
		return 32
	case store.Sample, store.Lessons:
		return 128
	default:
		return 512
	}
}

// pages visits a range a page at a time. The pages start small, since most readers want only the first few records.
func (r *Redis) pages(ctx context.Context, rest store.Range, visit func([]store.Change) (more bool, err error)) error {
	const first = 8
	largest := maxPageSize(rest.Bucket)
	for n := min(first, largest); ; n = min(4*n, largest) {
		page, err := r.page(ctx, &rest, n)
		if err != nil {
			return err
		}
		more, err := visit(page)
		if !more || err != nil || len(page) < n {
			return err
		}
	}
}

// Scan implements store.Store. It is no snapshot: it may see a write that comes meanwhile.
func (r *Redis) Scan(ctx context.Context, keyRange store.Range, visit func(key string, value []byte) bool) error {
	if keyRange.Bucket == store.History {
		return r.scanSeries(ctx, keyRange, visit)
	}
	return r.pages(ctx, keyRange, func(page []store.Change) (bool, error) {
		for _, c := range page {
			if c.Value != nil && !visit(c.Key, c.Value) {
				return false, nil
			}
		}
		return true, nil
	})
}
