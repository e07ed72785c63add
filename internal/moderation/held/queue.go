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
	// retriesFor is how long after an Item has left the queue its sender may still be
	// repeating the delivery, having missed the answer.
	retriesFor = time.Hour
	// lookEvery is how soon after that clean deliveries stop looking at the queue.
	lookEvery = time.Minute
)

// Deps is what a Queue needs from the rest of the gate.
type Deps struct {
	Store    store.Store
	Now      func() time.Time
	Log      *slog.Logger
	Troubles *problem.Board
	Marks    *ledger.Marks

	// Backend is nil without a [backend] table.
	Backend *drivers.Connection
	// Upstream tells what software the server runs.
	Upstream *drivers.Connection

	// Service is the gate's own actor, which signs what the gate delivers in its own name.
	Service    *gateactor.Actor
	Identities actors.Identities
	Objects    *objects.Cache
}

// Queue is safe for concurrent use.
type Queue struct {
	src     Deps
	config  func() *config.Config
	metrics *metrics.Metrics
	undo    ledger.Applier
	outbox  *outbox.Outbox

	// turn is the lock within this process. Of a shared store it is taken first.
	turn  chan struct{}
	inUse atomic.Bool
}

// New returns the Queue in the sources' store. Somebody has to Run or Drain it.
func New(ctx context.Context, sources Deps, current func() *config.Config, m *metrics.Metrics, undo ledger.Applier) (*Queue, error) {
	q := &Queue{
		src: sources, config: current, metrics: m, undo: undo,
		outbox: outbox.New(sources.Store, sources.Now, sources.Log), turn: make(chan struct{}, 1),
	}
	// One worker, so that a reply never overtakes its post.
	q.outbox.Handle(lane, 1, q.handle)
	return q, store.Follow(ctx, sources.Store, under(tallyKey), func(changes ...store.Change) {
		var t Tally
		_ = json.Unmarshal(changes[len(changes)-1].Value, &t) // one that is gone counts nothing
		q.show(t)
	})
}

// InUse reports whether a delivery could concern an Item. It reads nothing.
func (q *Queue) InUse() bool { return q.inUse.Load() }

// Run releases and expires Items until ctx ends.
func (q *Queue) Run(ctx context.Context) {
	var all sync.WaitGroup
	defer all.Wait()
	all.Go(func() { q.outbox.Run(ctx) })
	ticker := time.NewTicker(lookEvery)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			err := q.look(ctx)
			if err != nil && ctx.Err() == nil {
				q.src.Troubles.StoreFailed(err)
			}
		}
	}
}

// Drain does the work that is due now, for when nothing calls Run.
func (q *Queue) Drain(ctx context.Context) { q.outbox.Drain(ctx) }

func (q *Queue) look(ctx context.Context) error {
	q.turn <- struct{}{}
	defer func() { <-q.turn }()
	t, err := Count(ctx, q.src.Store)
	if err == nil {
		q.show(t)
	}
	return err
}

func (q *Queue) show(t Tally) {
	q.inUse.Store(t.Items > 0 || q.src.Now().Sub(t.Latest) < retriesFor)
	q.metrics.HeldItems.Set(float64(t.Items))
	q.metrics.HeldBytes.Set(float64(t.Bytes))
}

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
