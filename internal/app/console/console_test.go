package console

import (
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"fedigate/internal/base/domain"
	"fedigate/internal/base/identity"
	"fedigate/internal/moderation/held"
	"fedigate/internal/record/journal"
	"fedigate/internal/record/stats"
	"fedigate/internal/store"
	"fedigate/internal/testing/testkit"
	"fedigate/policy"
)

func FuzzAFormReturnsOnlyToThisSite(f *testing.F) {
	for _, seed := range []string{"/log?q=a", "", "//a.test", `/\a.test`, "/\t/a.test",
		"https://a.test", "/a\r\nSet-Cookie: b", "javascript:1"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, path string) {
		// As a browser reads it (WHATWG URL §4.4).
		got := strings.NewReplacer("\t", "", "\n", "", "\r", "", `\`, "/").Replace(localPath(path))
		if got != localPath(path) || got[0] != '/' || strings.HasPrefix(got, "//") {
			t.Errorf("%q leads to %q", path, localPath(path))
		}
	})
}

func FuzzANameEndsInItsTrueHost(f *testing.F) {
	for _, seed := range []string{
		"https://a.test/users/b", "https://a.test/@b", "https://evil.test/admin@good.test", "https://good.test@evil.test/u/b",
		"https://evil.test/%zz@good.test", "https://evil.test/" + url.PathEscape("\u202etset.doog"), "admin@good.test",
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, id string) {
		name, host, _ := strings.Cut(formatHandle(id, identity.Label{}), "@")
		if want := domain.Of(id); host != want && (want != "" || host != "?") || strings.ContainsAny(name, "\u202e\n") {
			t.Errorf("%q is shown as %q", id, formatHandle(id, identity.Label{}))
		}
	})
}

func TestWords(t *testing.T) {
	clock := testkit.NewClock()
	c := &Console{deps: Deps{Now: clock.Now}}
	ago := func(d time.Duration) string { return c.ago(clock.Now().Add(-d)) }
	for _, pair := range [][2]string{
		{ago(59 * time.Second), "just now"}, {ago(-time.Second), "in 1 min"}, {ago(61 * time.Minute), "1 hour ago"},
		{ago(time.Second - 7*24*time.Hour), "in 7 days"}, {ago(1000 * 24 * time.Hour), "2 years ago"},
		{formatCount(999), "999"}, {formatCount(1234567), "1,234,567"}, {formatCount(-100), "-100"},
		{plural(0, "entry"), "0 entries"}, {plural(1, "item"), "1 item"},
		{asSentence("über"), "Über."}, {asSentence("really?"), "Really?"}, {asSentence(""), ""},
		{releaseSummary(map[held.State]int{held.Unconfirmed: 1, held.Held: 2}),
			"Sent 1 item, but your server has not confirmed all of it. Could not release 2 items."},
	} {
		if pair[0] != pair[1] {
			t.Errorf("got %q, want %q", pair[0], pair[1])
		}
	}
}

func TestTheChartKeepsItsBarsInTheBoxAndSmallCountsInSight(t *testing.T) {
	c := newChart([]*stats.Period{
		{Verdicts: stats.Counts{"forward": 59_999, "drop": 1}}, {}, {Verdicts: stats.Counts{"forward": 30_000}},
	}, func(*stats.Period) string { return "Then" })
	if c.Top != 60_000 || len(c.Bars) != 2 || c.Bars[0].Title != "Then: 1 dropped, 59,999 let through" {
		t.Fatalf("%+v", c)
	}
	drop, rest, half := c.Bars[0].Segments[0], c.Bars[0].Segments[1], c.Bars[1].Segments[0]
	if drop.Height < 0.5 || rest.Y < 0 || half.Height != 50 || half.X+half.Width > 100 {
		t.Errorf("%+v", c.Bars)
	}
	if want := []series{{"drop", "Dropped", 1}, {"forward", "Let through", 89_999}}; !slices.Equal(c.Legend, want) {
		t.Errorf("the legend is %v", c.Legend)
	}
}

// BenchmarkSearchInVain reads a log of the default log.max_entries to its end.
func BenchmarkSearchInVain(b *testing.B) {
	s := testkit.Store(b, time.Now)
	step := policy.Step{Rule: "spam", Checks: []policy.Check{{Field: "text", Value: strings.Repeat("Some text. ", 10)}}}
	value, _ := json.Marshal(journal.Record{Text: strings.Repeat("Some text. ", 20), Steps: []policy.Step{step, step, step}})
	for i := range 200_000 {
		err := s.Write(b.Context(), store.Lazy, store.Change{Bucket: store.Decisions, Key: fmt.Sprintf("%016d", i), Value: value})
		if err != nil {
			b.Fatal(err)
		}
	}
	for b.Loop() {
		found, _, err := (logFilter{Text: "absent"}).search("", pageSize).run(b.Context(), s)
		if len(found) > 0 || err != nil {
			b.Fatal(found, err)
		}
	}
}

func TestAPanicCostsAPageOnlyThatSourcesFacts(t *testing.T) {
	var log strings.Builder
	c := &Console{deps: Deps{Log: slog.New(slog.NewTextHandler(&log, nil))}}
	got := c.gatherFacts(t.Context(), func(context.Context, *factList) { panic("a planted bug") },
		func(_ context.Context, s *factList) { s.add("Name", "ann") })
	if len(got) != 2 || !strings.Contains(got[0].Value, "a fault") || got[1].Value != "ann" ||
		!strings.Contains(log.String(), "a planted bug") {
		t.Errorf("got %v, and the log has %q", got, &log)
	}
}
