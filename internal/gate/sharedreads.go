package gate

import (
	"context"
	"time"

	"golang.org/x/sync/semaphore"

	"fedigate/internal/base/memo"
	"fedigate/internal/store"
)

const (
	// maxSharedReads bounds the optional reads of a shared store that run at once.
	maxSharedReads = 16
	// sharedReadInterval is the least time between two optional reads with the same name.
	sharedReadInterval = time.Minute
	// maxSharedReadNames bounds the names whose latest read is remembered.
	maxSharedReadNames = 10_000
)

// sharedReads keeps the reads that no delivery depends on from flooding a shared store.
type sharedReads struct {
	running *semaphore.Weighted
	// latest holds when each name was last read.
	latest memo.Map[time.Time]
}

func newSharedReads() sharedReads {
	return sharedReads{running: semaphore.NewWeighted(maxSharedReads), latest: memo.New[time.Time](maxSharedReadNames)}
}

// runOptionalRead runs work that may read the store, and that no delivery depends on.
//
// With a local store, work runs at once. A clean delivery must not wait for a shared store, so
// there it runs in the background. It is then skipped if work of the same name ran recently, or
// if too much is running. A later delivery asks for it again.
func (g *Gate) runOptionalRead(ctx context.Context, name string, work func(context.Context)) {
	if _, isShared := g.Store.(store.Shared); !isShared {
		work(ctx)
		return
	}

	reads := g.sharedReads
	now := g.Now()
	latest, found := reads.latest.Get(name)
	if found && now.Sub(latest) < sharedReadInterval {
		return
	}
	g.background.start(func(ctx context.Context) {
		if !reads.running.TryAcquire(1) {
			return
		}
		defer reads.running.Release(1)
		reads.latest.Set(name, now, 1)
		work(ctx)
	})
}
