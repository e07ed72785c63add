package watch

import (
	"errors"
	"strings"
	"testing"
)

func TestAPanicCostsOnlyItsEntry(t *testing.T) {
	err := CatchPanic(func() error { panic("a bug") })
	if !errors.Is(err, ErrUnreadable) || !strings.Contains(err.Error(), "a fault in the gate: a bug") {
		t.Errorf("got %v", err)
	}
}
