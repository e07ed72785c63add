package alert

import (
	"context"
	"time"

	"fedigate/inspect"
	"fedigate/internal/record/journal"
	"fedigate/internal/store"
	"fedigate/policy"
)

// Notifier alerts the moderators; notify.New returns it. It is safe for concurrent use.
type Notifier interface {
	// Run sends alerts, watches for problems and takes commands, until ctx ends. If several gates
	// share a store, each watches for problems, and only the leader does the rest.
	Run(ctx context.Context)
	// Stage returns the changes that queue a new decision's alerts, for the caller to
	// write along with the decision.
	Stage(r *journal.Record, ev *inspect.Event, d policy.Decision, observe bool) []store.Change
	// Wake tells the Notifier that changes from Stage have been written.
	Wake()
	// Failing returns, by destination name, the time at which its sends began to fail. The time is
	// zero for a destination that works.
	Failing() map[string]time.Time
}

// Check is the result of testing one destination. Found and Err are both empty if a test message was
// sent, or if the destination can only be tested by sending.
type Check struct {
	Name, Type, Found string
	Err               error
}
