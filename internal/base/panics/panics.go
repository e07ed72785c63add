// Package panics keeps a bug in one piece of work from stopping the gate.
package panics

import (
	"fmt"
	"log/slog"
	"runtime/debug"
)

// Contain runs work, so that a panic in it costs nothing else. It logs the panic under
// the message failed, with attrs, and returns it as an error.
func Contain(log *slog.Logger, failed string, work func(), attrs ...any) (bug error) {
	defer func() {
		if p := recover(); p != nil {
			log.With(attrs...).Error(failed, "panic", p, "stack", string(debug.Stack()))
			bug = fmt.Errorf("a bug in the gate: %.200s", fmt.Sprint(p))
		}
	}()
	work()
	return nil
}
