// Package outbox is a durable job queue, for work that must survive a crash or an outage.
//
// Jobs are sorted into lanes. Each service has a lane of its own, so that a service that is down
// delays no other. A job runs at least once, so its handler must be safe to run again.
//
// Start with Job.Change, which adds a job, and Outbox.Handle. worker.go runs the jobs.
package outbox

import (
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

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
