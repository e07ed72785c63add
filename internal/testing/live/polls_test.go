package live

import (
	"context"
	"time"

	"fedigate/inspect"
)

// pollClient is a client for a server that has polls.
type pollClient interface {
	// WritePoll publishes a draft as a poll with two choices, and returns its id.
	WritePoll(ctx context.Context, d draft) (string, error)
	// Choose votes for a poll's first choice.
	Choose(ctx context.Context, id string) error
}

func (s scenario) pollsOf(u user) pollClient {
	s.Helper()
	c, ok := u.client.(pollClient)
	if !ok {
		s.must(errNotOffered)
	}
	return c
}

// testPolls checks that polls and votes pass, and that a vote is not taken for an edit.
func (s scenario) testPolls() {
	writer, voter := s.pollsOf(s.writer), s.pollsOf(s.freshAuthor())
	s.step("passes", func(s scenario) {
		s.gate.setRules(s.T, dropUnverified)
		s.step("poll", func(s scenario) {
			var poll string
			word := uniqueWord("w")
			s.send(activity{kind: inspect.KindPost, types: `Create`, words: word}, func(ctx context.Context) (err error) {
				poll, err = writer.WritePoll(ctx, s.postDraft("poll "+word))
				return err
			})
			s.waitUntilShown(poll, true)
			s.send(activity{kind: inspect.KindPost, types: `Update`, words: word}, func(ctx context.Context) error {
				return voter.Choose(ctx, poll)
			})
		})
		s.step("vote", func(s scenario) {
			poll, err := s.pollsOf(s.reader).WritePoll(s.Context(), draft{Text: "poll " + uniqueWord("w"), Community: s.community})
			s.must(err)
			s.send(activity{kind: inspect.KindVote, types: `Create`, about: poll}, func(ctx context.Context) error {
				return voter.Choose(ctx, poll)
			})
		})
	})
	s.step("held", func(s scenario) {
		word := s.setRule("hold")
		poll, err := writer.WritePoll(s.Context(), s.postDraft("poll "+word))
		s.must(err)
		s.gate.waitForHeld(s.T, word, poll)
		start := time.Now()
		s.must(voter.Choose(s.Context(), poll))
		s.waitForDelivery(start, `Update`, word)
		if it := s.gate.waitForHeld(s.T, word, poll); it.Edits > 0 {
			s.Errorf("a vote counts as an edit of %s", it.ID)
		}
		s.gate.run(s.T, "held", "release", "--rule", word)
		s.waitUntilShown(poll, true)
	})
}
