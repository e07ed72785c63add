// Package problem is where the gate's parts leave word of what needs a person. Leaving
// word never waits and never touches the store, which may be the trouble.
package problem

import (
	"slices"
	"sync"
	"sync/atomic"

	"fedigate/internal/record/alert"
)

// maxPending bounds a Board that nobody reads, as in a command.
const maxPending = 1000

// The keys that more than one package knows.
const (
	Breaker = "breaker"
	Reload  = "reload"
	Store   = "store"
)

// Report is one trouble.
type Report struct {
	// Key is the same for as long as it is the same trouble.
	Key      string
	Severity alert.Severity
	// Title and Mend are the gate's own words. Detail may quote a stranger.
	Title, Detail, Mend string
	// Flaps is set for what may come and go by itself.
	Flaps bool
	// Lasts is set for what is raised only once, and holds until it is cleared.
	Lasts bool
	// Decision and Rule are set, in place of the texts, when a rule's report on an
	// account cannot be filed with the server.
	Decision, Rule string
	// Over is set when the trouble has cleared.
	Over bool
}

// Board is safe for concurrent use.
type Board struct {
	// Each delivery adds to exactly one of these three.
	Forwarded, Unreached, Stopped atomic.Int64
	// BadSignatures and RewrittenHosts count refusals.
	BadSignatures, RewrittenHosts atomic.Int64

	memory
	mu      sync.Mutex
	pending []Report
	news    chan struct{}
}

// NewBoard returns an empty Board.
func NewBoard() *Board { return &Board{news: make(chan struct{}, 1)} }

// Raise leaves word of a trouble. It may be called each time that the trouble shows.
func (b *Board) Raise(r Report) {
	b.remember(r)
	b.mu.Lock()
	defer b.mu.Unlock()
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

// Clear leaves word that a trouble, if there was one, is over.
func (b *Board) Clear(key string) { b.Raise(Report{Key: key, Over: true}) }

// News yields when there may be something to Take.
func (b *Board) News() <-chan struct{} { return b.news }

// Take returns and removes what was left, oldest first.
func (b *Board) Take() []Report {
	b.mu.Lock()
	defer b.mu.Unlock()
	taken := b.pending
	b.pending = nil
	return taken
}
