package stats

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"fedigate/internal/testing/testkit"
)

func read(t *testing.T, c *Counter, step Step, each, n int) (periods []*Period, sums []int) {
	t.Helper()
	periods, err := c.Read(t.Context(), step, each, n)
	if err != nil {
		t.Fatal(err)
	}
	for _, p := range periods {
		sums = append(sums, p.Verdicts.Sum())
	}
	return periods, sums
}

func TestCountsFallIntoTheirPeriods(t *testing.T) {
	clock := testkit.NewClock()
	c := New(testkit.Store(t, clock.Now), clock.Now)
	for _, n := range []int{3, 0, 5} {
		for range n {
			c.Delivery("drop")
		}
		clock.Advance(time.Minute)
		read(t, c, Minute, 1, 1)
	}
	c.Delivery("forward")
	if _, got := read(t, c, Minute, 1, 5); !slices.Equal(got, []int{0, 3, 0, 5, 1}) {
		t.Errorf("by the minute: %v", got)
	}
	clock.Advance(5 * time.Hour)
	if _, got := read(t, c, Hour, 4, 3); !slices.Equal(got, []int{0, 9, 0}) {
		t.Errorf("by four hours: %v", got)
	}
	if _, got := read(t, c, Minute, 60, 6); slices.Max(got) != 0 {
		t.Errorf("minutes outlast two hours: %v", got)
	}
}

func TestGatesAndRestartsAddUp(t *testing.T) {
	clock := testkit.NewClock()
	s := testkit.Store(t, clock.Now)
	for i := range 3 {
		c := New(s, clock.Now)
		c.Decision([]string{"spam"}, "a.example")
		read(t, c, Hour, 1, 1)
		c.Decision([]string{"spam"}, "")
		if periods, _ := read(t, c, Hour, 1, 1); periods[0].Rules["spam"] != 2*(i+1) || periods[0].Hosts.Sum() != i+1 {
			t.Errorf("after gate %d: %+v", i, periods[0])
		}
	}
}

func TestAFloodOfHostsIsBoundedAndHidesNoLargeOne(t *testing.T) {
	clock := testkit.NewClock()
	c := New(testkit.Store(t, clock.Now), clock.Now)
	for i := range 20_000 {
		c.Decision(nil, fmt.Sprint(i, ".example"))
		if i%20 == 0 {
			c.Decision(nil, "zz.example")
		}
	}
	if n := len(c.unflushed.Hosts); n > 4*maxNames {
		t.Errorf("%d hosts in memory", n)
	}
	periods, _ := read(t, c, Minute, 1, 1)
	if hosts := periods[0].Hosts; len(hosts) > maxNames || hosts.Top(1)[0] != (Entry{"zz.example", 1000}) {
		t.Errorf("%d hosts, led by %v", len(hosts), hosts.Top(1))
	}
}

func BenchmarkDelivery(b *testing.B) {
	c := New(nil, time.Now)
	b.ReportAllocs()
	for b.Loop() {
		c.Delivery("forward")
	}
}
