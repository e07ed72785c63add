// Package outbox is a durable job queue, for work that must survive a crash or an outage.
//
// Jobs are sorted into lanes. Each service has a lane of its own, so that a service that is down
// delays no other. A job runs at least once, so its handler must be safe to run again.
//
// Start with Job.Change, which adds a job, and Outbox.Handle. worker.go runs the jobs.
package outbox

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

	"fedigate/internal/base/panics"
	"fedigate/internal/store"
)

const (
	// maxPause bounds a lane's backoff, so that work resumes soon after an outage of any length.
	maxPause = time.Minute
	// idlePollInterval is how often a lane looks for jobs when nobody calls Wake.
	idlePollInterval = 30 * time.Second
	// storeRetryInterval is how often a lane tries a store that is failing.
	storeRetryInterval = time.Second
	// maxDrainWait is how long Drain waits for a rate limit, such as Misskey's one deletion a second.
	maxDrainWait = 2 * time.Second
)

// Job is one piece of work. Its JSON form is stored.
type Job struct {
	Lane string `json:"lane"`
	// Step and Ref tell the handler what to do, and to what.
	Step string `json:"step"`
	Ref  string `json:"ref"`
	// Due is when it may run.
	Due time.Time `json:"due"`
	// Tries counts the failures that this job caused. An outage or a rate limit does not count.
	Tries int `json:"tries,omitempty"`
	// Limit names the rate limit that the last try ran into, if any.
	Limit string `json:"limit,omitempty"`
}

func (j Job) key() string {
	return fmt.Sprintf("%s/%012x/%s/%s", j.Lane, j.Due.UnixMilli(), j.Ref, j.Step)
}

// Change returns the change that queues j. Write it with whatever caused the job,
// and then call Wake.
func (j Job) Change() store.Change {
	value, _ := json.Marshal(j) // plain fields
	return store.Change{Bucket: store.Outbox, Key: j.key(), Value: value}
}

// Retry asks for a job to run again.
type Retry struct {
	// After is the shortest wait. With Lane set, zero means an exponential backoff.
	After time.Duration
	// Lane makes every job of the lane wait, as the service is at fault.
	Lane bool
	// Counts adds to Job.Tries.
	Counts bool
	// Limit names the rate limit that the job ran into. Unless Lane is set, the job keeps its place in
	// the queue, and all jobs that ran into this limit wait together. That way a long queue is not
	// tried over and over, and jobs that the limit does not affect go ahead.
	Limit string
}

// Handler does a job, and returns nil if nothing more is to be done.
type Handler func(ctx context.Context, job Job) *Retry

// Outbox runs the jobs of its lanes. It is safe for concurrent use.
type Outbox struct {
	store store.Store
	now   func() time.Time
	log   *slog.Logger
	lanes []*lane
}

// lane is one queue of jobs, with its workers' state.
type lane struct {
	name    string
	workers int
	handle  Handler
	wake    chan struct{}

	mu      sync.Mutex
	running map[string]bool
	// No job starts before pausedUntil. lastPause is the length of the latest backoff.
	pausedUntil time.Time
	lastPause   time.Duration
	// limitedUntil holds the time at which each rate limit ends.
	limitedUntil map[string]time.Time
}

// New returns an Outbox without lanes.
func New(s store.Store, now func() time.Time, log *slog.Logger) *Outbox {
	return &Outbox{store: s, now: now, log: log}
}

// Handle adds a lane, before Run. With one worker, its jobs never overlap.
func (o *Outbox) Handle(name string, workers int, h Handler) {
	o.lanes = append(o.lanes, &lane{
		name: name, workers: workers, handle: h, wake: make(chan struct{}, 1),
		running: map[string]bool{}, limitedUntil: map[string]time.Time{},
	})
}

// Wake tells the lanes that there may be work.
func (o *Outbox) Wake() {
	for _, l := range o.lanes {
		l.wakeWorker()
	}
}

// Resume ends every lane's pause, as when a moderator asks for something.
func (o *Outbox) Resume() {
	for _, l := range o.lanes {
		l.mu.Lock()
		l.pausedUntil = time.Time{}
		clear(l.limitedUntil)
		l.mu.Unlock()
	}
	o.Wake()
}

func (l *lane) wakeWorker() {
	select {
	case l.wake <- struct{}{}:
	default:
	}
}

// Run does jobs as they become due, until ctx ends. If several gates share the store, only the leader
// does.
func (o *Outbox) Run(ctx context.Context) {
	if shared, ok := o.store.(store.Shared); ok {
		shared.OnJob(o.Wake)
	}
	store.Lead(ctx, o.store, o.runWorkers)
}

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

// Drain does the jobs that are due, and those that they add, and then returns.
func (o *Outbox) Drain(ctx context.Context) {
	for busy := true; busy && ctx.Err() == nil && store.Leads(o.store); {
		busy = false
		for _, l := range o.lanes {
			if job, _ := o.nextJob(ctx, l); job != nil {
				o.runJob(ctx, l, *job)
				busy = true
			}
		}
		busy = busy || o.waitForLimit(ctx)
	}
}

// waitForLimit sleeps until the next rate limit ends, if that is within maxDrainWait. It reports
// whether a limit has ended.
func (o *Outbox) waitForLimit(ctx context.Context) bool {
	var ends []time.Time
	for _, l := range o.lanes {
		l.mu.Lock()
		ends = slices.AppendSeq(ends, maps.Values(l.limitedUntil))
		l.mu.Unlock()
	}
	ends = slices.DeleteFunc(ends, o.now().After)
	if len(ends) == 0 {
		return false
	}
	end := slices.MinFunc(ends, time.Time.Compare)
	wait := end.Sub(o.now())
	if wait > maxDrainWait {
		return false
	}
	select {
	case <-ctx.Done():
	case <-time.After(wait + time.Millisecond):
	}
	return o.now().After(end)
}

// Each visits a lane's jobs, the earliest first, until visit returns false.
func (o *Outbox) Each(ctx context.Context, lane string, visit func(Job) bool) error {
	return o.each(ctx, lane, func(_ string, j Job) bool { return visit(j) })
}

func (o *Outbox) each(ctx context.Context, lane string, visit func(key string, j Job) bool) error {
	return o.store.Scan(ctx, store.Range{
		Bucket: store.Outbox, From: lane + "/", To: lane + "0",
	}, func(key string, value []byte) bool {
		var j Job
		return json.Unmarshal(value, &j) != nil || visit(key, j)
	})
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

// Due counts a lane's jobs that are due within maxPause. It stops counting at limit.
func (o *Outbox) Due(ctx context.Context, lane string, limit int) (n int, err error) {
	horizon := o.now().Add(maxPause)
	err = o.each(ctx, lane, func(_ string, j Job) bool {
		if j.Due.Before(horizon) {
			n++
		}
		return n < limit && j.Due.Before(horizon)
	})
	return n, err
}
