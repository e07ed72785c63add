package live

import (
	"fmt"
	"net/http"
	"slices"
	"time"

	"fedigate/internal/backend"
	"fedigate/internal/record/ledger"
)

// burstTimeout is long enough for a server's rate limit to be used up and refilled twice.
const burstTimeout = 15 * time.Minute

// burst has the rule for word act on burstSize posts by different authors, with the gate watching
// as usual. It returns the authors and the posts.
func (s scenario) burst(word string) (authors []user, posts []string) {
	for range burstSize {
		author := s.freshAuthor()
		if slices.ContainsFunc(authors, func(u user) bool { return u.ID == author.ID }) {
			s.Fatalf("a burst needs %d users on the sender that are not banned, beside the first", burstSize)
		}
		authors = append(authors, author)
	}
	start := time.Now()
	for i, author := range authors {
		posts = append(posts, s.post(author, fmt.Sprint("burst ", i, " ", word)))
	}
	sent := time.Now()
	s.gate.waitForActions(s.T, word, ledger.Done, burstSize, burstTimeout)
	refused := 0
	for _, e := range s.back.since(start) {
		if e.Status == http.StatusTooManyRequests || answerCode(e.Answer) == "rate_limit_error" {
			refused++
		}
	}
	s.Logf("%d actions were done %s after the first post and %s after the last; the rate limit refused %d requests",
		burstSize, time.Since(start).Round(time.Second), time.Since(sent).Round(time.Second), refused)
	return authors, posts
}

func (s scenario) undoBurst(word string) {
	start := time.Now()
	_, _ = s.gate.try("undo", "--rule", word, "--yes") // it may stop waiting before the last is undone
	s.gate.waitForActions(s.T, word, ledger.Undone, burstSize, burstTimeout)
	s.Logf("all were undone in %s", time.Since(start).Round(time.Second))
}

func (s scenario) testRemovalBurst() {
	s.requireOp(backend.Remove)
	word := s.setRule("remove")
	_, posts := s.burst(word)
	for _, post := range posts {
		s.waitUntilShown(post, false)
	}
	if !s.isFinal(backend.Remove) {
		s.undoBurst(word)
		s.waitUntilShown(posts[burstSize-1], true)
	}
}

func (s scenario) testBanBurst() {
	s.requireOp(backend.Ban)
	word := s.setRule("drop ban")
	authors, _ := s.burst(word)
	ban := effect{op: backend.Ban, inForce: isBanned}
	for _, author := range authors {
		s.noteIfDestroyed(backend.Ban, author)
		s.waitForEffect(ban, "", author, true)
	}
	if s.canUndo(ban) {
		s.undoBurst(word)
		s.waitForEffect(ban, "", authors[burstSize-1], false)
	}
}
