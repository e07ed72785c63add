package outbox

import (
	"cmp"
	"context"
	"maps"
	"sync"
	"time"

	"fedigate/internal/base/panics"
	"fedigate/internal/store"
)

func (o *Outbox) runWorkers(ctx context.Context) {
	var all sync.WaitGroup
	for _, l := range o.lanes {
		for range l.workers {
			all.Go(func() { o.work(ctx, l) })
		}
	}
	all.Wait()
}

func (o *Outbox) work(ctx context.Context, l *lane) {
	for ctx.Err() == nil {
		job, wait := o.nextJob(ctx, l)
		if job != nil {
			l.wakeWorker() // another worker may take the next
			o.runJob(ctx, l, *job)
			continue
		}
		select {
		case <-ctx.Done():
		case <-l.wake:
		case <-time.After(wait):
		}
	}
}

// nextJob marks the first job that is due as running, and returns it. If there is none, it returns how
// long to wait.
func (o *Outbox) nextJob(ctx context.Context, l *lane) (job *Job, wait time.Duration) {
	l.mu.Lock()
	defer l.mu.Unlock()
	now := o.now()
	if now.Before(l.pausedUntil) {
		return nil, l.pausedUntil.Sub(now)
	}
	// The empty write tests the store. If a job's end could not be recorded, the job would run again
	// and again, and might post the same reply each time.
	if o.store.Write(ctx, store.Lazy) != nil {
		return nil, storeRetryInterval
	}
	wait = idlePollInterval
	maps.DeleteFunc(l.limitedUntil, func(_ string, until time.Time) bool { return !until.After(now) })
	err := o.each(ctx, l.name, func(key string, j Job) bool {
		if l.running[key] {
			return true
		}
		if until, limited := l.limitedUntil[j.Limit]; limited {
			wait = min(wait, until.Sub(now))
			return true
		}
		if j.Due.After(now) {
			wait = min(wait, j.Due.Sub(now))
		} else {
			job, l.running[key] = &j, true
		}
		return false
	})
	if err != nil && ctx.Err() == nil {
		o.log.Error("cannot read the outbox", "error", err)
		wait = storeRetryInterval
	}
	return job, wait
}

// runJob calls the handler, and then deletes the job or schedules its next try.
func (o *Outbox) runJob(ctx context.Context, l *lane, job Job) {
	key := job.key()
	retry := o.callHandler(ctx, l, job)

	// Unless the job keeps its place, its old record is deleted.
	changes := []store.Change{{Bucket: store.Outbox, Key: key}}
	l.mu.Lock()
	defer l.mu.Unlock()
	delete(l.running, key)
	switch {
	case retry == nil:
		l.lastPause = 0
	case ctx.Err() != nil: // A shutdown is no failure. The job runs again after the restart.
		return
	case retry.Limit != "" && !retry.Lane:
		job.Limit = retry.Limit
		l.limitedUntil[retry.Limit] = o.now().Add(max(retry.After, time.Millisecond))
		changes = []store.Change{job.Change()}
	default:
		job.Limit = retry.Limit
		// The job goes to the back of the queue, so that one that always fails cannot block the
		// others.
		job.Due = o.now().Add(max(retry.After, time.Millisecond))
		if retry.Lane {
			job.Due = l.backOff(o.now(), retry.After)
		}
		if retry.Counts {
			job.Tries++
		}
		changes = append(changes, job.Change())
	}
	if err := o.store.Write(context.WithoutCancel(ctx), store.Lazy, changes...); err != nil {
		o.log.Error("cannot write the outbox", "error", err)
		l.backOff(o.now(), 0)
	}
}

// backOff pauses the lane for the time that was asked for, or else for twice as long as last time. It
// returns when the pause ends.
func (l *lane) backOff(now time.Time, asked time.Duration) time.Time {
	l.lastPause = min(max(2*l.lastPause, time.Second), maxPause)
	l.pausedUntil = now.Add(cmp.Or(asked, l.lastPause))
	return l.pausedUntil
}

// callHandler turns a panic of the handler into a retry in an hour.
func (o *Outbox) callHandler(ctx context.Context, l *lane, job Job) (retry *Retry) {
	if panics.Contain(o.log, "a job failed", func() { retry = l.handle(ctx, job) }, "ref", job.Ref) != nil {
		return &Retry{After: time.Hour, Counts: true}
	}
	return retry
}
