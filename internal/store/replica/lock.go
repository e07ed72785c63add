package replica

import (
	"context"
	"crypto/rand"
	"fmt"
	"time"

	"fedigate/internal/store"
)

var errBusy = fmt.Errorf("%w: another gate keeps it locked", store.ErrAway)

// lock is in the context of the writes that it covers.
type (
	lockKey struct{}
	lock    struct {
		key, token string
		outer      *lock
	}
)

// Lock implements store.Shared.
func (r *Replica) Lock(ctx context.Context, name string) (context.Context, func(), error) {
	l, lasting := &lock{key: r.redis.base + "lock:" + name, token: rand.Text()}, context.WithoutCancel(ctx)
	l.outer, _ = ctx.Value(lockKey{}).(*lock)
	err := r.use(lasting, func() error {
		for deadline, pause := time.Now().Add(2*lockLife), 200*time.Microsecond; time.Now().Before(deadline); pause = min(2*pause, 5*time.Millisecond) {
			taken, err := r.redis.client.SetNX(lasting, l.key, l.token, lockLife).Result()
			if taken || err != nil {
				return err
			}
			time.Sleep(pause)
		}
		return errBusy
	})
	if err != nil {
		return ctx, nil, err
	}
	held, unlocked := context.WithCancel(lasting)
	// A long change, such as undoing a whole rule, keeps the lock for as long as its gate lives.
	renewal := time.AfterFunc(beatEvery, func() {
		for ; held.Err() == nil; time.Sleep(beatEvery) {
			_ = r.redis.scripts.prolong.Run(held, r.redis.client, []string{l.key}, l.token, lockLife.Milliseconds()).Err() // a lapse shows in the Write
		}
	})
	return context.WithValue(ctx, lockKey{}, l), func() {
		renewal.Stop()
		unlocked()
		_ = r.use(lasting, func() error { return r.release(l.key, l.token) }) // or else it lapses
	}, nil
}
