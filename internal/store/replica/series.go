package replica

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"

	"fedigate/internal/store"
)

func (r *Redis) seriesKey(bucket store.Bucket, series string) string {
	return r.base + "s:" + string(bucket) + ":" + series
}

// position pads a stream's id, so that it sorts as a string. Redis reads it either way.
func position(id string) string {
	const zeros = "00000000000000000000"
	milli, serial, _ := strings.Cut(id, "-")
	return zeros[min(len(milli), len(zeros)):] + milli + "-" + zeros[min(len(serial), len(zeros)):] + serial
}

// entry returns a value of a series as the Change that would set it.
func (r *Redis) entry(bucket store.Bucket, series string, m redis.XMessage) store.Change {
	key, _ := m.Values["k"].(string)
	stored, _ := m.Values["v"].(string)
	return r.unpack(bucket, series+key, stored)
}

// Exchange does the work of store.Shared's Exchange.
func (r *Redis) Exchange(ctx context.Context, bucket store.Bucket, requests []store.Append) ([]store.Tail, error) {
	ctx = context.WithoutCancel(ctx)
	added := make([]*redis.StringCmd, len(requests))
	reads := make([]*redis.XMessageSliceCmd, len(requests))
	_, err := clientOf(r).Pipelined(ctx, func(p redis.Pipeliner) error {
		for i, request := range requests {
			key, from := r.seriesKey(bucket, request.Series), "-"
			if request.Value != nil {
				added[i] = p.XAdd(ctx, &redis.XAddArgs{
					Stream: key,
					MaxLen: int64(request.Depth),
					Approx: true,
					Values: []any{"k", request.Key, "v", pack(request.Value, request.Expires)},
				})
				// The series is kept an hour longer, as a value may be dated up to an hour before
				// the previous one, which then expires later.
				p.Do(ctx, "PEXPIRE", key, r.ttlMillis(request.Expires)+time.Hour.Milliseconds())
			}
			if request.After != "" {
				from = "(" + request.After
			}
			reads[i] = p.XRangeN(ctx, key, from, "+", int64(request.Limit))
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	tails := make([]store.Tail, len(requests))
	for i, request := range requests {
		tail := &tails[i]
		tail.Position = request.After
		for _, m := range reads[i].Val() {
			tail.Position = position(m.ID)
			if added[i] != nil && added[i].Val() == m.ID {
				continue
			}
			if c := r.entry(bucket, request.Series, m); c.Value != nil {
				tail.Values = append(tail.Values, store.Positioned{Position: tail.Position, Value: c.Value})
			}
		}
	}
	return tails, nil
}

// series returns the latest record under each key of a series in History, in key order.
func (r *Redis) series(ctx context.Context, name string) ([]store.Change, error) {
	messages, err := clientOf(r).XRange(ctx, r.seriesKey(store.History, name), "-", "+").Result()
	latest := map[string]store.Change{}
	for _, m := range messages {
		if c := r.entry(store.History, name, m); c.Value != nil {
			latest[c.Key] = c
		}
	}
	return slices.SortedFunc(maps.Values(latest), func(a, b store.Change) int { return strings.Compare(a.Key, b.Key) }), err
}

func (r *Redis) scanSeries(ctx context.Context, keyRange store.Range, visit func(key string, value []byte) bool) error {
	if len(keyRange.From) != store.SeriesLength || !strings.HasPrefix(keyRange.To, keyRange.From) || keyRange.Reverse {
		return fmt.Errorf("%s is read a series at a time", store.History)
	}
	records, err := r.series(ctx, keyRange.From)
	for _, c := range records {
		if !visit(c.Key, c.Value) {
			break
		}
	}
	return err
}
