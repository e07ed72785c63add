package lessons

import (
	"context"
	"fmt"

	"fedigate/internal/match/spam"
)

// Status says how far learning is. Its JSON form is what `learn status --json` prints.
type Status struct {
	// Ready is set once there are enough lessons for a score.
	Ready bool `json:"ready"`
	Spam  int  `json:"spam"`
	// Honest counts all honest lessons, and Sampled those of them that the gate picked by itself.
	Honest  int `json:"honest"`
	Sampled int `json:"sampled"`
	// MinSpam and MinHonest are how many lessons are enough.
	MinSpam   int `json:"min_spam"`
	MinHonest int `json:"min_honest"`
}

// Status counts the lessons.
func (b *Book) Status(ctx context.Context) (Status, error) {
	all, _, err := b.snapshot(ctx)
	return all.status(), err
}

func (s lessonSet) status() Status {
	counts := map[Label]int{}
	for _, l := range s {
		counts[l.Label]++
	}
	status := Status{
		Spam: counts[Spam], Honest: len(s) - counts[Spam], Sampled: counts[Sampled],
		MinSpam: spam.MinSpamLessons, MinHonest: spam.MinHonestLessons,
	}
	status.Ready = status.Spam >= status.MinSpam && status.Honest >= status.MinHonest
	return status
}

// String describes the Status in words that can follow "spam_score is".
func (s Status) String() string {
	if s.Ready {
		return fmt.Sprintf("ready, with %d spam and %d honest lessons", s.Spam, s.Honest)
	}
	const format = "still learning: it has %d spam and %d honest lessons, and needs %d and %d"
	return fmt.Sprintf(format, s.Spam, s.Honest, s.MinSpam, s.MinHonest)
}
