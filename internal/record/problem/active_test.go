package problem

import (
	"slices"
	"testing"
	"time"

	"fedigate/internal/record/alert"
)

func TestWhatStands(t *testing.T) {
	var m activeSet
	start := time.Unix(1e9, 0)
	expect := func(after time.Duration, want ...string) {
		t.Helper()
		var got []string
		for _, r := range m.Standing(start.Add(after)) {
			got = append(got, r.Key)
		}
		if !slices.Equal(got, want) {
			t.Errorf("after %s: %q, want %q", after, got, want)
		}
	}
	again := Report{Key: "again", Title: "t", Severity: alert.Warning}
	m.update(again)
	m.update(Report{Key: "once", Title: "t", Severity: alert.Critical})
	m.update(Report{Key: "lasts", Title: "t", Severity: alert.Warning, Lasts: true})
	m.update(Report{Key: "a rule's report", Decision: "id"})
	expect(0, "once", "again", "lasts")
	m.update(again)
	expect(shownFor, "again", "lasts")
	expect(2*shownFor, "lasts")
	m.update(Report{Key: "lasts", Over: true})
	expect(2 * shownFor)
}
