package e2e

import (
	"testing"

	"fedigate/internal/testing/doubles"
)

// withVotes returns a note as a poll, with so many votes for its first choice.
func withVotes(note doc, votes int) doc {
	choice := func(name string, n int) doc {
		return doc{"type": "Note", "name": name, "replies": doc{"type": "Collection", "totalItems": n}}
	}
	return note.With(doc{
		"type": "Question", "oneOf": []doc{choice("yes", votes), choice("no", 0)}, "votersCount": votes,
		"likes": doc{"type": "Collection", "totalItems": votes},
	})
}

func TestAVoteIsNoEditOfAHeldPoll(t *testing.T) {
	t.Parallel()
	w := startWorld(t, holdRule)
	ann := w.actor("ann@a.test")
	note := ann.Note("doubtful")
	create := ann.Activity("Create", withVotes(note, 0))
	w.hold(ann, create)
	w.expect(kept, ann, ann.Activity("Update", withVotes(note, 1)))
	if it := w.expectQueue(1)[0]; it.Edits != 0 {
		t.Errorf("a vote counts as an edit: %+v", it)
	}
	w.run("held", "release", "--all")
	w.expectPosted(create)

	// Marking it sensitive is an edit, and so is going back to the first version.
	note = ann.Note("doubtful too")
	w.hold(ann, ann.Activity("Create", withVotes(note, 0)))
	for votes, sensitive := range []bool{true, true, false, false} {
		w.expect(kept, ann, ann.Activity("Update", withVotes(note, votes).With(doc{"sensitive": sensitive})))
	}
	if it := w.expectQueue(1)[0]; it.Edits != 2 {
		t.Errorf("%d edits, want 2", it.Edits)
	}
}

func TestAVoteDoesNotReplaceAHeldEdit(t *testing.T) {
	t.Parallel()
	w := startWorld(t, holdRule)
	ann := w.actor("ann@a.test")
	note := ann.Note("doubtful")
	id := w.hold(ann, ann.Activity("Update", withVotes(note, 1)))
	w.expect(kept, ann, ann.Activity("Update", withVotes(note, 2)))
	if it := w.expectQueue(1)[0]; it.ID != id {
		t.Errorf("%s has taken the place of %s", it.ID, id)
	}
}

func TestAVoteDoesNotLetRepliesBringADroppedPollIn(t *testing.T) {
	t.Parallel()
	w := startWorld(t, spamRule)
	ann, bob := w.actor("ann@a.test"), w.actor("bob@b.test")
	note := ann.Note(spam)
	w.expect(dropped, ann, ann.Activity("Create", withVotes(note, 0)))
	w.expect(dropped, ann, ann.Activity("Update", withVotes(note, 1)))
	w.expect(dropped, bob, bob.Activity("Create", bob.Note("I voted").With(doc{"inReplyTo": note.ID()})))
}

func TestAVoteDoesNotRenewABanThatWasUndone(t *testing.T) {
	t.Parallel()
	b := startBackendWorld(t, "Misskey", onSpam("drop ban", ""))
	ann, _ := b.addRemoteAccount("ann@a.test", doubles.Account{Stored: true})
	note := ann.Note(spam)
	b.expect(dropped, ann, ann.Activity("Create", withVotes(note, 0)))
	b.expectSettled("ban done")
	b.run("undo", b.lastDecision().ID)
	b.expect(dropped, ann, ann.Activity("Update", withVotes(note, 1)))
	b.expectSettled("ban undone")
	b.expect(dropped, ann, ann.Activity("Update", withVotes(note, 1).With(doc{"content": "More: " + spam})))
	b.expectSettled("ban done, ban undone")
}
