package e2e

import (
	"fmt"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"fedigate/internal/testing/doubles"
	"fedigate/internal/testing/doubles/fediseer"
)

func TestEveryBackendBansAndUndoes(t *testing.T) {
	t.Parallel()
	for _, d := range allDoubles() {
		t.Run(d.Driver, func(t *testing.T) {
			t.Parallel()
			b := newBackendWorld(t, d.Driver, "")
			b.configure(onSpam("drop ban", "") + b.table + "allow_irreversible = true")
			contains(t, b.run("check"), "backend: "+d.Driver)
			b.start()
			spammer, account := b.addRemoteAccount("spammer@a.test", doubles.Account{})
			note := b.remote.Publish(spammer.Note(spam))
			b.addItem(doubles.Item{URL: note.ID(), Author: account})

			b.expect(dropped, spammer, spammer.Activity("Create", note))
			id := b.lastDecision().ID
			b.expect(dropped, spammer, post(spammer, "hello"))
			b.expect(forwarded, spammer, spammer.Activity("Delete", note.ID()))
			b.expectSettled("ban done")
			b.expectNow("only the actor was fetched", func() bool { return account.Banned && !slices.Contains(b.db.Fetched, note.ID()) })

			out, _, code := b.try("undo", id)
			final := d.Driver == "GoToSocial"
			if final != (code == 1) || final != strings.Contains(out, "could not be undone") {
				t.Errorf("undo: exit %d: %s", code, out)
			} else if !final {
				b.expectNow("the ban is lifted", func() bool { return !account.Banned })
			}
			b.expect(forwarded, spammer, post(spammer, "hello"))
			b.expect(forwarded, spammer, spammer.Activity("Like", note.ID()))
			if strings.Contains(b.log.String()+b.run("actions", "--json"), doubles.BotToken) {
				t.Error("the token was logged")
			}
		})
	}
}

func TestAHundredHitsMakeOneBanAndOneReport(t *testing.T) {
	t.Parallel()
	b := startBackendWorld(t, "Mastodon", onSpam("drop ban report", ""))
	spammer, account := b.addRemoteAccount("spammer@a.test", doubles.Account{Stored: true})
	var senders sync.WaitGroup
	for range 10 {
		senders.Go(func() {
			for range 10 {
				b.expect(dropped, spammer, post(spammer, spam))
			}
		})
	}
	senders.Wait()
	b.expectSettled("ban done, report done")
	b.expectNow("one of each", func() bool { return account.Banned && len(b.db.Reports) == 1 && len(b.db.Writes) == 2 })
}

func TestProofBeforePenalty(t *testing.T) {
	t.Parallel()
	b := startBackendWorld(t, "Lemmy 0.19", onSpam("drop ban defederate", ""))
	group, forger := b.group("news@lemmy.test"), b.actor("forger@evil.test")
	victim, _ := b.addRemoteAccount("victim@a.test", doubles.Account{Stored: true})
	genuine := b.remote.Publish(victim.Note("hello"))
	// An open redirect on the victim's server leads to a document that embeds the forgery.
	redirected := victim.Note(spam)
	wrapper := b.remote.Publish(forger.Activity("Announce", victim.Activity("Create", redirected)))
	b.remote.Handle(redirected.ID(), redirecting(wrapper.ID()))

	for _, note := range []doc{victim.Note(spam), genuine.With(doc{"content": spam}),
		redirected, b.remote.Publish(forger.Note(spam)).With(doc{"attributedTo": victim.ID})} {
		b.expect(dropped, group, group.Activity("Announce", victim.Activity("Create", note)))
	}
	b.expect(dropped, forger, victim.Activity("Create", victim.Note(spam)))
	if got := b.waitForActions(); strings.Count(got, "skipped") != 10 || strings.Contains(got, "done") {
		t.Errorf("the actions are %s", got)
	}
	b.expectNow("nobody was penalised", func() bool { return len(b.db.Writes) == 0 })
	b.expect(forwarded, victim, post(victim, "hello"))

	spammer, account := b.addRemoteAccount("spammer@b.test", doubles.Account{Stored: true})
	b.expect(dropped, group, group.Activity("Announce", spammer.Activity("Create", b.remote.Publish(spammer.Note(spam)))))
	b.waitUntil("the confirmed author and its server are shut out", func() bool {
		return account.Banned && len(b.db.Blocks) == 1 && b.db.Blocks[0].Domain == "b.test"
	})
	b.expect(forwarded, group, group.Activity("Announce", post(victim, "hello")))
	neighbour := b.actor("neighbour@sub.b.test")
	b.expect(dropped, group, group.Activity("Announce", post(neighbour, "hello")))
	b.run("unban", "b.test")
	b.expect(forwarded, neighbour, post(neighbour, "hello"))
	b.expectNow("only the server was let back", func() bool { return account.Banned && len(b.db.Blocks) == 0 })
}

func TestACarriersFaultIsNotTheAuthors(t *testing.T) {
	t.Parallel()
	w := startWorld(t, "[[rule]]\nname = \"bad\"\non = [\"post\"]\nwhen.host = \"bad.test\"\nthen = [\"drop\", \"ban\", \"defederate\"]\n"+
		"[[rule]]\nname = \"flood\"\nwhen.history = { within = \"1m\", count = \">= 2\" }\nthen = [\"drop\", \"ban\"]")
	author, bad, fan := w.actor("author@a.test"), w.actor("x@bad.test"), w.actor("fan@a.test")
	w.expect(dropped, bad, bad.Activity("Announce",
		w.remote.Publish(author.Note("hello").With(doc{"published": "2020-01-01T00:00:00Z"})).ID()))
	for range 5 {
		old := w.remote.Publish(author.Note("old").With(doc{"published": "2020-01-01T00:00:00Z"}))
		w.do(w.request(fan, "/inbox", fan.Activity("Announce", old.ID()).Bytes()))
	}
	if got := w.waitForActions(); strings.Contains(got, "done") {
		t.Errorf("the actions are %s", got)
	}
	w.expect(forwarded, author, post(author, "hello"))
}

func TestStaffAndTheProtectedAreNeverPenalised(t *testing.T) {
	t.Parallel()
	b := startBackendWorld(t, "Lemmy 0.19", onSpam("drop ban strike defederate",
		"[enforce]\nprotect = [\"friends.test\", \"friend@b.test\"]"))
	admin, _ := b.addRemoteAccount("admin@a.test", doubles.Account{Stored: true, Admin: true})
	friend, _ := b.addRemoteAccount("friend@b.test", doubles.Account{Stored: true})
	ally, _ := b.addRemoteAccount("ally@sub.friends.test", doubles.Account{Stored: true})
	for _, a := range []*actor{admin, friend, ally} {
		b.expect(dropped, a, post(a, spam))
		b.expect(forwarded, a, post(a, "hello"))
	}
	b.expectNow("nothing was written", func() bool { return len(b.db.Writes) == 0 })

	neighbour, account := b.addRemoteAccount("neighbour@b.test", doubles.Account{Stored: true})
	b.expect(dropped, neighbour, post(neighbour, spam))
	b.waitForActions()
	b.expectNow("the neighbour is banned, but not the friend's server", func() bool { return account.Banned && len(b.db.Blocks) == 0 })

	// While nobody can say who is staff, the gate's own ban is provisional.
	moderator, _ := b.addRemoteAccount("moderator@c.test", doubles.Account{Stored: true, Admin: true})
	b.down.Store(true)
	b.expect(dropped, moderator, post(moderator, spam))
	b.down.Store(false)
	b.waitForActions()
	b.expect(forwarded, moderator, post(moderator, "hello"))
	b.expectNow("no block", func() bool { return len(b.db.Blocks) == 0 })
}

func TestActionsSurviveAKillAndAnOutage(t *testing.T) {
	t.Parallel()
	b := newBackendWorld(t, "Lemmy 0.19", onSpam("drop ban", `ban.duration = "7d"`))
	b.down.Store(true)
	b.start()
	spammer, account := b.addRemoteAccount("spammer@a.test", doubles.Account{Stored: true})
	b.expect(dropped, spammer, post(spammer, spam))
	b.signal(syscall.SIGKILL)
	b.start()
	b.expect(dropped, spammer, post(spammer, "hello"))
	b.down.Store(false)
	b.expectSettled("ban done")
	b.expectNow("one ban, with its expiry", func() bool {
		return account.Banned && time.Until(account.BannedUntil).Round(time.Hour) == 7*24*time.Hour && len(b.db.Writes) == 1
	})
}

func TestUnbanRestoresExactlyWhatTheGateRemoved(t *testing.T) {
	t.Parallel()
	b := startBackendWorld(t, "Lemmy 0.19", onSpam("drop ban", "ban.remove_all = true"))
	spammer, account := b.addRemoteAccount("spammer@a.test", doubles.Account{Stored: true})
	add := func(i doubles.Item) *doubles.Item {
		i.URL, i.Author, i.Stored = spammer.Note("").ID(), account, true
		return b.addItem(i)
	}
	ours, byModerator, byAuthor := add(doubles.Item{}), add(doubles.Item{Removed: true}), add(doubles.Item{Deleted: true})
	comment, deletedSince := add(doubles.Item{Parent: ours}), add(doubles.Item{Parent: ours})
	b.expect(dropped, spammer, post(spammer, spam))
	b.expectSettled("ban done, remove done, remove done, remove done")
	b.expectNow("all is removed", func() bool { return ours.Removed && comment.Removed && deletedSince.Removed })
	b.withDB(func() { deletedSince.Deleted = true })

	b.stop()
	contains(t, b.run("unban", "@spammer@a.test"), "undone")
	b.expectNow("only the gate's removals are restored", func() bool {
		return !account.Banned && ours.Visible() && comment.Visible() && byModerator.Removed && byAuthor.Deleted && !deletedSince.Visible()
	})
	if _, stderr, code := b.try("unban", spammer.ID); code != 1 || !strings.Contains(stderr, "no ban") {
		t.Errorf("a second unban: exit %d: %s", code, stderr)
	}
	b.start()
	b.expect(forwarded, spammer, post(spammer, "hello"))
}

func TestAModeratorsBanIsLeftAlone(t *testing.T) {
	t.Parallel()
	b := startBackendWorld(t, "Lemmy 0.19", onSpam("drop ban", `ban.duration = "1d"`))
	spammer, account := b.addRemoteAccount("spammer@a.test", doubles.Account{Stored: true, Banned: true})
	b.expect(dropped, spammer, post(spammer, spam))
	b.expectSettled("ban done")
	b.run("unban", spammer.ID)
	b.expectNow("it is neither shortened nor lifted", func() bool { return account.Banned && len(b.db.Writes) == 0 })
}

func TestActionsOnAForwardedItem(t *testing.T) {
	t.Parallel()
	b := startBackendWorld(t, "Lemmy 1.0", onSpam("report resolve lock pin tag reply message community_ban label note strike", `
tag.name     = "rumor"
label.name   = "gossip"
reply.text   = "Unconfirmed ({rule})"
message.text = "You have {strikes} strikes, and {expired_strikes} expired."
[[rule]]
name = "gossips"
when.author = { label = "Gossip", strikes = ">= 1" }
then = ["drop"]`))
	author, account := b.addRemoteAccount("author@a.test", doubles.Account{Stored: true})
	note := author.Note(spam).With(doc{"type": "Page", "name": "Rumour", "audience": doubles.CommunityURL})
	item := b.addItem(doubles.Item{URL: note.ID(), Author: account, Stored: true})
	b.expect(forwarded, author, author.Activity("Create", note))
	id := b.lastDecision().ID
	b.expectSettled("community_ban done, label done, lock done, message done, note done, pin done, reply done, report done, " +
		"resolve done, strike done, tag done")
	said := func(text string) bool {
		return doubles.Find(b.db.Items, func(i *doubles.Item) bool { return i.Text == text && i.Visible() }) != nil
	}
	b.expectNow("all is done", func() bool {
		return item.Locked && item.Pinned && len(item.Tags) == 1 && len(account.CommunityBans) == 1 && len(b.db.Reports) == 1 &&
			said("Unconfirmed (spam)") && said("You have 1 strikes, and 0 expired.")
	})
	b.expect(dropped, author, post(author, "hello"))
	contains(t, b.run("explain", id), id+"-1", "strike", "label")

	b.run("undo", id)
	b.expectNow("all is undone", func() bool {
		return !item.Locked && !item.Pinned && len(item.Tags) == 0 && len(account.CommunityBans) == 0 && !said("Unconfirmed (spam)")
	})
	b.expect(forwarded, author, post(author, "hello"))
}

func TestWhatWasStoppedTooLateIsRemoved(t *testing.T) {
	t.Parallel()
	b := startBackendWorld(t, "Lemmy 0.19", onSpam("drop strike", ""))
	author, account := b.addRemoteAccount("author@a.test", doubles.Account{Stored: true})
	b.cacheKey(author)
	b.shortenBudget()
	note := author.Note(spam)
	item := b.addItem(doubles.Item{URL: note.ID(), Author: account, Stored: true})
	release := b.stall(note.ID(), activityPage(note))
	b.expect(forwarded, author, author.Activity("Create", note.ID()))
	release()
	b.waitUntil("the removal", func() bool { return item.Removed })
	b.expectSettled("remove done, strike done")
	b.run("undo", b.actions()[0].ID)
	b.expectSettled("remove undone, strike undone")
	b.expectNow("it is back", item.Visible)
}

func TestObserveModeMakesNoAdminCall(t *testing.T) {
	t.Parallel()
	for _, config := range []string{`mode = "observe"` + onSpam("drop ban", ""), onSpam("drop ban", `mode = "observe"`)} {
		b := startBackendWorld(t, "Lemmy 0.19", config+"[watch]\nenabled = false\n") // which reads, also in observe mode
		spammer := b.actor("spammer@a.test")
		b.expect(forwarded, spammer, post(spammer, spam))
		contains(t, b.run("log"), "would drop", "spam (ban)")
		b.stop()
		if b.calls.Load() > 0 || len(b.actions()) > 0 {
			t.Errorf("%d admin calls, actions: %v", b.calls.Load(), b.actions())
		}
	}
}

func TestTheBreakerAndUndoingARule(t *testing.T) {
	t.Parallel()
	w := startWorld(t, onSpam("drop ban", "[enforce]\nbans_per_hour = 2"))
	var all []*actor
	for i := range 5 {
		all = append(all, w.actor(fmt.Sprintf("user%d@a.test", i)))
		if i == 4 {
			w.stop()
			w.start()
		}
		w.expect(dropped, all[i], post(all[i], spam))
	}
	w.expectSettled("ban done, ban done, ban waiting, ban waiting, ban waiting")
	contains(t, w.log.String(), "the breaker has opened")
	contains(t, w.metrics(), "fedigate_actions_waiting 3")
	expect := func(statuses ...int) {
		t.Helper()
		for i, status := range statuses {
			w.expect(status, all[i], post(all[i], "hello"))
		}
	}
	expect(dropped, dropped, forwarded, forwarded, forwarded)
	w.run("actions", "discard", w.actions("--author", "user4@a.test")[0].ID)
	w.run("actions", "approve", "--all")
	expect(dropped, dropped, dropped, dropped, forwarded)

	contains(t, w.fails(1, "undo", "--rule", "spam", "--since", "2h"), all[0].ID, "Actions to undo: 4.", "nothing was undone")
	expect(dropped)
	w.run("undo", "--rule", "spam", "--since", "2h", "--yes")
	expect(forwarded, forwarded, forwarded, forwarded, forwarded)
}

func TestWhatFailsIsListedAndCanBeRetried(t *testing.T) {
	t.Parallel()
	b := startBackendWorld(t, "GoToSocial", onSpam("drop ban", "")) // it starts, as it cannot know the backend yet
	spammer, account := b.addRemoteAccount("spammer@a.test", doubles.Account{Stored: true})
	b.expect(dropped, spammer, post(spammer, spam))
	b.expectSettled("ban failed")
	contains(t, b.run("actions", "--state", "failed"), "backend.allow_irreversible")
	b.expectNow("nothing was destroyed", func() bool { return len(b.db.Writes) == 0 })
	b.expect(dropped, spammer, post(spammer, "hello"))

	b.configure(onSpam("drop ban", "") + b.table + "allow_irreversible = true")
	b.reload()
	b.run("actions", "retry", "--all")
	b.expectNow("the ban went through", func() bool { return account.Banned })
}

func TestCheckNamesWhatTheBackendCannotDo(t *testing.T) {
	t.Parallel()
	for _, tt := range []struct {
		driver, then, lines string
		code                int
		want                string
	}{
		{"Mastodon", "lock", "", 1, `cannot "lock": Mastodon has no "lock"`},
		{"Mastodon", "defederate", "", 1, "backend.allow_irreversible = true; or set defederate.backend = false"},
		{"Mastodon", "defederate", "defederate.backend = false", 0, ""},
		{"Lemmy 0.19", "purge", "", 1, "backend.allow_irreversible"},
		{"Lemmy 0.19", "tag", "tag.name = 'x'", 1, `Lemmy 0.19 has no "tag"`},
		{"Lemmy 0.19", "drop", "when.author.followed = false", 0, "author.followed is never known"},
		{"Misskey", "ban", "ban.remove_all = true", 1, "cannot ban with remove_all"},
		{"PieFed", "defederate", "", 0, "will work at the gate only"},
		{"PieFed", "censure", "", 1, "needs fediseer.api_key"},
		{"PieFed", "message", "message.text = 'Hi {user}'", 1, "unknown placeholder {user}"},
	} {
		_, stderr, code := newBackendWorld(t, tt.driver, onSpam(tt.then, tt.lines)).try("check")
		if code != tt.code || !strings.Contains(stderr, tt.want) {
			t.Errorf("%s on %s: exit %d: %s", tt.then, tt.driver, code, stderr)
		}
	}
	_, stderr, code := newWorld(t, onSpam("remove", "")).try("check")
	if code != 1 || !strings.Contains(stderr, `"remove" needs a [backend]`) {
		t.Errorf("without a backend: exit %d: %s", code, stderr)
	}
}

func TestFactsFromTheBackend(t *testing.T) {
	t.Parallel()
	b := startBackendWorld(t, "Mastodon", dropRule("limited",
		"when.any = [{ author.silenced = true }, { instance.blocked = true }]")+onSpam("drop ban", "unless.author.followed = true"))
	b.withDB(func() { b.db.Blocks = append(b.db.Blocks, &doubles.Block{ID: b.db.NextID(), Domain: "blocked.test"}) })
	friend, _ := b.addRemoteAccount("friend@a.test", doubles.Account{Stored: true, Followed: true})
	limited, _ := b.addRemoteAccount("limited@a.test", doubles.Account{Stored: true, Silenced: true})
	blocked, stranger := b.actor("x@sub.blocked.test"), b.actor("stranger@a.test")
	b.expect(forwarded, friend, post(friend, spam))
	b.expect(dropped, limited, post(limited, "hello"))
	b.expect(dropped, blocked, post(blocked, "hello"))
	b.expect(forwarded, stranger, stranger.Activity("Accept",
		doc{"type": "Follow", "actor": "https://home.test/users/bob", "object": stranger.ID}))
	b.expect(dropped, stranger, post(stranger, spam))
}

func TestFediseerBothWays(t *testing.T) {
	t.Parallel()
	seer := fediseer.New(time.Now)
	server := httptest.NewServer(seer)
	defer server.Close()
	seer.Add(fediseer.Censure, "peer.test", "listed.test", fediseer.Entry{Reason: "spam"})
	seer.Add(fediseer.Censure, "other.test", "disliked.test", fediseer.Entry{Reason: "spam"})
	b := startBackendWorld(t, "Lemmy 0.19", onSpam("drop censure", "")+dropRule("listed", `when.host.list = "peers"`)+
		dropRule("censured", "when.links = 1\nwhen.instance.censures = \">= 1\"")+
		fmt.Sprintf("[fediseer]\nurl = %q\napi_key = %q\n[list.peers]\nfediseer.censures_by = [\"peer.test\"]\nsync = true",
			server.URL, fediseer.APIKey))
	for host, want := range map[string]int{"listed.test": dropped, "disliked.test": dropped, "fine.test": forwarded} {
		a := b.actor("x@" + host)
		b.expect(want, a, post(a, "https://link.example/"))
	}
	b.waitUntil("the list is in the backend", func() bool { return len(b.db.Blocks) == 1 && b.db.Blocks[0].Domain == "listed.test" })

	spammer := b.actor("spammer@a.test")
	note := spammer.Note(spam)
	b.expect(dropped, spammer, spammer.Activity("Create", note))
	b.expectSettled("censure done")
	if got := seer.Given(fediseer.Censure, fediseer.Home)["a.test"]; got.Reason != "Spam" || got.Evidence != note.ID() {
		t.Errorf("the censure is %+v", got)
	}
	b.run("undo", b.lastDecision().ID)
	if len(seer.Given(fediseer.Censure, fediseer.Home)) > 0 {
		t.Error("the censure was not withdrawn")
	}
}

func TestASyncedListTouchesOnlyItsOwnEntries(t *testing.T) {
	t.Parallel()
	b := newBackendWorld(t, "Lemmy 0.19", "[list.blocked]\nfile = \"blocked.txt\"\nsync = true\n[enforce]\n"+
		"protect = [\"friend@sub.friends.test\"]")
	b.db.Blocks = []*doubles.Block{{ID: b.db.NextID(), Domain: "theirs.test"}}
	blocklistIs := func(want string) {
		t.Helper()
		b.waitUntil("the blocklist to be "+want, func() bool {
			var names []string
			for _, block := range b.db.Blocks {
				names = append(names, block.Domain)
			}
			slices.Sort(names)
			return strings.Join(names, " ") == want
		})
	}
	b.write("blocked.txt", "a.test\nb.test\nc.test\ntheirs.test\nfriends.test\n")
	b.start()
	blocklistIs("a.test b.test c.test theirs.test")
	eventually(t, "the sync to end", func() bool { return strings.Contains(b.log.String(), "in step") })
	b.withDB(func() {
		b.db.Blocks = slices.DeleteFunc(b.db.Blocks, func(block *doubles.Block) bool { return block.Domain == "c.test" })
	})
	b.write("blocked.txt", "b.test\nc.test\nd.test\n")
	b.reload()
	blocklistIs("b.test d.test theirs.test")
}

func TestASyncedListGivesBackAModeratorsSilence(t *testing.T) {
	t.Parallel()
	b := newBackendWorld(t, "Mastodon", "")
	b.configure("[list.blocked]\nfile = \"blocked.txt\"\nsync = true" + b.table + "allow_irreversible = true")
	b.db.Blocks = []*doubles.Block{{ID: b.db.NextID(), Domain: "theirs.test", Silence: true}}
	b.write("blocked.txt", "a.test\nb.test\ntheirs.test\n")
	b.start()
	eventually(t, "the sync to end", func() bool { return strings.Contains(b.log.String(), "in step") })
	b.waitUntil("the silence to be raised", func() bool { return len(b.db.Blocks) == 3 && !b.db.Blocks[0].Silence })
	b.write("blocked.txt", "a.test\nc.test\n")
	b.reload()
	eventually(t, "the second sync to end", func() bool { return strings.Contains(b.log.String(), "removed=2") })
	b.withDB(func() {
		if first := b.db.Blocks[0]; len(b.db.Blocks) != 3 || first.Domain != "theirs.test" || !first.Silence {
			t.Errorf("the first of %d entries is %+v", len(b.db.Blocks), first)
		}
	})
}
