package daemon

import (
	"errors"
	"time"

	"fedigate/internal/record/journal"
	"fedigate/internal/store"
)

// upkeep bounds the store, and keeps what is known of other servers current.
func (d *Daemon) upkeep() {
	const every, sweepEvery = 5 * time.Minute, 12
	round := 0
	d.repeat(d.ctx, every, func() {
		defer func() { round++ }()
		var err error
		if round%sweepEvery == 0 {
			_, err = d.store.Sweep(d.ctx)
			err = errors.Join(err, enforceQuotas(d.ctx, d.store))
		}
		if cfg := d.parts.Config(); store.Leads(d.store) {
			err = errors.Join(err, journal.New(d.store, d.now).Trim(d.ctx, cfg.Log.MaxEntries, cfg.Log.Retention))
			err = errors.Join(err, d.base.Facts.Instances.Refresh(d.ctx))
		}
		if err != nil && d.ctx.Err() == nil {
			d.base.Metrics.StoreErrors.Inc()
			d.base.Problems.StoreFailed(err)
			d.log.Error("upkeep of the store failed", "error", err)
		}
	})
}
