package e2e

import (
	"fmt"
	"net/http"
	"syscall"
	"testing"

	"fedigate/internal/record/journal"
)

func TestGroupsCopiesCountOnce(t *testing.T) {
	t.Parallel()
	w := startWorld(t, spamRule)
	group, spammer := w.group("news@lemmy.test"), w.actor("spammer@a.test")
	page := spammer.Note(spam).With(doc{"type": "Page", "name": "Offer"})
	w.expect(dropped, group, group.Activity("Announce", spammer.Activity("Create", page)))
	w.expect(dropped, group, group.Activity("Announce", page))
	records := w.decisions()
	if len(records) != 1 || records[0].Author != spammer.ID || records[0].Carrier != group.ID || records[0].Proven {
		t.Errorf("logged as %+v", records)
	}
	w.expect(dropped, group, group.Activity("Announce", []doc{post(spammer, "fine"), post(spammer, spam)}))
}

func TestObjectsGivenByURLAreFetched(t *testing.T) {
	t.Parallel()
	w := startWorld(t, spamRule+"[[rule]]\nname = \"empty\"\non = [\"post\"]\nwhen.text = '^$'\nthen = [\"reject\"]")
	alice, booster := w.actor("alice@a.test"), w.actor("booster@b.test")
	for _, kind := range []string{"Create", "Update", "Announce"} {
		w.expect(dropped, alice, alice.Activity(kind, w.remote.Publish(alice.Note(spam)).ID()))
		w.expect(forwarded, alice, alice.Activity(kind, w.remote.Publish(alice.Note("hello")).ID()))
		// What cannot be had is unknown, not empty.
		w.expect(forwarded, alice, alice.Activity(kind, "https://a.test/missing"))
	}

	note := w.remote.Publish(alice.Note("hello"))
	w.expect(forwarded, alice, alice.Activity("Create", note.ID()))
	w.remote.Publish(note.With(doc{"content": spam}))
	w.expect(dropped, alice, alice.Activity("Update", note.ID()))

	// Mastodon shows what the origin serves, not the copy in the boost.
	genuine := w.remote.Publish(alice.Note(spam))
	w.expect(dropped, booster, booster.Activity("Announce", genuine.With(doc{"content": "hello"})))

	var many []string
	for i := range 40 {
		many = append(many, fmt.Sprint("https://a.test/many/", i))
	}
	w.expect(http.StatusBadRequest, booster, booster.Activity("Announce", many))

	own := "https://" + ownDomain + "/notes/1"
	w.expect(forwarded, booster, booster.Activity("Announce", own))
	if w.remote.RequestCount(own) > 0 {
		t.Error("the server's own post was fetched")
	}
}

func TestNothingIsFetchedThatNoRuleCaresAbout(t *testing.T) {
	t.Parallel()
	w := startWorld(t, `
[[rule]]
name = "follows"
on = ["follow"]
when.author.bot = true
then = ["drop"]
[[rule]]
name = "relay"
when.carrier.host = "relay.test"
then = ["drop"]
`)
	alice := w.actor("alice@a.test")
	note := w.remote.Publish(alice.Note(spam))
	w.expect(forwarded, alice, alice.Activity("Announce", note.ID()))
	if n := w.remote.RequestCount(note.ID()); n != 0 {
		t.Errorf("fetched %d times", n)
	}
}

func TestALateFactIsUnknownAndThenLogged(t *testing.T) {
	t.Parallel()
	w := startWorld(t, spamRule)
	alice := w.actor("alice@a.test")
	w.cacheKey(alice)
	w.shortenBudget()
	note := alice.Note(spam)
	release := w.stall(note.ID(), activityPage(note))
	w.expect(forwarded, alice, alice.Activity("Announce", note.ID()))
	release()
	eventually(t, "the late decision", func() bool { return len(w.decisions()) > 0 })
	if got := w.lastDecision(); !got.Late || got.Verdict != "drop" || got.Item != note.ID() {
		t.Errorf("logged as %+v", got)
	}
}

func TestDroppedItemsAreNotPulledIn(t *testing.T) {
	t.Parallel()
	w := startWorld(t, spamRule)
	spammer, bob, carol := w.actor("spammer@a.test"), w.actor("bob@b.test"), w.actor("carol@c.test")
	note := spammer.Note(spam)
	w.expect(dropped, spammer, spammer.Activity("Create", note))
	w.signal(syscall.SIGKILL)
	w.start()

	reply := bob.Note("what?").With(doc{"inReplyTo": note.ID()})
	for _, pulling := range []doc{
		bob.Activity("Like", note.ID()), bob.Activity("Dislike", note.ID()+"#x"), bob.Activity("Announce", note.ID()),
		bob.Activity("Create", bob.Note("look").With(doc{"quoteUrl": note.ID()})), bob.Activity("Create", reply),
	} {
		w.expect(dropped, bob, pulling)
	}
	w.expect(dropped, carol, carol.Activity("Create", carol.Note("indeed").With(doc{"inReplyTo": reply.ID()})))
	if got := w.lastDecision(); got.Cause != journal.ByDropped {
		t.Errorf("logged as %+v", got)
	}
	w.expect(forwarded, spammer, spammer.Activity("Delete", note.ID()))

	w.configure("[dropped]\nstop_replies = false" + spamRule)
	w.reload()
	w.expect(forwarded, bob, bob.Activity("Create", reply))
	w.expect(dropped, bob, bob.Activity("Like", note.ID()))

	w.configure("")
	w.reload()
	w.expect(forwarded, bob, bob.Activity("Like", note.ID()))
}

func TestACleanEditLiftsTheMark(t *testing.T) {
	t.Parallel()
	w := startWorld(t, spamRule)
	alice, bob, forger := w.actor("alice@a.test"), w.actor("bob@b.test"), w.actor("forger@c.test")
	note := alice.Note(spam)
	edit := alice.Activity("Update", note.With(doc{"content": "sorry"}))
	w.expect(dropped, alice, alice.Activity("Create", note))
	w.expect(forwarded, forger, edit)
	w.expect(dropped, bob, bob.Activity("Like", note.ID()))
	w.expect(forwarded, alice, edit)
	w.expect(forwarded, bob, bob.Activity("Like", note.ID()))
}

func TestAForgeryCannotBuryAPost(t *testing.T) {
	t.Parallel()
	w := startWorld(t, spamRule+"[[rule]]\nname = \"blocked\"\non = [\"post\"]\nwhen.host = \"blocked.test\"\nthen = [\"drop\"]")
	victim, forger, bob, blocked := w.actor("victim@a.test"), w.actor("forger@evil.test"), w.actor("bob@b.test"), w.actor("x@blocked.test")
	genuine := w.remote.Publish(victim.Note("hello"))

	w.expect(dropped, forger, victim.Activity("Create", genuine.With(doc{"content": spam})))
	w.expect(dropped, forger, forger.Activity("Create", genuine.With(doc{"content": spam, "attributedTo": forger.ID})))
	w.expect(dropped, blocked, blocked.Activity("Announce", genuine.ID()))
	w.expect(dropped, forger, forger.Activity("Like", genuine.ID()))
	w.expect(forwarded, bob, bob.Activity("Like", genuine.ID()))
}

func TestExemptionsNeedProof(t *testing.T) {
	t.Parallel()
	for name, rules := range map[string]string{
		"unless": spamRule + `unless.instance.host = "friends.test"`,
		"not":    spamRule + `when.not.author.id = "friend@friends.test"`,
		"allow":  "[[rule]]\nname = \"friends\"\nwhen.host = \"friends.test\"\nthen = [\"allow\"]" + spamRule,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w := startWorld(t, rules)
			friend, group := w.actor("friend@friends.test"), w.group("news@lemmy.test")
			carried := func(note doc) doc { return group.Activity("Announce", friend.Activity("Create", note)) }
			w.expect(forwarded, friend, post(friend, spam))
			w.expect(forwarded, group, carried(w.remote.Publish(friend.Note(spam))))
			w.expect(dropped, group, carried(friend.Note(spam)))
			w.expect(dropped, group, carried(w.remote.Publish(friend.Note("hello")).With(doc{"content": spam})))

			clean := w.remote.Publish(friend.Note("hello"))
			w.expect(forwarded, group, carried(clean))
			if w.remote.RequestCount(clean.ID()) > 0 {
				t.Error("proof was fetched although no rule would have fired")
			}
		})
	}
}
