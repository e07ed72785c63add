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
	// Run sends alerts, watches for trouble and takes commands, until ctx ends. Of several
	// gates each watches, and one does the rest.
	Run(ctx context.Context)
	// Stage returns the changes that queue a new decision's alerts, for the caller to
	// write along with the decision.
	Stage(r *journal.Record, ev *inspect.Event, d policy.Decision, observe bool) []store.Change
	// Wake takes note that changes from Stage have been written.
	Wake()
	// Failing returns, for each destination, since when its sends fail: zero if they do not.
	Failing() map[string]time.Time
}

// Check is what came of trying one destination. Found and Err are both empty if
// a message was sent, or if only sending could tell.
type Check struct {
	Name, Type, Found string
	Err               error
}
