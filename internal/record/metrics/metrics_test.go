package metrics

import (
	"fmt"
	"strings"
	"testing"

	"fedigate/internal/testing/testkit"
)

func TestReferencePageIsCurrent(t *testing.T) {
	m := New()
	// A family shows only once it has a member.
	m.WatchLists(func() []ListStatus { return []ListStatus{{Name: "x"}} })
	m.RuleHits.WithLabelValues("x")
	m.Fetches.WithLabelValues("x")
	m.Watched.WithLabelValues("x")
	m.Intercepted.WithLabelValues("x")
	m.Actions.WithLabelValues("x", "x")
	m.Answered(200)
	m.Alerts.WithLabelValues("log", "sent")
	families, err := m.registry.Gather()
	if err != nil {
		t.Fatal(err)
	}
	table := "| Metric | Labels | Meaning |\n|---|---|---|\n"
	for _, f := range families {
		var labels []string
		for _, l := range f.GetMetric()[0].GetLabel() {
			labels = append(labels, l.GetName())
		}
		if strings.HasPrefix(f.GetName(), "fedigate_") {
			table += fmt.Sprintf("| `%s` | %s | %s |\n", f.GetName(), strings.Join(labels, ", "), f.GetHelp())
		}
	}
	testkit.Generated(t, "docs/reference.md", "metrics", table)
}
