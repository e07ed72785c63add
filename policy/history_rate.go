package policy

import (
	"time"

	"fedigate/internal/base/span"
	"fedigate/internal/match/history"
)

const (
	// The usual rate is taken from the items of usualRateSpan, or from the latest usualRateDepth of them.
	usualRateSpan  = 7 * span.Day
	usualRateDepth = 4000
	// minUsualWindows is how many times longer than "within" the earlier records must reach back.
	minUsualWindows = 6
)

// timesUsual compares count, the number of items in the test's window, with the average
// of such a window before it. It returns false if the records do not reach back far enough.
func (t *historyTest) timesUsual(e *evaluation, count int) (float64, bool) {
	entries, _ := e.history.earlier(t.of)
	windowStart := e.now.Add(-t.within)
	before := filterEntries(entries, func(entry *history.Entry) bool {
		return !entry.At.After(windowStart) && e.now.Sub(entry.At) < usualRateSpan && t.covers(e.attempt.rule, entry)
	})
	if len(before) == 0 {
		return 0, false
	}
	reach := windowStart.Sub(before[0].At)
	if reach < max(minUsualWindows*t.within, time.Hour) {
		return 0, false
	}
	usual := float64(len(t.selected(before, e.history.entry))) * float64(t.within) / float64(reach)
	// For a quiet server, a single post would otherwise be a thousand times the usual.
	return float64(count) / max(usual, 1), true
}
