package replica

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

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

func (r *Redis) entry(bucket store.Bucket, series string, m redis.XMessage) store.Change {
	key, _ := m.Values["k"].(string)
	stored, _ := m.Values["v"].(string)
	return r.unpack(bucket, series+key, stored)
}

// Exchange implements that of store.Shared.
func (r *Redis) Exchange(ctx context.Context, bucket store.Bucket, asks []store.Append) ([]store.Tail, error) {
	ctx = context.WithoutCancel(ctx)
	added, read := make([]*redis.StringCmd, len(asks)), make([]*redis.XMessageSliceCmd, len(asks))
	_, err := r.client.Pipelined(ctx, func(p redis.Pipeliner) error {
		for i, ask := range asks {
			key, from := r.seriesKey(bucket, ask.Series), "-"
			if ask.Value != nil {
				added[i] = p.XAdd(ctx, &redis.XAddArgs{Stream: key, MaxLen: int64(ask.Depth), Approx: true, Values: []any{"k", ask.Key, "v", pack(ask.Value, ask.Expires)}})
				// An hour more, as an entry may be dated that far before the one that came before it.
				p.Do(ctx, "PEXPIRE", key, r.life(ask.Expires)+3600_000)
			}
			if ask.After != "" {
				from = "(" + ask.After
			}
			read[i] = p.XRangeN(ctx, key, from, "+", int64(ask.Most))
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	tails := make([]store.Tail, len(asks))
	for i, ask := range asks {
		tail := &tails[i]
		tail.Position = ask.After
		for _, m := range read[i].Val() {
			tail.Position = position(m.ID)
			if added[i] != nil && added[i].Val() == m.ID {
				continue
			}
			if c := r.entry(bucket, ask.Series, m); c.Value != nil {
				tail.Values = append(tail.Values, store.Positioned{Position: tail.Position, Value: c.Value})
			}
		}
	}
	return tails, nil
}

// series returns the latest record under each key of a series in History, in key order.
func (r *Redis) series(ctx context.Context, name string) ([]store.Change, error) {
	messages, err := r.client.XRange(ctx, r.seriesKey(store.History, name), "-", "+").Result()
	latest := map[string]store.Change{}
	for _, m := range messages {
		if c := r.entry(store.History, name, m); c.Value != nil {
			latest[c.Key] = c
		}
	}
	return slices.SortedFunc(maps.Values(latest), func(a, b store.Change) int { return strings.Compare(a.Key, b.Key) }), err
}

func (r *Redis) scanSeries(ctx context.Context, over store.Range, visit func(key string, value []byte) bool) error {
	if len(over.From) != store.SeriesLength || !strings.HasPrefix(over.To, over.From) || over.Reverse {
		return fmt.Errorf("%s is read a series at a time", store.History)
	}
	records, err := r.series(ctx, over.From)
	for _, c := range records {
		if !visit(c.Key, c.Value) {
			break
		}
	}
	return err
}
