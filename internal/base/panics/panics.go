// Package panics keeps a bug in one piece of work from stopping the gate. Use Contain,
// or Catch where the caller has no log or reports the bug in its own way.
package panics

import (
	"fmt"
	"log/slog"
	"runtime/debug"
)

// Bug is a panic that was caught.
type Bug struct {
	// Value is the start of what was passed to panic. It is cut short because it may hold a sender's text.
	Value string
	Stack string
}

func (b *Bug) Error() string { return "a bug in the gate: " + b.Value }

// Catch runs work and returns its panic, or nil if there was none.
func Catch(work func()) (bug *Bug) {
	defer func() {
		if value := recover(); value != nil {
			bug = &Bug{Value: fmt.Sprintf("%.200s", fmt.Sprint(value)), Stack: string(debug.Stack())}
		}
	}()
	work()
	return nil
}

// Contain runs work. If work panics, Contain logs the panic and its stack with the given
// message and attrs, and returns it as a *Bug.
func Contain(log *slog.Logger, message string, work func(), attrs ...any) error {
	bug := Catch(work)
	if bug == nil {
		return nil
	}
	log.With(attrs...).Error(message, "panic", bug.Value, "stack", bug.Stack)
	return bug
}
