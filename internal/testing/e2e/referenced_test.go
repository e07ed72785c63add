package e2e

import (
	"net/http"
	"slices"
	"testing"

	"fedigate/internal/record/journal"
)

func quoting(a *actor, quoted any) doc { return a.Note("look").With(doc{"quote": quoted}) }

func TestQuotedSpamIsStoppedAndOnlyItsAuthorIsBanned(t *testing.T) {
	t.Parallel()
	w := startWorld(t, onSpam("drop ban", ""))
	spammer, bob, carol := w.actor("spammer@a.test"), w.actor("bob@b.test"), w.actor("carol@c.test")
	published := func() doc { return w.remote.Publish(spammer.Note(spam)) }

	quote := quoting(bob, published().ID())
	w.expect(dropped, bob, bob.Activity("Create", quote))
	w.expectSettled("ban done")
	w.expect(dropped, spammer, post(spammer, "hello"))
	if !slices.ContainsFunc(w.decisions(), func(r journal.Record) bool {
		return r.Item == quote.ID() && r.Cause == journal.ByDropped && len(r.Rules)+len(r.Actions) == 0
	}) {
		t.Errorf("the quoting post is not in the log: %+v", w.decisions())
	}
	// A like of the quoting post would bring both in.
	w.expect(dropped, carol, carol.Activity("Like", quote.ID()))

	w.expect(dropped, bob, bob.Activity("Create", quoting(bob, published())))
	w.expect(dropped, bob, bob.Activity("Create", quoting(bob, doc{"type": "Note", "content": spam})))
	w.expect(dropped, bob, bob.Activity("Add", published().ID()))
	w.expect(dropped, bob, bob.Activity("Block", published()))
	collection := w.remote.Publish(spammer.Note("").With(doc{"type": "FeaturedCollection", "name": spam}))
	w.expect(dropped, bob, bob.Activity("FeatureRequest", "https://home.test/users/al").With(doc{"instrument": collection.ID()}))
	w.expect(forwarded, bob, post(bob, "hello"))

	w.configure(onSpam("drop", "[dropped]\nstop_replies = false\n"))
	w.reload()
	w.expect(forwarded, bob, bob.Activity("Create", quoting(bob, published().ID())))
}

func TestAQuoteThatCannotBeReadStopsNothing(t *testing.T) {
	t.Parallel()
	w := startWorld(t, `budget = "500ms"`+spamRule)
	alice, bob := w.actor("alice@a.test"), w.actor("bob@b.test")
	chain := w.remote.Publish(alice.Note("first"))
	for range 6 {
		chain = w.remote.Publish(quoting(alice, chain.ID()))
	}
	unreadable := w.remote.Publish(alice.Note("x").With(doc{"image": []string{"Image", "https://a.test/i"}}))
	w.remote.Handle("https://a.test/broken", failing(http.StatusBadGateway))
	slow := alice.Note("hello")
	defer w.stall(slow.ID(), activityPage(slow))()
	for _, url := range []string{chain.ID(), unreadable.ID(), "https://a.test/missing", "https://a.test/broken", slow.ID()} {
		w.expect(forwarded, bob, bob.Activity("Create", quoting(bob, url)))
	}
}

func TestAHeldPostIsReleasedWithItsQuote(t *testing.T) {
	t.Parallel()
	w := startWorld(t, reviewRule)
	alice, bob := w.actor("alice@a.test"), w.actor("bob@b.test")
	harmless := w.remote.Publish(alice.Note("hello"))
	note := bob.Note("doubtful").With(doc{"quote": harmless.ID()})
	create, edit := bob.Activity("Create", note), bob.Activity("Update", note.With(doc{"content": "fine"}))
	id := w.hold(bob, create)
	w.expect(dropped, bob, edit)
	w.expectQueue(1)
	w.run("held", "release", id)

	quote := quoting(bob, w.remote.Publish(alice.Note("doubtful")).ID())
	second := bob.Activity("Create", quote)
	w.expect(dropped, bob, second)
	w.expect(dropped, alice, alice.Activity("Like", quote.ID()))
	w.run("held", "release", w.expectQueue(1)[0].ID)
	w.expectPosted(create, edit, second)
}
