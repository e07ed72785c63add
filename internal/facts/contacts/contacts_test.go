package contacts

import (
	"testing"

	"fedigate/internal/base/span"
	"fedigate/internal/testing/testkit"
)

func TestFirstContactStandsWhileContactGoesOn(t *testing.T) {
	clock := testkit.NewClock()
	s, start := testkit.Store(t, clock.Now), clock.Now()
	open := func() *Book {
		b, err := Open(t.Context(), s, clock.Now)
		if err != nil {
			t.Fatal(err)
		}
		return b
	}
	for _, name := range []string{"regular", "once", "regular", "regular"} {
		if err := open().Record(t.Context(), name); err != nil {
			t.Fatal(err)
		}
		clock.Advance(300 * span.Day)
	}
	b := open()
	regular, _ := b.First(t.Context(), "regular")
	once, err := b.First(t.Context(), "once")
	if !b.Started().Equal(start) || !regular.Equal(start) || !once.IsZero() || err != nil {
		t.Errorf("started %v, regular %v, once %v, %v", b.Started(), regular, once, err)
	}
}
