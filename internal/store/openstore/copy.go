package openstore

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"fedigate/internal/store"
	"fedigate/internal/store/control"
	"fedigate/internal/store/replica"
)

// Counts is how many records each bucket has.
type Counts map[store.Bucket]int

// countMargin keeps records out of the counts if they expire this soon, as that may happen during the copy.
const countMargin = time.Hour

// isCounted reports whether a record must be in both stores.
func isCounted(c store.Change, horizon time.Time) bool {
	lasts := c.Expires.IsZero() || c.Expires.After(horizon)
	isFormat := c.Bucket == store.Meta && c.Key == store.FormatKey // each store has its own
	return lasts && !isFormat
}

// count counts the records that do not expire before horizon.
func count(ctx context.Context, s store.Exporter, horizon time.Time) (Counts, error) {
	counts := Counts{}
	err := s.Export(ctx, func(c store.Change) error {
		if isCounted(c, horizon) {
			counts[c.Bucket]++
		}
		return nil
	})
	return counts, err
}

// target is a store that can be filled, and counted afterwards.
type target interface {
	store.Store
	store.Exporter
}

// Copy writes all of one store into an empty one, and counts both.
func Copy(ctx context.Context, from store.Exporter, into target, now time.Time) (Counts, error) {
	const batchBytes, batchLength = 1 << 20, 500
	var batch []store.Change
	size := 0
	horizon := now.Add(countMargin)
	sent := Counts{}
	flush := func() error {
		defer func() { batch, size = batch[:0], 0 }()
		return into.Write(ctx, store.Durable, batch...)
	}
	err := from.Export(ctx, func(c store.Change) error {
		if isCounted(c, horizon) {
			sent[c.Bucket]++
		}
		c.Value = append([]byte{}, c.Value...)
		batch = append(batch, c)
		size += len(c.Value)
		if size >= batchBytes || len(batch) >= batchLength {
			return flush()
		}
		return nil
	})
	if err = errors.Join(err, flush()); err != nil {
		return nil, err
	}
	arrived, err := count(ctx, into, horizon)
	if err == nil && !maps.Equal(sent, arrived) {
		err = fmt.Errorf("the copy does not add up: %v were read, and %v are there", sent, arrived)
	}
	return arrived, err
}

// ConnectIfIdle returns the shared store, unless a gate is using it or this data folder.
func ConnectIfIdle(ctx context.Context, s Location, now func() time.Time) (*replica.Redis, error) {
	if !s.Shared {
		return nil, errors.New("set store.redis first; to leave Redis, take it out only after the copy")
	}
	redis, err := Connect(ctx, s, now)
	if err != nil {
		return nil, err
	}
	inUse, err := redis.InUse(ctx)
	if err == nil && !inUse { // the lease is free for a moment when its holder stops
		var gates []replica.Heartbeat
		gates, err = replica.ReadHeartbeats(ctx, redis)
		inUse = slices.ContainsFunc(gates, func(g replica.Heartbeat) bool { return now().Sub(g.Seen) < 2*replica.HeartbeatInterval })
	}
	if gate := control.Dial(ctx, s.DataDir); gate != nil {
		inUse, err = true, gate.Close()
	}
	if inUse {
		err = errors.New("a gate is running, and what it wrote meanwhile would be lost: stop them all first; " +
			"one that was killed counts for five seconds more")
	}
	if err != nil {
		return nil, errors.Join(err, redis.Close())
	}
	return redis, nil
}

// ToRedis copies the data folder's store, which stays as it is.
func ToRedis(ctx context.Context, s Location, redis *replica.Redis, replace bool, now func() time.Time) (_ Counts, err error) {
	dir := control.StoreDir(s.DataDir)
	if !exists(dir) {
		return nil, fmt.Errorf("there is no store in %s", s.DataDir)
	}
	from, err := store.OpenReadOnly(dir, now)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, from.Close()) }()
	hasStore, err := redis.Check(ctx)
	if err != nil {
		return nil, err
	}
	if hasStore && !replace {
		return nil, fmt.Errorf("there is a store under %q in Redis already; "+
			"--replace deletes it, and `fedigate backup` can save it first", s.Prefix)
	}
	// Erase in any case: a copy that broke off has left records, although Check finds no store.
	if err := redis.Erase(ctx); err != nil {
		return nil, err
	}
	counts, err := Copy(ctx, from, redis, now())
	if err != nil {
		return nil, err
	}
	return counts, redis.MarkCreated(ctx)
}
