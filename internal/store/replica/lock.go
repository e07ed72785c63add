package replica

import (
	"context"
	"crypto/rand"
	"fmt"
	"time"

	"fedigate/internal/store"
)

// lockTTL is how soon the lock of a gate that has died is free again. Most locks are held for
// only a few round trips.
const lockTTL = 3 * time.Second

var errBusy = fmt.Errorf("%w: another gate keeps it locked", store.ErrAway)

// lock travels in the context of the writes that it covers. Redis checks its token with each write.
type lock struct {
	key, token string
	// outer is the lock that the caller already held, or nil.
	outer *lock
}

// lockKey is the context key of the innermost lock.
type lockKey struct{}

// Lock implements store.Shared.
func (r *Replica) Lock(ctx context.Context, name string) (context.Context, func(), error) {
	l := &lock{key: r.redis.base + "lock:" + name, token: rand.Text()}
	l.outer, _ = ctx.Value(lockKey{}).(*lock)
	uncancelled := context.WithoutCancel(ctx)
	if err := r.withRedis(uncancelled, func() error { return r.acquire(uncancelled, l) }); err != nil {
		return ctx, nil, err
	}

	whileHeld, stopRenewing := context.WithCancel(uncancelled)
	renewal := time.AfterFunc(renewEvery, func() { r.keepLock(whileHeld, l) })
	unlock := func() {
		renewal.Stop()
		stopRenewing()
		_ = r.withRedis(uncancelled, func() error { return r.release(l.key, l.token) }) // otherwise it expires
	}
	return context.WithValue(ctx, lockKey{}, l), unlock, nil
}

// acquire polls for a lock, for long enough that the lock of a dead gate expires.
func (r *Replica) acquire(ctx context.Context, l *lock) error {
	const firstPause, longestPause = 200 * time.Microsecond, 5 * time.Millisecond
	deadline := time.Now().Add(2 * lockTTL)
	for pause := firstPause; time.Now().Before(deadline); pause = min(2*pause, longestPause) {
		taken, err := clientOf(r.redis).SetNX(ctx, l.key, l.token, lockTTL).Result()
		if taken || err != nil {
			return err
		}
		time.Sleep(pause)
	}
	return errBusy
}

// keepLock extends a lock until ctx ends. So a long change, such as undoing a whole rule,
// keeps its lock for as long as its gate lives.
func (r *Replica) keepLock(ctx context.Context, l *lock) {
	for ; ctx.Err() == nil; time.Sleep(renewEvery) {
		// If this fails the lock expires, and the holder's next Write says so.
		_ = r.redis.scripts.extend.Run(ctx, clientOf(r.redis), []string{l.key}, l.token, lockTTL.Milliseconds()).Err()
	}
}
