package classifier

import (
	"errors"
	"fmt"
	"sync"
	"time"

	"fedigate/internal/web/api"
)

const (
	maxAtOnce = 32
	// After maxFailures in a row, a classifier is left alone for usualPause.
	maxFailures = 3
	usualPause  = time.Minute
	// maxPause bounds the pause that a classifier can ask for with Retry-After.
	maxPause = time.Hour
)

var (
	errPaused = errors.New("the classifier is paused after a failure")
	errBusy   = errors.New("the classifier has too many requests under way")
)

// guard decides whether one classifier may be asked now. It is safe for concurrent use.
type guard struct {
	perMinute int
	// report is Options.Health for this classifier.
	report func(error)

	mu sync.Mutex
	// sent counts the requests since minuteStart.
	sent        int
	minuteStart time.Time
	underWay    int

	// failures counts the failures in a row. hasWorked is set by the first success.
	failures    int
	hasWorked   bool
	pausedUntil time.Time
}

// admit returns nil if a request may be sent. The caller must then call finish.
func (g *guard) admit(now time.Time) error {
	g.mu.Lock()
	defer g.mu.Unlock()
	if now.Sub(g.minuteStart) >= time.Minute {
		g.minuteStart, g.sent = now, 0
	}

	switch {
	case now.Before(g.pausedUntil):
		return errPaused
	case g.sent >= g.perMinute:
		return fmt.Errorf("the classifier has reached its limit, per_minute = %d", g.perMinute)
	case g.underWay >= maxAtOnce:
		return errBusy
	}
	g.sent++
	g.underWay++
	return nil
}

// finish records how a request ended.
func (g *guard) finish(now time.Time, err error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.underWay--
	if err == nil {
		// The first success also counts, because the failures may have been those of the table before a reload.
		if g.failures >= maxFailures || !g.hasWorked {
			g.report(nil)
		}
		g.failures, g.hasWorked = 0, true
		return
	}

	g.failures++
	if g.failures >= maxFailures {
		g.report(err)
	}

	// A refused item leads to no pause. Otherwise a sender could turn the classifier off with three odd posts.
	var pause time.Duration
	if g.failures >= maxFailures && !isAboutItem(err) {
		pause = usualPause
	}
	if failure := api.AsFailure(err); failure != nil {
		pause = max(pause, min(failure.RetryAfter, maxPause))
	}
	if until := now.Add(pause); until.After(g.pausedUntil) {
		g.pausedUntil = until
	}
}
