package daemon

import "time"

// keepTraining keeps the model of spam_score up to date with the lessons, also with those from other gates.
func (d *Daemon) keepTraining() {
	// The pause lets a run of discards share one round of training.
	const pause = 2 * time.Second
	d.repeat(d.ctx, pause, func() {
		d.base.Facts.Lessons.AwaitChange(d.ctx)
		if d.ctx.Err() == nil {
			d.train()
		}
	})
}

func (d *Daemon) train() {
	err := d.base.Facts.Lessons.Train(d.ctx)
	if err != nil && d.ctx.Err() == nil {
		d.log.Error("cannot read the lessons of spam_score", "error", err)
	}
}
