package gate

import (
	"context"
	"time"

	"golang.org/x/sync/semaphore"

	"fedigate/internal/base/memo"
)

const (
	maxErrands, errandsRemembered = 16, 10_000
	errandEvery                   = time.Minute
)

// errands keeps reads that no delivery depends on from flooding a shared store.
type errands struct {
	running *semaphore.Weighted
	latest  memo.Map[time.Time]
}

func newErrands() errands {
	return errands{semaphore.NewWeighted(maxErrands), memo.New[time.Time](errandsRemembered)}
}

// start runs work in the background, unless that was done lately under the same name.
// What it has no room for is left to a later delivery.
func (e errands) start(b *background, name string, now time.Time, work func(context.Context)) {
	at, ok := e.latest.Get(name)
	if ok && now.Sub(at) < errandEvery {
		return
	}
	b.start(func(ctx context.Context) {
		if e.running.TryAcquire(1) {
			defer e.running.Release(1)
			e.latest.Set(name, now, 1)
			work(ctx)
		}
	})
}
