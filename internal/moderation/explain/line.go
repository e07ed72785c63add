package explain

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"fedigate/internal/base/clip"
	"fedigate/internal/match/action"
	"fedigate/internal/record/journal"
	"fedigate/internal/record/ledger"
	"fedigate/policy"
)

// Match sums up in one line what a scan found.
func Match(r *journal.Record) string {
	what := strings.Join(r.Actions, ", ")
	if r.Verdict != policy.Forward {
		verdict := string(r.Verdict)
		if r.Outcome != "" {
			verdict += " (" + string(r.Outcome) + ")"
		}
		what = strings.TrimSuffix(verdict+", "+what, ", ")
	}
	if r.ID == "" || r.Observed {
		what = "would " + what
	}
	line := fmt.Sprintf("%s  %s  %s  (%s)  %s", r.ID, what, r.Item, strings.Join(r.Rules, ","), clip.Start(r.Text, 60))
	return clip.Line(strings.TrimSpace(line))
}

// Line sums a decision up in one line.
func Line(r *journal.Record) string {
	verdict := string(r.Verdict)
	switch {
	case r.Observed:
		verdict = "would " + verdict
	case r.Late:
		verdict = "late " + verdict
	case r.Outcome != "":
		verdict = string(r.Outcome)
	}
	why := strings.Join(r.Rules, ",")
	if len(r.Actions) > 0 {
		why += " (" + strings.Join(r.Actions, ", ") + ")"
	}
	if why == "" {
		why = string(r.Cause) + ": " + clip.Start(r.Reason, 160)
	}
	kind := cmp.Or(string(r.Kind), "-")
	who := cmp.Or(r.IDWithHandle(r.Author), r.Carrier, r.Host, r.IP, "-")
	line := fmt.Sprintf("%s  %s  %-12s %-9s %s  %s  %s", r.ID, r.Time.Format(time.RFC3339), verdict, kind, who, why, r.Item)
	return clip.Line(strings.TrimSpace(line))
}

// Action sums an action up in one line.
func Action(e *ledger.Entry) string {
	object := e.Object()
	if object == e.Author {
		object = e.IDWithHandle(object)
	}
	line := fmt.Sprintf("%-20s %-8s %-10s %s  (%s)", e.ID, e.State, e.Name, object, e.Rule)
	if !e.Until.IsZero() {
		line += " until " + e.Until.Format(time.RFC3339)
	}
	if e.By != "" {
		line += " by " + e.By
	}
	if e.Name == action.Note || e.Name == action.Label || e.Name == action.Strike {
		line += ": " + e.Text
	}
	if e.Note != "" {
		line += ": " + e.Note
	}
	return clip.Line(line)
}
