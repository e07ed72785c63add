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
	"sync"
	"time"

	"golang.org/x/time/rate"

	"fedigate/internal/config"
	"fedigate/internal/facts"
	"fedigate/internal/metrics"
	"fedigate/internal/outbox"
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

// Enforcer is safe for concurrent use.
type Enforcer struct {
	src     *facts.Sources
	config  func() *config.Config
	metrics *metrics.Metrics
	outbox  *outbox.Outbox
	claims  claims

	// mu makes each change of the ledger atomic with the reads that led to it.
	mu      sync.Mutex
	breaker *breaker
	// troubled keeps a dead token from filling the log.
	troubled rate.Sometimes
}

// New returns an Enforcer that follows whatever configuration is in force.
func New(ctx context.Context, sources *facts.Sources, current func() *config.Config, m *metrics.Metrics) (*Enforcer, error) {
	e := &Enforcer{src: sources, config: current, metrics: m, claims: newClaims(), outbox: outbox.New(sources.Store, sources.Now, sources.Log)}
	e.troubled.Interval = time.Hour
	const provers = 16 // they wait on other people's servers
	e.outbox.Handle(gateLane, provers, e.handle)
	e.outbox.Handle(backendLane, 1, e.handle)
	e.outbox.Handle(fediseerLane, 1, e.handle)
	var err error
	if e.breaker, err = loadBreaker(ctx, sources.Store, sources.Now()); err != nil {
		return nil, err
	}
	m.ActionsWaiting.Set(float64(len(e.breaker.waiting)))
	return e, nil
}

// Run works off the outbox, and keeps the blocklist in step, until ctx ends.
func (e *Enforcer) Run(ctx context.Context) {
	var all sync.WaitGroup
	all.Go(func() { e.outbox.Run(ctx) })
	all.Go(func() { e.keepBlocklist(ctx) })
	all.Wait()
}

// Drain does the work that is due now, for when nothing calls Run.
func (e *Enforcer) Drain(ctx context.Context) { e.outbox.Drain(ctx) }
