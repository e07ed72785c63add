package daemon

import (
	"context"
	"fmt"
	"net/http"
	"runtime/debug"
	"time"

	"fedigate/internal/record/alert"
	"fedigate/internal/record/problem"
)

// repeat calls do now and after each pause, until ctx ends. A panic costs one round.
func (d *Daemon) repeat(ctx context.Context, pause time.Duration, do func()) {
	for ctx.Err() == nil {
		d.survive(do)
		select {
		case <-ctx.Done():
		case <-time.After(pause):
		}
	}
}

// survive calls do, and tells of a panic in it. Work in the background reads what senders
// have left in the store, so a restart would only meet the same bug again.
func (d *Daemon) survive(do func()) (finished bool) {
	defer func() {
		if cause := recover(); cause != nil {
			detail := fmt.Sprintf("%.200s", fmt.Sprint(cause))
			d.log.Error("some work failed", "panic", detail, "stack", string(debug.Stack()))
			d.base.Troubles.Raise(problem.Report{
				Key: "panic", Severity: alert.Critical, Title: "Some work met a bug in the gate", Detail: detail,
				Mend: "The gate goes on. Please report the bug, with the stack that is in the log.",
			})
		}
	}()
	do()
	return true
}

// surviving tells of a panic in h, which net/http would log only among its chatter.
func (d *Daemon) surviving(h http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if !d.survive(func() { h.ServeHTTP(w, r) }) {
			panic(http.ErrAbortHandler) // so that half an answer cannot pass for a whole one
		}
	})
}
