package gate

import (
	"context"
	"errors"
	"testing"
	"time"
)

func TestABudgetEndsLikeAnyContext(t *testing.T) {
	for _, askedBefore := range []bool{false, true} {
		parent, stop := context.WithCancel(t.Context())
		ended, orphaned := newBudget(t.Context(), time.Hour), newBudget(parent, time.Hour)
		if askedBefore && (ended.Err() != nil || orphaned.Err() != nil) {
			t.Fatal("a budget ended early")
		}
		ended.end()
		stop()
		if !errors.Is(ended.Err(), context.Canceled) || !errors.Is(orphaned.Err(), context.Canceled) {
			t.Errorf("asked before: %t; got %v and %v", askedBefore, ended.Err(), orphaned.Err())
		}
	}
	child, cancel := context.WithCancel(newBudget(t.Context(), time.Millisecond))
	defer cancel()
	<-child.Done()
	if !errors.Is(child.Err(), context.DeadlineExceeded) {
		t.Errorf("got %v after the deadline", child.Err())
	}
}
