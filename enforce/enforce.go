// Package enforce carries out what rules ask for beside their verdicts: bans,
// removals, strikes, defederation and Fediseer. An action passes these stages:
//
//  1. one that repeats what is in force is left out;
//  2. proof: unless the author itself delivered the item, its own server's copy
//     must match the rule too;
//  3. staff and the protected are spared;
//  4. the breaker makes it wait if there have been too many;
//  5. it takes effect at the gate, and is queued for the service that it needs.
//
// Each change of stage is written durably, with what reverses it.
package enforce

import (
	"context"
	"encoding/json"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"fedigate/internal/config"
	"fedigate/internal/facts/deps"
	"fedigate/internal/record/ledger"
	"fedigate/internal/record/metrics"
	"fedigate/internal/record/outbox"
	"fedigate/internal/store"
	"fedigate/internal/web/api"
)

// The lanes of the outbox, and the steps of their jobs. Both are stored.
const (
	gateLane     = "gate"
	backendLane  = "backend"
	fediseerLane = "fediseer"

	proveStep   = "prove"
	doStep      = "do"
	undoStep    = "undo"
	endStep     = "end"
	recheckStep = "recheck"
)

// enforcer implements ledger.Enforcer.
type enforcer struct {
	src     deps.Enforcer
	config  func() *config.Config
	metrics *metrics.Metrics
	outbox  *outbox.Outbox
	claims  claims

	// mu makes each change of the ledger atomic with the reads that led to it.
	mu store.Mutex
	// waiting is how many actions were last seen to wait at the breaker.
	waiting atomic.Int64
	// troubled keeps a dead token from filling the log.
	troubled rate.Sometimes
}

// New returns an enforcer that follows whatever configuration is in force.
func New(ctx context.Context, sources deps.Enforcer, current func() *config.Config, m *metrics.Metrics) (ledger.Enforcer, error) {
	e := &enforcer{src: sources, config: current, metrics: m, claims: newClaims(), outbox: outbox.New(sources.Store, sources.Now, sources.Log)}
	e.mu.Name, e.troubled.Interval = "ledger", time.Hour
	const provers = 16 // they wait on other people's servers
	e.outbox.Handle(gateLane, provers, e.handle)
	e.outbox.Handle(backendLane, 1, e.handle)
	e.outbox.Handle(fediseerLane, 1, e.handle)
	return e, store.Follow(ctx, sources.Store, store.Range{Bucket: store.Breaker}, func(changes ...store.Change) {
		var b breaker
		_ = json.Unmarshal(changes[len(changes)-1].Value, &b) // one that is gone counts nothing
		e.showBreaker(&b)
	})
}

func (e *enforcer) Run(ctx context.Context) {
	var all sync.WaitGroup
	all.Go(func() { e.outbox.Run(ctx) })
	all.Go(func() { store.Lead(api.WithPriority(ctx, api.Background), e.src.Store, e.keepBlocklist) })
	all.Go(func() { store.Lead(ctx, e.src.Store, e.watchStalls) })
	all.Wait()
}

func (e *enforcer) Drain(ctx context.Context) { e.outbox.Drain(ctx) }
