package replica

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"fedigate/internal/store"
)

// Replica is one gate's view of a shared store, and implements store.Shared. Once a call has
// failed, all calls fail at once with store.ErrAway until Redis is back, so that no delivery waits
// for Redis. The mirrored records can still be read meanwhile.
type Replica struct {
	redis *Redis
	// local has the mirror, and the caches that each gate keeps for itself.
	local *store.Pebble
	log   *slog.Logger
	id    string

	failure atomic.Pointer[error]
	// nearlyFull is set while Redis is short of memory. The records that any sender can cause,
	// such as history and first contacts, are then not written.
	nearlyFull atomic.Bool
	mirror     mirror
	lease      lease
	postponed  postponed

	stop  context.CancelFunc
	loops sync.WaitGroup
}

func newReplica(redis *Redis, local *store.Pebble, log *slog.Logger) *Replica {
	return &Replica{redis: redis, local: local, log: log, id: rand.Text(), lease: lease{newTerm: make(chan struct{})}}
}

// Open joins the shared store. The Replica closes redis and local when it is closed. It is no
// error if Redis is away: see Failure.
func Open(ctx context.Context, redis *Redis, local *store.Pebble, log *slog.Logger) (*Replica, error) {
	r := newReplica(redis, local, log)
	_, err := local.Get(ctx, store.Gates, wasLeaderKey)
	r.lease.wasLeader.Store(err == nil)
	loops, stop := context.WithCancel(context.Background())
	r.stop = stop
	err = r.connect(ctx)
	if errors.Is(err, errNewerFormat) || ctx.Err() != nil {
		return nil, errors.Join(err, r.Close())
	}
	_ = r.noteFailure(ctx, err) // Failure returns it

	// These run until Close.
	r.loops.Go(func() { r.keepMirrorCurrent(loops) })
	r.loops.Go(func() { every(loops, renewEvery, r.keepLease) })
	r.loops.Go(func() { every(loops, renewEvery, r.checkMemory) })
	r.loops.Go(func() { every(loops, flushEvery, r.flush) })
	return r, nil
}

func every(ctx context.Context, period time.Duration, do func(context.Context)) {
	ticker := time.NewTicker(period)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			do(ctx)
		}
	}
}

// Close gives up the lease, and closes both stores.
func (r *Replica) Close() error {
	r.stop()
	r.flush(context.Background())
	r.releaseLease()
	err := r.redis.Close() // this also ends the read that waits for notices
	r.loops.Wait()
	return errors.Join(err, r.local.Close())
}

// Failure returns why Redis cannot be used at present, or nil.
func (r *Replica) Failure() error {
	if err := r.failure.Load(); err != nil {
		return *err
	}
	return nil
}

// DiskFailure returns why this gate's local store refuses writes at present, or nil.
func (r *Replica) DiskFailure() error { return r.local.Failure() }

// IsNearlyFull reports whether Redis has used over four fifths of its maxmemory.
func (r *Replica) IsNearlyFull() bool { return r.nearlyFull.Load() }

func (r *Replica) checkMemory(ctx context.Context) {
	if r.Failure() != nil {
		return
	}
	info, _ := r.redis.Info(ctx, "memory") // if the Redis user may not run INFO, Redis never counts as full
	used, _ := strconv.ParseFloat(info["used_memory"], 64)
	limit, _ := strconv.ParseFloat(info["maxmemory"], 64)
	r.nearlyFull.Store(limit > 0 && used > 0.8*limit)
}

// noteFailure marks Redis as away if err is a new failure of Redis. It returns the error for the caller.
func (r *Replica) noteFailure(ctx context.Context, err error) error {
	cancelled := ctx.Err() != nil && errors.Is(err, ctx.Err())
	if err == nil || cancelled || errors.Is(err, store.ErrNotFound) || errors.Is(err, store.ErrAway) {
		return err
	}
	err = fmt.Errorf("%w: %w", store.ErrAway, err)
	r.failure.Store(&err)
	return err
}

// withRedis runs op unless Redis is away.
func (r *Replica) withRedis(ctx context.Context, op func() error) error {
	if err := r.Failure(); err != nil {
		return err
	}
	return r.noteFailure(ctx, op())
}

// isLocalOnly reports whether a bucket is a cache that each gate fills for itself.
func isLocalOnly(bucket store.Bucket) bool { return bucket == store.Actors }

// Get implements store.Store.
func (r *Replica) Get(ctx context.Context, bucket store.Bucket, key string) (value []byte, err error) {
	if isLocalOnly(bucket) {
		return r.local.Get(ctx, bucket, key)
	}
	err = r.withRedis(ctx, func() (err error) {
		value, err = r.redis.Get(ctx, bucket, key)
		return err
	})
	if errors.Is(err, store.ErrAway) && isMirrored(bucket, key) {
		return r.local.Get(ctx, bucket, key)
	}
	return value, err
}

// Scan implements store.Store.
func (r *Replica) Scan(ctx context.Context, keyRange store.Range, visit func(key string, value []byte) bool) error {
	useMirror := r.Failure() != nil && isWhollyMirrored(keyRange)
	if useMirror || isLocalOnly(keyRange.Bucket) {
		return r.local.Scan(ctx, keyRange, visit)
	}
	return r.withRedis(ctx, func() error { return r.redis.Scan(ctx, keyRange, visit) })
}

// Write implements store.Store. One call must not mix local-only buckets with shared ones.
func (r *Replica) Write(ctx context.Context, d store.Durability, changes ...store.Change) error {
	switch {
	case len(changes) > 0 && isLocalOnly(changes[0].Bucket):
		return r.local.Write(ctx, d, changes...)
	case d == store.Eventual:
		if !r.nearlyFull.Load() {
			r.postponed.add(changes)
		}
		return nil
	}
	var done writeResult
	err := r.withRedis(ctx, func() (err error) {
		done, err = r.redis.write(ctx, always, changes)
		return err
	})
	if done.serial > 0 {
		r.applyToMirror(ctx, done.serial, changes)
	}
	return err
}

// Claim implements store.Store. A gate that has run before finds its claims in Meta while Redis is away.
func (r *Replica) Claim(ctx context.Context, c store.Change) (existing []byte, err error) {
	err = r.withRedis(ctx, func() (err error) {
		existing, err = r.redis.Claim(ctx, c)
		return err
	})
	if c.Bucket != store.Meta {
		return existing, err
	}
	if err == nil {
		c.Value = existing
		r.applyToMirror(ctx, justFetched, []store.Change{c})
		return existing, nil
	}
	if copied, localErr := r.local.Get(ctx, c.Bucket, c.Key); localErr == nil {
		return copied, nil
	}
	return existing, err
}

// Exchange implements store.Shared.
func (r *Replica) Exchange(ctx context.Context, bucket store.Bucket, requests []store.Append) (tails []store.Tail, err error) {
	if r.nearlyFull.Load() {
		return nil, store.ErrNearlyFull
	}
	err = r.withRedis(ctx, func() (err error) {
		tails, err = r.redis.Exchange(ctx, bucket, requests)
		return err
	})
	return tails, err
}

// Export implements store.Exporter.
func (r *Replica) Export(ctx context.Context, visit func(store.Change) error) error {
	return r.redis.Export(ctx, visit)
}

// Sweep deletes the expired records in the local store. The leader also sweeps Redis.
func (r *Replica) Sweep(ctx context.Context) (int, error) {
	n, err := r.local.Sweep(ctx)
	if err != nil || !r.Leads() {
		return n, err
	}
	err = r.withRedis(ctx, func() error {
		more, err := r.redis.Sweep(ctx)
		n += more
		return err
	})
	return n, err
}
