package journal

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"fedigate/internal/base/span"
	"fedigate/internal/store"
	"fedigate/internal/testing/testkit"
	"fedigate/policy"
)

type fixture struct {
	*Journal
	t     *testing.T
	clock *testkit.Clock
}

func newFixture(t *testing.T) fixture {
	clock := testkit.NewClock()
	return fixture{New(testkit.Store(t, clock.Now), clock.Now), t, clock}
}

func (f fixture) add(verdict policy.Verdict, item string) string {
	r := Record{Verdict: verdict, Item: item}
	changes, err := f.Stage(f.t.Context(), &r, 30*span.Day)
	if err == nil {
		err = f.store.Write(f.t.Context(), store.Lazy, changes...)
	}
	if err != nil || !IsID(r.ID) {
		f.t.Fatalf("id %q, %v", r.ID, err)
	}
	return r.ID
}

func (f fixture) expect(since time.Time, want string) {
	f.t.Helper()
	var items []string
	err := f.Each(f.t.Context(), since, func(r Record) bool { items = append(items, r.Item); return true })
	if got := strings.Join(items, " "); got != want || err != nil {
		f.t.Errorf("got %q, %v; want %q", got, err, want)
	}
}

func TestOrderCopiesAndRetention(t *testing.T) {
	f := newFixture(t)
	first := f.add(policy.Drop, "a")
	f.add(Refuse, "b")
	f.clock.Advance(time.Hour)
	f.add(policy.Drop, "c")
	if again := f.add(policy.Drop, "a"); again != first {
		t.Errorf("a copy got the id %s, not %s", again, first)
	}
	f.expect(time.Time{}, "c b a")
	f.expect(f.clock.Now(), "c")
	f.clock.Advance(3 * span.Day)
	f.expect(time.Time{}, "c a")
	f.clock.Advance(27 * span.Day)
	f.expect(time.Time{}, "")
}

func TestTrim(t *testing.T) {
	f := newFixture(t)
	for i := range 2500 {
		f.clock.Advance(time.Minute)
		f.add(policy.Drop, fmt.Sprint(i))
	}
	for _, tt := range []struct {
		retention time.Duration
		want      string
	}{{span.Day, "2499 2498 2497"}, {90 * time.Second, "2499 2498"}} {
		if err := f.Trim(t.Context(), 3, tt.retention); err != nil {
			t.Fatal(err)
		}
		f.expect(time.Time{}, tt.want)
	}
}
