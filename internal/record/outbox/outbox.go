// Package outbox runs jobs that must outlive a crash or an outage. Each service
// has a lane of its own, so that a dead one holds up no other. A job runs at least
// once, so its handler must bear running again.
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
	// longestPause keeps recovery prompt, however long a service was away.
	longestPause = time.Minute
	// idleLook is how often a lane looks for work that it was not told of.
	idleLook = 30 * time.Second
	// storeLook is how often it asks a store that takes no writes.
	storeLook = time.Second
	// drainWait is how long Drain waits for a rate limit, such as Misskey's one deletion a second.
	drainWait = 2 * time.Second
)

// Job is one piece of work. Its JSON form is stored.
type Job struct {
	Lane string `json:"lane"`
	// Step and Ref tell the handler what to do, and to what.
	Step string `json:"step"`
	Ref  string `json:"ref"`
	// Due is when it may run.
	Due time.Time `json:"due"`
	// Tries counts the failures that were the job's own.
	Tries int `json:"tries,omitempty"`
	// Limit is the rate limit that its last try ran into, if any.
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
	// After is the least wait. With Lane set, zero means a growing one.
	After time.Duration
	// Lane makes every job of the lane wait, as the service is at fault.
	Lane bool
	// Counts adds to Job.Tries.
	Counts bool
	// Limit names the rate limit that is in the way. Unless Lane is set, the job keeps
	// its place, and waits together with all others that ran into that limit. So a long
	// queue is not tried over and over, and other jobs pass it.
	Limit string
}

// Handler does a job, and returns nil if nothing more is to be done.
type Handler func(ctx context.Context, job Job) *Retry

// Outbox is safe for concurrent use.
type Outbox struct {
	store store.Store
	now   func() time.Time
	log   *slog.Logger
	lanes []*lane
}

type lane struct {
	name    string
	workers int
	handle  Handler
	wake    chan struct{}

	mu      sync.Mutex
	running map[string]bool
	// No job starts before resume. pause is how long the latest wait was.
	resume time.Time
	pause  time.Duration
	// limited holds the time until which each rate limit is in the way.
	limited map[string]time.Time
}

// New returns an Outbox without lanes.
func New(s store.Store, now func() time.Time, log *slog.Logger) *Outbox {
	return &Outbox{store: s, now: now, log: log}
}

// Handle adds a lane, before Run. With one worker, its jobs never overlap.
func (o *Outbox) Handle(name string, workers int, h Handler) {
	o.lanes = append(o.lanes, &lane{
		name: name, workers: workers, handle: h, wake: make(chan struct{}, 1),
		running: map[string]bool{}, limited: map[string]time.Time{},
	})
}

// Wake tells the lanes that there may be work.
func (o *Outbox) Wake() {
	for _, l := range o.lanes {
		l.nudge()
	}
}

// Resume ends every lane's pause, as when a moderator asks for something.
func (o *Outbox) Resume() {
	for _, l := range o.lanes {
		l.mu.Lock()
		l.resume = time.Time{}
		clear(l.limited)
		l.mu.Unlock()
	}
	o.Wake()
}

func (l *lane) nudge() {
	select {
	case l.wake <- struct{}{}:
	default:
	}
}

// Run does jobs as they fall due, until ctx ends. Of several gates, one does them all.
func (o *Outbox) Run(ctx context.Context) {
	if shared, ok := o.store.(store.Shared); ok {
		shared.OnJob(o.Wake)
	}
	store.Lead(ctx, o.store, o.run)
}

func (o *Outbox) run(ctx context.Context) {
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
		job, wait := o.take(ctx, l)
		if job != nil {
			l.nudge() // another worker may take the next
			o.do(ctx, l, *job)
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
			if job, _ := o.take(ctx, l); job != nil {
				o.do(ctx, l, *job)
				busy = true
			}
		}
		busy = busy || o.waitForLimit(ctx)
	}
}

// waitForLimit waits for a rate limit that ends within drainWait, and reports whether one did.
func (o *Outbox) waitForLimit(ctx context.Context) bool {
	var ends []time.Time
	for _, l := range o.lanes {
		l.mu.Lock()
		ends = slices.AppendSeq(ends, maps.Values(l.limited))
		l.mu.Unlock()
	}
	ends = slices.DeleteFunc(ends, o.now().After)
	if len(ends) == 0 {
		return false
	}
	end := slices.MinFunc(ends, time.Time.Compare)
	wait := end.Sub(o.now())
	if wait > drainWait {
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
	return o.store.Scan(ctx, store.Range{Bucket: store.Outbox, From: lane + "/", To: lane + "0"}, func(key string, value []byte) bool {
		var j Job
		return json.Unmarshal(value, &j) != nil || visit(key, j)
	})
}

// take claims the first job that is due, or says how long to wait.
func (o *Outbox) take(ctx context.Context, l *lane) (job *Job, wait time.Duration) {
	l.mu.Lock()
	defer l.mu.Unlock()
	now := o.now()
	if now.Before(l.resume) {
		return nil, l.resume.Sub(now)
	}
	// A job whose end cannot be recorded would run again and again, and reply each time.
	if o.store.Write(ctx, store.Lazy) != nil {
		return nil, storeLook
	}
	wait = idleLook
	maps.DeleteFunc(l.limited, func(_ string, until time.Time) bool { return !until.After(now) })
	err := o.each(ctx, l.name, func(key string, j Job) bool {
		if l.running[key] {
			return true
		}
		if until, limited := l.limited[j.Limit]; limited {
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
		wait = storeLook
	}
	return job, wait
}

func (o *Outbox) do(ctx context.Context, l *lane, job Job) {
	key, retry := job.key(), o.call(ctx, l, job)
	changes := []store.Change{{Bucket: store.Outbox, Key: key}}
	l.mu.Lock()
	defer l.mu.Unlock()
	delete(l.running, key)
	switch {
	case retry == nil:
		l.pause = 0
	case ctx.Err() != nil: // cut off by a shutdown, which is nobody's failure
		return
	case retry.Limit != "" && !retry.Lane:
		job.Limit, l.limited[retry.Limit] = retry.Limit, o.now().Add(max(retry.After, time.Millisecond))
		changes = []store.Change{job.Change()}
	default:
		job.Limit = retry.Limit
		// It goes to the back, lest a job that always fails keep the others waiting.
		job.Due = o.now().Add(max(retry.After, time.Millisecond))
		if retry.Lane {
			job.Due = l.hold(o.now(), retry.After)
		}
		if retry.Counts {
			job.Tries++
		}
		changes = append(changes, job.Change())
	}
	if err := o.store.Write(context.WithoutCancel(ctx), store.Lazy, changes...); err != nil {
		o.log.Error("cannot write the outbox", "error", err)
		l.hold(o.now(), 0)
	}
}

func (l *lane) hold(now time.Time, asked time.Duration) time.Time {
	l.pause = min(max(2*l.pause, time.Second), longestPause)
	l.resume = now.Add(cmp.Or(asked, l.pause))
	return l.resume
}

func (o *Outbox) call(ctx context.Context, l *lane, job Job) (retry *Retry) {
	if panics.Contain(o.log, "a job failed", func() { retry = l.handle(ctx, job) }, "ref", job.Ref) != nil {
		return &Retry{After: time.Hour, Counts: true}
	}
	return retry
}

// Due counts a lane's jobs that are due within longestPause, up to most.
func (o *Outbox) Due(ctx context.Context, lane string, most int) (n int, err error) {
	horizon := o.now().Add(longestPause)
	err = o.each(ctx, lane, func(_ string, j Job) bool {
		if j.Due.Before(horizon) {
			n++
		}
		return n < most && j.Due.Before(horizon)
	})
	return n, err
}
