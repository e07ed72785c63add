package held

import (
	"context"
	"encoding/json"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"fedigate/internal/backend/drivers"
	"fedigate/internal/config"
	"fedigate/internal/facts/actors"
	"fedigate/internal/facts/gateactor"
	"fedigate/internal/facts/lessons"
	"fedigate/internal/facts/objects"
	"fedigate/internal/record/ledger"
	"fedigate/internal/record/metrics"
	"fedigate/internal/record/outbox"
	"fedigate/internal/record/problem"
	"fedigate/internal/store"
)

// The lane of the outbox, and the steps of its jobs. They are stored.
const (
	lane        = "held"
	releaseStep = "release"
	expireStep  = "expire"
)

const (
	// senderRetryTime is how long after an Item has left the queue its sender may still repeat the delivery,
	// because the sender missed the gate's answer.
	senderRetryTime = time.Hour
	// refreshEvery is how often the Queue reads its totals again. That is how InUse turns false once
	// senderRetryTime has passed.
	refreshEvery = time.Minute
)

// Deps is what a Queue needs from the rest of the gate.
type Deps struct {
	Store    store.Store
	Now      func() time.Time
	Log      *slog.Logger
	Problems *problem.Board
	Marks    *ledger.Marks

	// Backend is nil without a [backend] table.
	Backend *drivers.Connection
	// Upstream tells what software the server runs.
	Upstream *drivers.Connection

	// GateActor is the gate's own actor, which signs what the gate delivers in its own name.
	GateActor  *gateactor.Actor
	Identities actors.Identities
	Objects    *objects.Cache
	// Lessons learns from releases and discards. It may be nil.
	Lessons *lessons.Book
}

// Queue makes all changes to the review queue. It is safe for concurrent use.
type Queue struct {
	src     Deps
	config  func() *config.Config
	metrics *metrics.Metrics
	undo    ledger.Applier
	outbox  *outbox.Outbox

	// lock is the queue's lock within this process. With a shared store, it is taken before the store's lock.
	lock  chan struct{}
	inUse atomic.Bool
}

// New returns the Queue in a store. undo is used to restore Published Items. The caller must Run or Drain the Queue.
func New(ctx context.Context, sources Deps, current func() *config.Config, m *metrics.Metrics, undo ledger.Applier) (*Queue, error) {
	q := &Queue{
		src: sources, config: current, metrics: m, undo: undo,
		outbox: outbox.New(sources.Store, sources.Now, sources.Log), lock: make(chan struct{}, 1),
	}
	// One worker, so that a reply never overtakes its post.
	q.outbox.Handle(lane, 1, q.handle)
	return q, store.Follow(ctx, sources.Store, under(totalsKey), func(changes ...store.Change) {
		var t Totals
		_ = json.Unmarshal(changes[len(changes)-1].Value, &t) // a deleted record means an empty queue
		q.publishTotals(t)
	})
}

// InUse reports whether a delivery could concern an Item. It does not read the store, so it costs a clean
// delivery nothing.
func (q *Queue) InUse() bool { return q.inUse.Load() }

// Run releases and expires Items until ctx ends.
func (q *Queue) Run(ctx context.Context) {
	var all sync.WaitGroup
	defer all.Wait()
	all.Go(func() { q.outbox.Run(ctx) })
	ticker := time.NewTicker(refreshEvery)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			err := q.refreshTotals(ctx)
			if err != nil && ctx.Err() == nil {
				q.src.Problems.StoreFailed(err)
			}
		}
	}
}

// Drain does the work that is due now, for when nothing calls Run.
func (q *Queue) Drain(ctx context.Context) { q.outbox.Drain(ctx) }

func (q *Queue) refreshTotals(ctx context.Context) error {
	q.lock <- struct{}{}
	defer func() { <-q.lock }()
	t, err := Count(ctx, q.src.Store)
	if err == nil {
		q.publishTotals(t)
	}
	return err
}

func (q *Queue) publishTotals(t Totals) {
	q.inUse.Store(t.Items > 0 || q.src.Now().Sub(t.Latest) < senderRetryTime)
	q.metrics.HeldItems.Set(float64(t.Items))
	q.metrics.HeldBytes.Set(float64(t.Bytes))
}

// handle runs one job of the outbox.
func (q *Queue) handle(ctx context.Context, job outbox.Job) *outbox.Retry {
	step := q.release
	if job.Step == expireStep {
		step = q.expire
	}
	again, err := step(ctx, job.Ref)
	switch {
	case err != nil:
		if ctx.Err() == nil {
			q.src.Log.Error("cannot work on a held item", "id", job.Ref, "error", err)
		}
		return &outbox.Retry{Lane: true}
	case again:
		return &outbox.Retry{After: time.Second}
	}
	return nil
}
