package daemon

import (
	"context"
	"errors"
	"net/http"
	"time"

	"fedigate/internal/base/panics"
	"fedigate/internal/record/alert"
	"fedigate/internal/record/problem"
)

// repeat calls do now and after each pause, until ctx ends. A panic costs one round.
func (d *Daemon) repeat(ctx context.Context, pause time.Duration, do func()) {
	for ctx.Err() == nil {
		d.contain(do)
		select {
		case <-ctx.Done():
		case <-time.After(pause):
		}
	}
}

// contain runs work, and alerts the moderators if it panics. The gate goes on: background work
// reads what senders have left in the store, so a restart would only meet the same bug again.
func (d *Daemon) contain(work func()) (finished bool) {
	err := panics.Contain(d.log, "some work failed", work)
	bug, panicked := errors.AsType[*panics.Bug](err)
	if panicked {
		d.base.Problems.Raise(problem.Report{
			Key: "panic", Severity: alert.Critical, Title: "Some work met a bug in the gate", Detail: bug.Value,
			Fix: "The gate goes on. Please report the bug, with the stack that is in the log.",
		})
	}
	return !panicked
}

// containing reports a panic in h as a problem. net/http would only log it, at the debug level.
func (d *Daemon) containing(h http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if !d.contain(func() { h.ServeHTTP(w, r) }) {
			panic(http.ErrAbortHandler) // so that half an answer cannot pass for a whole one
		}
	})
}
