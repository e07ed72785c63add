package e2e

import "testing"

func lemmyPage(a *actor, text string) doc {
	return a.Note(text).With(doc{"type": "Page", "name": "Title", "published": "2026-01-01T00:00:00Z"})
}

func editedPage(page doc, text string) doc {
	return page.With(doc{"content": text, "updated": "2026-01-01T00:05:00Z"})
}

// announceTwice sends what Lemmy does: the activity, and then the bare Page for Mastodon's sake.
func (w *world) announceTwice(status int, group, author *actor, kind string, page doc) doc {
	w.t.Helper()
	first := group.Activity("Announce", author.Activity(kind, w.remote.Publish(page)))
	w.expect(status, group, first)
	w.expect(status, group, group.Activity("Announce", page))
	return first
}

func reportOn(a *actor, id, reason string) doc {
	return a.Activity("Flag", id).With(doc{"summary": reason})
}

func TestAStoppedEditDoesNotFreezeALemmyThread(t *testing.T) {
	t.Parallel()
	w := startWorld(t, spamRule+reviewRule)
	w.upstream.SetNodeInfo("lemmy", "0.19.20")
	group, author, bob := w.group("news@lemmy.test"), w.actor("author@a.test"), w.actor("bob@b.test")
	for _, text := range []string{spam, "doubtful"} {
		page := lemmyPage(author, "hello").With(doc{"audience": group.ID})
		w.expect(forwarded, group, group.Activity("Announce", author.Activity("Create", page)))
		w.announceTwice(dropped, group, author, "Update", editedPage(page, text))
		if text == spam {
			w.expect(dropped, bob, bob.Activity("Announce", page.ID()))
		}
		comment := bob.Activity("Create", bob.Note("hi").With(doc{"inReplyTo": page.ID()}))
		for _, activity := range []doc{comment, bob.Activity("Lock", page.ID()), reportOn(bob, page.ID(), "rude")} {
			w.expect(forwarded, group, group.Activity("Announce", activity))
		}
	}
	w.expectQueue(1)
}

func TestTheBareCopyOfAHeldEditDoesNotReplaceIt(t *testing.T) {
	t.Parallel()
	w := startWorld(t, reviewRule)
	w.upstream.SetNodeInfo("lemmy", "0.19.20")
	group, author := w.group("news@lemmy.test"), w.actor("author@a.test")
	update := w.announceTwice(dropped, group, author, "Update", editedPage(lemmyPage(author, "hello"), "doubtful"))
	w.run("held", "release", w.expectQueue(1)[0].ID)
	w.expectPosted(update)
}

func TestAReportOnAStoppedPostIsKeptFromLemmy(t *testing.T) {
	t.Parallel()
	w := startWorld(t, spamRule+reviewRule)
	w.upstream.SetNodeInfo("lemmy", "0.19.20")
	group, author, bob := w.group("news@lemmy.test"), w.actor("author@a.test"), w.actor("bob@b.test")
	visitor := w.loggedIn("alice")
	const reason = "a <b>scam</b>"
	for _, text := range []string{spam, "doubtful"} {
		for _, carrier := range []*actor{author, group} {
			page := lemmyPage(author, text)
			create := author.Activity("Create", page)
			if carrier == group {
				create = group.Activity("Announce", create)
			}
			w.expect(dropped, carrier, create)
			id := w.lastDecision().ID
			w.expect(dropped, bob, reportOn(bob, page.ID(), reason).With(doc{"audience": group.ID}))
			contains(t, w.run("explain", id), "kept back", bob.ID+" (proven)", reason)
			contains(t, visitor.read("/log/"+id), "1 report", "bob@b.test", reason)
			if text != spam {
				contains(t, w.run("held", "show", id), reason)
				contains(t, visitor.read("/held/"+id), reason)
			}
		}
	}
	w.expect(forwarded, bob, reportOn(bob, "https://a.test/another", "rude"))
}

func TestWhatAServerFetchesDependsOnItsSoftware(t *testing.T) {
	t.Parallel()
	for _, tt := range []struct {
		software, version string
		report, link      int
	}{
		{"lemmy", "0.19.20", dropped, forwarded},
		{"lemmy", "1.0.0", dropped, dropped},
		{"piefed", "1.6.27", forwarded, forwarded},
		{"mastodon", "4.6.0", forwarded, forwarded},
		{"", "", forwarded, forwarded},
	} {
		w := startWorld(t, spamRule)
		w.upstream.SetNodeInfo(tt.software, tt.version)
		author, bob := w.actor("author@a.test"), w.actor("bob@b.test")
		page := lemmyPage(author, spam)
		w.expect(dropped, author, author.Activity("Create", page))
		w.expect(tt.link, bob, post(bob, "see "+page.ID()))
		w.expect(tt.report, bob, reportOn(bob, page.ID(), "scam"))
	}
}
