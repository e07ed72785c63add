package e2e

import (
	"net/http"
	"testing"

	"fedigate/internal/testing/doubles"
)

func TestCountsAreFetchedOnlyWhenNeeded(t *testing.T) {
	t.Parallel()
	w := startWorld(t, dropRule("new", "when.prose.words = 'offer'\nwhen.author = { followers = '< 1', posts = '< 5', avatar = false }"))
	const followers, outbox = "https://a.test/users/eve/followers", "https://a.test/users/eve/outbox"
	eve := w.actor("eve@a.test", doc{"followers": followers, "outbox": outbox, "icon": doc{"url": "https://a.test/identicon/eve"}})
	w.remote.Publish(doc{"id": followers, "totalItems": 0, "first": followers + "?page=1"})
	w.remote.Publish(doc{"id": outbox, "totalItems": 1})
	w.expect(forwarded, eve, post(eve, "see https://a.test/offer"))
	if n := w.remote.RequestCount(followers) + w.remote.RequestCount(outbox); n != 0 {
		t.Errorf("%d requests for a clean post", n)
	}
	w.expect(dropped, eve, post(eve, "an offer"))
	w.expect(dropped, eve, post(eve, "one more offer"))
	contains(t, w.run("explain", w.lastDecision().ID), "author.followers", "author.posts", "author.avatar", "prose")
	if n := w.remote.RequestCount(followers) + w.remote.RequestCount(outbox); n != 2 {
		t.Errorf("%d requests for two counts", n)
	}

	const hidden = "https://b.test/users/shy/followers"
	shy := w.actor("shy@b.test", doc{
		"followers": hidden, "outbox": w.remote.Publish(doc{"id": "https://b.test/outbox", "totalItems": 1}).ID(),
	})
	w.remote.Handle(hidden, failing(http.StatusForbidden))
	w.expect(forwarded, shy, post(shy, "an offer"))
}

func TestTargetOfDeliveries(t *testing.T) {
	t.Parallel()
	w := startWorld(t, dropRule("leave-bob-alone", `when.target = "bob@b.test"`))
	eve, bob, ann := w.actor("eve@a.test"), w.actor("bob@b.test"), w.actor("ann@b.test")
	bobs, anns := w.remote.Publish(bob.Note("mine")).ID(), w.remote.Publish(ann.Note("hers")).ID()
	w.expect(dropped, eve, eve.Activity("Follow", bob.ID))
	w.expect(dropped, eve, eve.Activity("Like", bobs))
	w.expect(dropped, eve, eve.Activity("Create", eve.Note("no").With(doc{"inReplyTo": bobs})))
	w.expect(dropped, eve, eve.Activity("Create", eve.Note("psst").With(doc{"to": []string{bob.ID}})))
	w.expect(forwarded, eve, eve.Activity("Follow", ann.ID))
	w.expect(forwarded, eve, eve.Activity("Like", anns))
	w.expect(forwarded, eve, eve.Activity("Create", eve.Note("yes").With(doc{"inReplyTo": anns, "cc": []string{bob.ID}})))
	if n := w.remote.RequestCount(bobs); n != 1 {
		t.Errorf("the post was fetched %d times", n)
	}
}

func TestTargetOnTheOwnServer(t *testing.T) {
	t.Parallel()
	for _, driver := range []string{lemmy19, "Lemmy 1.0", "PieFed", "Mastodon", "GoToSocial", "Akkoma", "Sharkey"} {
		t.Run(driver, func(t *testing.T) {
			t.Parallel()
			b := startWatching(t, driver, "\n[[rule]]\nname = 'to-bob'\non = ['comment']\nmode = 'observe'\nthen = ['drop']\n"+
				"when.target = 'bob@"+ownDomain+"'\nwhen.prose.words = 'fool'\nwhen.author.avatar = false")
			b.waitForPolls()
			bob, ann, eve := b.addLocalAccount("bob", doubles.Account{}),
				b.addLocalAccount("ann", doubles.Account{}), b.addLocalAccount("eve", doubles.Account{})
			root := b.publish(doubles.Item{Author: ann, Text: "a post"})
			toAnn, toBob, above := eve, eve, root
			if driver == "Mastodon" || driver == "GoToSocial" { // their timelines leave out replies to others
				toAnn, toBob, above = ann, bob, nil
			}
			bobs := b.publish(doubles.Item{Author: bob, Text: "a remark", Parent: above})
			b.publish(doubles.Item{Author: toAnn, Text: "fool", Parent: root})
			b.publish(doubles.Item{Author: toBob, Text: "you fool", Parent: bobs})
			eventually(t, "the reply to be judged", func() bool { return len(b.decisions()) > 0 })
			b.waitForPolls()
			if records := b.decisions(); len(records) != 1 || records[0].Text != "you fool" {
				t.Errorf("logged %+v", records)
			}
		})
	}
}
