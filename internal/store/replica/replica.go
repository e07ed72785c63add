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
// failed, all fail at once with store.ErrAway until Redis is back, so that no delivery waits on
// it. What is mirrored can be read meanwhile.
type Replica struct {
	redis *Redis
	// local has the mirror, and the caches that each gate keeps for itself.
	local *store.Pebble
	log   *slog.Logger
	id    string

	failure atomic.Pointer[error]
	// crowded is set while Redis is nearly full. What senders can add for free is then left out.
	crowded   atomic.Bool
	mirror    mirror
	lease     lease
	postponed postponed

	stop  context.CancelFunc
	loops sync.WaitGroup
}

func newReplica(redis *Redis, local *store.Pebble, log *slog.Logger) *Replica {
	return &Replica{redis: redis, local: local, log: log, id: rand.Text(), lease: lease{changed: make(chan struct{})}}
}

// Open joins the store, and takes over redis and local. A Redis that is away is no error: see Failure.
func Open(ctx context.Context, redis *Redis, local *store.Pebble, log *slog.Logger) (*Replica, error) {
	r := newReplica(redis, local, log)
	_, err := local.Get(ctx, store.Gates, ledKey)
	r.lease.tells.Store(err == nil)
	loops, stop := context.WithCancel(context.Background())
	r.stop = stop
	if err := r.connect(ctx); errors.Is(err, errNewer) || ctx.Err() != nil {
		return nil, errors.Join(err, r.Close())
	} else if err != nil {
		_ = r.failed(ctx, err)
	}
	r.loops.Go(func() { r.keepInStep(loops) })
	r.loops.Go(func() { every(loops, beatEvery, r.keepLease) })
	r.loops.Go(func() { every(loops, beatEvery, r.weigh) })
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

// Close hands the lease on, and closes both stores.
func (r *Replica) Close() error {
	r.stop()
	r.flush(context.Background())
	r.resign()
	err := r.redis.Close() // which ends a read that waits for changes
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

// DiskFailure returns why this gate's own part takes no writes at present, or nil.
func (r *Replica) DiskFailure() error { return r.local.Failure() }

// Crowded reports whether Redis has used over four fifths of its maxmemory.
func (r *Replica) Crowded() bool { return r.crowded.Load() }

func (r *Replica) weigh(ctx context.Context) {
	if r.Failure() != nil {
		return
	}
	info, _ := r.redis.Info(ctx, "memory") // a user who may not ask has no such guard
	used, _ := strconv.ParseFloat(info["used_memory"], 64)
	most, _ := strconv.ParseFloat(info["maxmemory"], 64)
	r.crowded.Store(most > 0 && used > 0.8*most)
}

// failed takes Redis to be away, unless err is the caller's own.
func (r *Replica) failed(ctx context.Context, err error) error {
	if err == nil || errors.Is(err, store.ErrNotFound) || errors.Is(err, store.ErrAway) ||
		ctx.Err() != nil && errors.Is(err, ctx.Err()) {
		return err
	}
	err = fmt.Errorf("%w: %w", store.ErrAway, err)
	r.failure.Store(&err)
	return err
}

// use runs op unless Redis is away.
func (r *Replica) use(ctx context.Context, op func() error) error {
	if err := r.Failure(); err != nil {
		return err
	}
	return r.failed(ctx, op())
}

// own reports whether a bucket is a cache that each gate fills for itself.
func own(bucket store.Bucket) bool { return bucket == store.Actors }

// Get implements store.Store.
func (r *Replica) Get(ctx context.Context, bucket store.Bucket, key string) (value []byte, err error) {
	if !own(bucket) {
		err = r.use(ctx, func() (err error) { value, err = r.redis.Get(ctx, bucket, key); return err })
	}
	if own(bucket) || errors.Is(err, store.ErrAway) && mirrored(bucket, key) {
		return r.local.Get(ctx, bucket, key)
	}
	return value, err
}

// Scan implements store.Store.
func (r *Replica) Scan(ctx context.Context, over store.Range, visit func(key string, value []byte) bool) error {
	if own(over.Bucket) || r.Failure() != nil && allMirrored(over) {
		return r.local.Scan(ctx, over, visit)
	}
	return r.use(ctx, func() error { return r.redis.Scan(ctx, over, visit) })
}

// Write implements store.Store. The changes must be all of a gate's own caches, or none.
func (r *Replica) Write(ctx context.Context, d store.Durability, changes ...store.Change) error {
	switch {
	case len(changes) > 0 && own(changes[0].Bucket):
		return r.local.Write(ctx, d, changes...)
	case d == store.Eventual:
		if !r.crowded.Load() {
			r.postponed.add(changes)
		}
		return nil
	}
	var done written
	err := r.use(ctx, func() (err error) { done, err = r.redis.write(ctx, false, changes); return err })
	if done.notice > 0 {
		r.reflect(ctx, done.notice, changes)
	}
	return err
}

// Claim implements store.Store. A gate that has run before finds its claims in Meta while Redis is away.
func (r *Replica) Claim(ctx context.Context, c store.Change) (stands []byte, err error) {
	err = r.use(ctx, func() (err error) { stands, err = r.redis.Claim(ctx, c); return err })
	if err != nil && c.Bucket == store.Meta {
		if known, localErr := r.local.Get(ctx, c.Bucket, c.Key); localErr == nil {
			return known, nil
		}
	} else if err == nil && c.Bucket == store.Meta {
		c.Value = stands
		r.reflect(ctx, fetched, []store.Change{c})
	}
	return stands, err
}

// Exchange implements store.Shared.
func (r *Replica) Exchange(ctx context.Context, bucket store.Bucket, asks []store.Append) (tails []store.Tail, err error) {
	if r.crowded.Load() {
		return nil, store.ErrCrowded
	}
	err = r.use(ctx, func() (err error) { tails, err = r.redis.Exchange(ctx, bucket, asks); return err })
	return tails, err
}

// Export implements store.Exporter.
func (r *Replica) Export(ctx context.Context, visit func(store.Change) error) error {
	return r.redis.Export(ctx, visit)
}

// Sweep deletes what has expired of this gate's own, and in Redis if it leads.
func (r *Replica) Sweep(ctx context.Context) (int, error) {
	n, err := r.local.Sweep(ctx)
	if err != nil || !r.Leads() {
		return n, err
	}
	err = r.use(ctx, func() error {
		more, err := r.redis.Sweep(ctx)
		n += more
		return err
	})
	return n, err
}
