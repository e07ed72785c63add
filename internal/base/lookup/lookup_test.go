package lookup

import (
	"context"
	"errors"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"fedigate/internal/testing/testkit"
)

func newCache(t *testing.T, clock *testkit.Clock) *Cache[int] {
	c := New(Options[int]{Now: clock.Now, MaxBytes: 1 << 20, Size: func(int) int { return 8 }, MaxLoads: 1, Timeout: time.Hour})
	t.Cleanup(c.Close)
	return c
}

func TestALateLoadFinishesOnceForAll(t *testing.T) {
	c, release := newCache(t, testkit.NewClock()), make(chan struct{})
	var loads atomic.Int32
	load := func(context.Context) (int, time.Duration, error) {
		<-release
		return int(loads.Add(1)), time.Minute, nil
	}
	ended, end := context.WithCancel(t.Context())
	end()
	for range 3 {
		if _, err := c.Get(ended, "k", load); !errors.Is(err, ErrLate) {
			t.Errorf("got %v", err)
		}
	}
	if _, err := c.Get(t.Context(), "other", load); !errors.Is(err, ErrBusy) {
		t.Errorf("past the bound: %v", err)
	}
	close(release)
	if v, err := c.Get(t.Context(), "k", load); v != 1 || err != nil {
		t.Errorf("got %d, %v", v, err)
	}
}

func TestOutcomesAreKeptForTheirTime(t *testing.T) {
	clock, loads, failure := testkit.NewClock(), 0, errors.New("down")
	c := newCache(t, clock)
	for _, want := range []int{1, 1, 2} {
		_, err := c.Get(t.Context(), "k", func(context.Context) (int, time.Duration, error) { loads++; return 0, time.Minute, failure })
		if !errors.Is(err, failure) || loads != want {
			t.Errorf("%d loads, %v; want %d", loads, err, want)
		}
		clock.Advance(30 * time.Second)
	}
}

func TestAPanicIsAnError(t *testing.T) {
	_, err := newCache(t, testkit.NewClock()).Get(t.Context(), "k", func(context.Context) (int, time.Duration, error) { panic("boom") })
	if err == nil || !strings.Contains(err.Error(), "boom") {
		t.Errorf("got %v", err)
	}
}
