package daemon

import (
	"time"

	"fedigate/internal/moderation/recent"
	"fedigate/internal/store"
)

// watchWaves looks for waves in the replay sample every few seconds. If several gates share a store,
// only the leader does.
func (d *Daemon) watchWaves() {
	// After each look it rests 25 times as long as the look took, so a large sample costs about 4% of a core.
	const minPause, maxPause, restFactor = 2 * time.Second, time.Minute, 25

	watcher := &recent.Watcher{Store: d.store, Now: d.now, Config: d.parts.Config, Problems: d.base.Problems}
	d.repeat(d.ctx, minPause, func() {
		if !store.Leads(d.store) {
			return
		}
		started := time.Now()
		err := watcher.Check(d.ctx)
		if err != nil && d.ctx.Err() == nil {
			d.base.Metrics.StoreErrors.Inc()
			d.base.Problems.StoreFailed(err)
		}
		select {
		case <-d.ctx.Done():
		case <-time.After(min(restFactor*time.Since(started), maxPause)):
		}
	})
}
