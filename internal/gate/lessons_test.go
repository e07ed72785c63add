package gate_test

import (
	"testing"
	"time"

	"fedigate/internal/base/span"
)

func TestOnlyCleanPostsAreSampledAndOnlyIfARuleUsesTheScore(t *testing.T) {
	const observing = "then = ['drop']\nmode = 'observe'\n"
	for rule, want := range map[string]int{
		observing + "when.any = [{ text = 'doubtful' }, { spam_score = '>= 90%' }]": 1,
		observing + "when.text = 'doubtful'":                                        0,
	} {
		f := newFixture(t, rule)
		alice := f.remote.Actor("alice", "a.test", nil)
		f.expect(0, alice, post(alice, "too early"))
		f.wait(7 * span.Day)
		f.expect(0, alice, post(alice, "a doubtful post"))
		f.wait(time.Minute)
		f.expect(0, alice, post(alice, "good morning"))

		if got := must(f.Facts.Lessons.Status(t.Context())); got.Sampled != want || got.Spam > 0 {
			t.Errorf("%s: got %+v, want %d sampled", rule, got, want)
		}
	}
}
