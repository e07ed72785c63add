package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"sync"
	"testing"

	"fedigate/internal/testing/doubles"
)

// Each test here is a way in which the wrong person could be hit, or the right one missed.

func TestAForgersOwnTraitsConfirmNothing(t *testing.T) {
	t.Parallel()
	for _, when := range []string{"when.not.user_agent = 'Mastodon'",
		"when.not.carrier.host = 'relay.test'", "when.user_agent = '^Go|^$'\non_unknown = 'match'"} {
		w := startWorld(t, "[[rule]]\nname = 'odd'\nthen = ['drop', 'ban', 'defederate']\n"+when)
		victim, forger := w.actor("victim@a.test"), w.actor("forger@evil.test")
		w.expect(dropped, forger, victim.Activity("Create", w.remote.Publish(victim.Note("hello"))))
		w.expectSettled("ban skipped, defederate skipped")
	}
}

func TestACrowdOfFriendsKeepsItsExemption(t *testing.T) {
	t.Parallel()
	b := startBackendWorld(t, "Mastodon", onSpam("drop", "unless.author.followed = true"))
	var requests []*http.Request
	for i := range 30 {
		friend, _ := b.addRemoteAccount(fmt.Sprintf("friend%d@host%[1]d.test", i), doubles.Account{Stored: true, Followed: true})
		requests = append(requests, b.request(friend, "/inbox", post(friend, spam).Bytes()))
	}
	b.db.Lock() // the backend answers nobody until all are asking
	var senders sync.WaitGroup
	for _, req := range requests {
		senders.Go(func() { b.do(req) })
	}
	eventually(t, "every key to be fetched", func() bool {
		return strings.Contains(b.metrics(), `fedigate_fetches_total{outcome="ok"} 30`)
	})
	b.db.Unlock()
	senders.Wait()
	if len(b.upstream.Arrivals()) != len(requests) {
		t.Errorf("%d arrived", len(b.upstream.Arrivals()))
	}
}

func TestAFanCannotBuryANeighboursPost(t *testing.T) {
	t.Parallel()
	w := startWorld(t, dropRule("flood", `when.history = { within = "10m", count = ">= 2" }`))
	author, fan, bob := w.actor("author@a.test"), w.actor("fan@a.test"), w.actor("bob@b.test")
	w.expect(forwarded, fan, fan.Activity("Announce", w.remote.Publish(author.Note("one")).ID()))
	second := w.remote.Publish(author.Note("two"))
	w.expect(dropped, fan, fan.Activity("Announce", second.ID()))
	w.expect(forwarded, bob, bob.Activity("Like", second.ID()))
}

func TestADroppedEditDoesNotEndItsThread(t *testing.T) {
	t.Parallel()
	w := startWorld(t, spamRule)
	author, bob := w.actor("author@a.test"), w.actor("bob@b.test")
	note := author.Note("hello")
	w.expect(forwarded, author, author.Activity("Create", note))
	w.expect(dropped, author, author.Activity("Update", note.With(doc{"content": spam})))
	w.expect(forwarded, bob, bob.Activity("Create", bob.Note("hi").With(doc{"inReplyTo": note.ID()})))
	w.expect(dropped, bob, bob.Activity("Announce", note.ID()))
	w.run("undo", "--rule", "spam-site", "--yes")
	w.expect(forwarded, bob, bob.Activity("Like", note.ID()))
}

func TestABoostDoesNotRenewWhatWasUndone(t *testing.T) {
	t.Parallel()
	w := startWorld(t, onSpam("drop ban strike", ""))
	author, bob := w.actor("author@a.test"), w.actor("bob@b.test")
	note := w.remote.Publish(author.Note(spam))
	w.expect(dropped, author, author.Activity("Create", note))
	w.run("undo", w.lastDecision().ID)
	w.expect(dropped, bob, bob.Activity("Announce", note.ID()))
	w.expectSettled("ban undone, strike undone")
	w.expect(dropped, author, post(author, spam))
	w.expectSettled("ban done, ban undone, strike done, strike undone")
}

func TestProtectionAddedLaterCounts(t *testing.T) {
	t.Parallel()
	const config = "[enforce]\nbans_per_hour = 0\n"
	w := startWorld(t, onSpam("drop ban", config))
	friend := w.actor("friend@a.test")
	w.expect(dropped, friend, post(friend, spam))
	w.configure(onSpam("drop ban", config+`protect = ["a.test"]`))
	w.reload()
	w.run("actions", "approve", "--all")
	w.expectSettled("ban skipped")
}

func TestARuleInAGroupActsOnCarriedItems(t *testing.T) {
	t.Parallel()
	w := startWorld(t, "[[rule]]\nname = 'host'\ngroup = 'g'\nwhen.instance.host = 'a.test'\nthen = ['ban']")
	author, group := w.actor("author@a.test"), w.group("cats@lemmy.test")
	w.expect(forwarded, group, group.Activity("Announce", author.Activity("Create", w.remote.Publish(author.Note("hello")))))
	w.expectSettled("ban done")
}

func TestALateFactStillBringsItsActions(t *testing.T) {
	t.Parallel()
	w := startWorld(t, spamRule)
	spammer := w.actor("spammer@a.test")
	w.expect(forwarded, spammer, post(spammer, "the key is cached"))
	w.configure(`budget = "50ms"` + onSpam("drop ban defederate", `defederate.only.instance.software = "lemmy"`))
	w.reload()
	w.nodeInfo("a.test", "lemmy", "0.19.0")
	release := w.stall("https://a.test/nodeinfo", func(rw http.ResponseWriter, _ *http.Request) {
		rw.Header().Set("Content-Type", "application/json")
		_, _ = rw.Write(doc{"software": doc{"name": "lemmy"}}.Bytes())
	})
	w.expect(dropped, spammer, post(spammer, spam))
	release()
	eventually(t, "the defederation", func() bool { return w.waitForActions() == "ban done, defederate done" })
}

func TestTwoBansLoseNoRemoval(t *testing.T) {
	t.Parallel()
	const week, ever = "ban = { duration = '7d', remove_all = true }", ""
	for _, options := range [][2]string{{week, ever}, {ever, week}} {
		b := startBackendWorld(t, "Lemmy 0.19",
			onSpam("drop ban", options[0])+strings.Replace(onSpam("ban", options[1]), `"spam"`, `"other"`, 1))
		spammer, account := b.addRemoteAccount("spammer@a.test", doubles.Account{Stored: true})
		item := b.addItem(doubles.Item{URL: spammer.Note("").ID(), Author: account, Stored: true})
		b.expect(dropped, spammer, post(spammer, spam))
		b.waitUntil("a lasting ban and the removal", func() bool { return account.Banned && account.BannedUntil.IsZero() && item.Removed })
	}
}
