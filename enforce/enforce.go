// Package enforce carries out the actions that rules ask for beside their verdicts: bans, removals,
// strikes, defederation and Fediseer. An action goes through these stages:
//
//  1. It is left out if it repeats one that is in force (commit.go).
//  2. Unless the author delivered the item, the copy on the author's own server must
//     match the rule too (prove.go).
//  3. Staff and protected accounts are exempt (protect.go).
//  4. The breaker makes it wait if there have been too many (breaker.go).
//  5. It takes effect at the gate, and a job is queued for the service (enact.go).
//  6. A worker makes the call, and retries it if needed (work.go, calls.go).
//
// Each change of stage is one durable transaction (txn.go), which also stores what is needed to undo
// the action (undo.go). Start reading at Commit.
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
	src        deps.Enforcer
	config     func() *config.Config
	metrics    *metrics.Metrics
	outbox     *outbox.Outbox
	proofLimit proofLimiter

	// mu makes each change of the ledger atomic with the reads that led to it.
	mu store.Mutex
	// waiting is the last known number of actions that wait at the breaker.
	waiting atomic.Int64
	// credentialsLog keeps an expired token from filling the log.
	credentialsLog rate.Sometimes
}

// New returns an enforcer that follows whatever configuration is in force.
func New(ctx context.Context, sources deps.Enforcer, current func() *config.Config, m *metrics.Metrics) (ledger.Enforcer, error) {
	e := &enforcer{
		src: sources, config: current, metrics: m, proofLimit: newProofLimiter(),
		outbox: outbox.New(sources.Store, sources.Now, sources.Log),
	}
	e.mu.Name = "ledger"
	e.credentialsLog.Interval = time.Hour
	const provers = 16 // They spend their time waiting for remote servers.
	e.outbox.Handle(gateLane, provers, e.handle)
	e.outbox.Handle(backendLane, 1, e.handle)
	e.outbox.Handle(fediseerLane, 1, e.handle)
	return e, store.Follow(ctx, sources.Store, store.Range{Bucket: store.Breaker}, func(changes ...store.Change) {
		var b breaker
		_ = json.Unmarshal(changes[len(changes)-1].Value, &b) // A deleted record leaves all counts at zero.
		e.showBreaker(&b)
	})
}

func (e *enforcer) Run(ctx context.Context) {
	var all sync.WaitGroup
	all.Go(func() { e.outbox.Run(ctx) })
	all.Go(func() { store.Lead(api.WithPriority(ctx, api.Background), e.src.Store, e.keepBlocklistSynced) })
	all.Go(func() { store.Lead(ctx, e.src.Store, e.watchStalls) })
	all.Wait()
}

func (e *enforcer) Drain(ctx context.Context) { e.outbox.Drain(ctx) }
