// Package problem collects problems that need a person, such as a full disk or an expired token. Any
// part of the gate raises them on the Board, and the notifier turns them into alerts.
//
// Raising a problem never blocks and never uses the store, because the store may be the problem.
package problem

import (
	"slices"
	"sync"
	"sync/atomic"

	"fedigate/internal/record/alert"
)

// maxPending bounds the reports on a Board that nobody reads, as in a one-off command.
const maxPending = 1000

// The keys that more than one package knows.
const (
	Breaker = "breaker"
	Reload  = "reload"
	Store   = "store"
	// PausePrefix starts the key of a paused rule.
	PausePrefix = "pause/"
)

// Report describes one problem.
type Report struct {
	// Key identifies the problem. Reports with the same Key lead to one alert.
	Key      string
	Severity alert.Severity
	// Title and Fix are written by the gate. Detail may quote a remote sender.
	Title, Detail string
	Fix           string `json:"Mend"` // the name that gates of earlier releases send on the control socket
	// Flaps is set for a problem that may come and go by itself. It is alerted less often.
	Flaps bool
	// Lasts is set for a problem that is raised only once, and stays until it is cleared.
	Lasts bool
	// Decision and Rule are set, in place of the texts, when a rule's report on an
	// account cannot be filed with the server.
	Decision, Rule string
	// Wave is set if the report is about a wave of spam, and not about the gate itself.
	Wave *Wave
	// Over is set when the problem has been cleared.
	Over bool
}

// Wave says which wave of spam a Report is about.
type Wave struct {
	ID string
	// Text is that of one of its posts, which is public.
	Text string
	// Page is the wave's address in the console. It is empty if console.url is not set.
	Page string
}

// Board passes problems to the notifier, and counts deliveries so that the notifier can find further
// ones. It is safe for concurrent use.
type Board struct {
	// Each delivery adds to exactly one of these three.
	Forwarded, Unreached, Stopped atomic.Int64
	// BadSignatures and RewrittenHosts count refusals.
	BadSignatures, RewrittenHosts atomic.Int64

	activeSet
	mu      sync.Mutex
	pending []Report
	news    chan struct{}
}

// NewBoard returns an empty Board.
func NewBoard() *Board { return &Board{news: make(chan struct{}, 1)} }

// Raise reports a problem. It is fine to call it each time that the problem occurs.
func (b *Board) Raise(r Report) {
	b.update(r)
	b.mu.Lock()
	defer b.mu.Unlock()
	// Skip the report if the latest pending one with its key says the same.
	for _, earlier := range slices.Backward(b.pending) {
		if earlier.Key == r.Key && earlier.Over == r.Over {
			return
		}
		if earlier.Key == r.Key {
			break
		}
	}
	if len(b.pending) < maxPending {
		b.pending = append(b.pending, r)
	}
	select {
	case b.news <- struct{}{}:
	default:
	}
}

// Clear reports that a problem is over. It is fine to call it if there was none.
func (b *Board) Clear(key string) { b.Raise(Report{Key: key, Over: true}) }

// News returns a channel that receives when there may be something to Take.
func (b *Board) News() <-chan struct{} { return b.news }

// Take returns and removes the pending reports, oldest first.
func (b *Board) Take() []Report {
	b.mu.Lock()
	defer b.mu.Unlock()
	taken := b.pending
	b.pending = nil
	return taken
}
