package e2e

import (
	"fmt"
	"strings"
	"testing"

	"fedigate/internal/facts/lessons"
)

const spamScoreRule = `
[[rule]]
name            = "looks-like-spam"
when.spam_score = ">= 90%"
then            = ["hold"]
`

// writeTexts writes a file for `fedigate learn`, in which each line has its number in the format.
func (w *world) writeTexts(name string, lines int, format string) {
	var file strings.Builder
	for i := range lines {
		fmt.Fprintf(&file, "{\"text\": %q}\n", fmt.Sprintf(format, i))
	}
	w.write(name, file.String())
}

func (w *world) expectLessons(spam, honest int) {
	w.t.Helper()
	var got lessons.Status
	w.query(&got, "learn", "status", "--json")
	if got.Spam != spam || got.Honest != honest {
		w.t.Errorf("%d spam and %d honest lessons, want %d and %d", got.Spam, got.Honest, spam, honest)
	}
}

func TestWhatIsLearntFromFilesAppliesAtOnce(t *testing.T) {
	t.Parallel()
	w := startWorld(t, spamScoreRule)
	ann := w.actor("ann@a.test")
	const advert = "claim your casino bonus today"
	w.writeTexts("spam.jsonl", 30, "claim your casino bonus number %d")
	w.writeTexts("honest.jsonl", 100, "we walked by the river on day %d")
	w.write("post.json", string(post(ann, advert).Bytes()))
	w.write("broken.jsonl", "{\"text\": \"one\"}\n{\"text\": two}\n")

	contains(t, w.fails(1, "learn", "spam", "broken.jsonl"), "nothing was changed", "line 2 is not JSON")
	contains(t, w.fails(1, "learn", "spam", "absent.jsonl"), "is not a file, a URL or an id")
	contains(t, w.run("learn", "spam", "spam.jsonl"), "Learnt 30 texts as spam")
	contains(t, w.run("explain", "post.json"), "still learning: it has 30 spam and 0 honest lessons")
	contains(t, w.loggedIn("kim").read("/"), "Still learning: it has 30 spam")
	w.expect(forwarded, ann, post(ann, advert))

	contains(t, w.run("learn", "honest", "honest.jsonl"), "spam_score is ready")
	w.expect(kept, ann, post(ann, advert))
	w.expect(forwarded, ann, post(ann, "we walked by the river today"))
	w.expectLessons(30, 100) // its own verdicts have taught it nothing

	w.stop()
	contains(t, w.run("explain", "--offline", "post.json"), "Verdict: hold", "for spam: ", "casino")
	w.start()
	w.expect(kept, ann, post(ann, advert))

	contains(t, w.run("learn", "forget", "spam.jsonl"), "Forgot 30 texts")
	w.expect(forwarded, ann, post(ann, advert))
	w.stop()
	w.run("learn", "forget", "all", "--yes")
	w.expectLessons(0, 0)
}

func TestModeratorsTeachByWhatTheyDo(t *testing.T) {
	t.Parallel()
	w := startWorld(t, holdRule+"[[rule]]\nname = 'bad'\nwhen.text = 'forbidden'\nthen = ['drop']\n")
	ann := w.actor("ann@a.test")
	discarded := w.hold(ann, post(ann, "a doubtful advert"))
	released := w.hold(ann, post(ann, "a doubtful question"))
	w.hold(ann, post(ann, "a doubtful remark"))
	w.expect(kept, ann, post(ann, "a forbidden word"))
	dropped := w.lastDecision().ID
	w.expectLessons(0, 0)

	w.run("held", "discard", discarded)
	w.run("held", "release", released)
	w.expectLessons(1, 1)
	w.run("undo", dropped)
	w.expectLessons(1, 2)

	w.run("learn", "honest", discarded)
	w.expectLessons(0, 3)
	w.run("learn", "forget", released)
	contains(t, w.fails(1, "learn", "forget", released), "there is no lesson from")
	w.expectLessons(0, 2)

	// A reload releases what no rule holds any more, but no moderator has read it.
	w.configure("[hold]\nrelease_on_reload = true\n")
	w.reload()
	eventually(t, "the release", func() bool { return len(w.queue()) == 0 })
	w.expectLessons(0, 2)
}

func TestAPostIsLearntByItsURLOrIDOrFromABlock(t *testing.T) {
	t.Parallel()
	w := startWorld(t, "[replay]\nsample = 100\n")
	ann := w.actor("ann@a.test")
	note := ann.Note("cheap followers")
	w.remote.Handle(note.ID(), activityPage(note))
	w.run("learn", "spam", note.ID())
	w.expectLessons(1, 0)

	w.remote.Handle(note.ID(), failing(410))
	contains(t, w.run("learn", "forget", note.ID()), "Forgot 1 text.")

	w.expect(forwarded, ann, post(ann, "good morning"))
	var items []struct{ ID string }
	w.query(&items, "recent", "--json")
	w.run("learn", "honest", items[0].ID)
	w.expectLessons(0, 1)

	w.expect(forwarded, ann, post(ann, "claim your casino bonus"))
	w.run("block", "phrase", "casino bonus", "--yes")
	w.expectLessons(1, 1)
	w.run("unblock", "phrase", "casino bonus")
	w.expectLessons(0, 1)
}
