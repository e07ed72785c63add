package e2e

import (
	"strings"
	"testing"
	"time"

	"fedigate/internal/testing/doubles"
)

// appointOnPiefed makes the gate's account a moderator, which it must be there to restore a comment.
func (b *backendWorld) appointOnPiefed(driver string) {
	if driver == "PieFed" {
		b.withDB(func() { b.db.Communities[0].Moderators = append(b.db.Communities[0].Moderators, b.db.Bot) })
	}
}

func TestTheQueueDoesNotPromiseThatPiefedFetchesAComment(t *testing.T) {
	t.Parallel()
	b := startBackendWorld(t, "PieFed", holdRule+oldSignatures)
	ann, _ := b.addRemoteAccount("ann@a.test", doubles.Account{Stored: true})
	comment := b.remote.Publish(ann.Note("doubtful").With(doc{"inReplyTo": "https://a.test/post/1"}))
	id := b.hold(signedAgo(ann, 2*time.Hour), ann.Activity("Create", comment))
	if got := b.ways(id); got != "[]" {
		t.Errorf("ways: %s", got)
	}
	contains(t, b.fails(1, "held", "release", id), "cannot fetch a comment")
	contains(t, b.run("held", "show", id), "| doubtful")
}

// On PieFed an admin cannot restore a comment, and an old post is erased soon after its removal.
func TestPiefedRemovesWithoutAskingOnlyWhatCanComeBack(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		verdict, optIn string
		removesAll     bool
	}{
		{"drop", "", false},
		{"drop", "allow_irreversible = true\n", true},
		{"hold", "allow_irreversible = true\n", false},
	} {
		t.Run(c.verdict+" "+c.optIn, func(t *testing.T) {
			t.Parallel()
			b := newBackendWorld(t, "PieFed", "")
			b.configure("\n[[rule]]\nname = 'spam'\nwhen.text = 'pills'\nthen = ['" + c.verdict + "']\n" + watching + b.table + c.optIn)
			b.start()
			b.waitForFeeds("posts", "comments")
			seller := b.addLocalAccount("seller", doubles.Account{})
			thread := b.publish(doubles.Item{Author: seller, Text: "hello"})
			old := b.publish(doubles.Item{Author: seller, Text: "old pills", Published: time.Now().Add(-160 * time.Hour)})
			comment := b.publish(doubles.Item{Author: b.addLocalAccount("other", doubles.Account{}), Text: "more pills", Parent: thread})
			fresh := b.publish(doubles.Item{Author: seller, Text: "new pills"})
			b.waitUntil("each to be removed or reported", func() bool {
				if c.removesAll {
					return fresh.Removed && old.Removed && comment.Removed
				}
				return fresh.Removed && len(b.db.Reports) == 2 && !old.Removed && !comment.Removed
			})
			eventually(t, "the end of undo to be shown", func() bool { return strings.Contains(b.run("actions"), "can be undone until") })
			if c.verdict == "hold" && !strings.Contains(b.run("held", "list", "--json"), `"until"`) {
				t.Errorf("the queue does not say until when: %s", b.run("held", "list", "--json"))
			}
		})
	}
}
