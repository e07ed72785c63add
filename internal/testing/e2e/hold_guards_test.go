package e2e

import (
	"fmt"
	"html"
	"net/http"
	"net/http/httptest"
	"regexp"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"fedigate/internal/app/standin"
	"fedigate/internal/moderation/held"
	"fedigate/internal/testing/doubles"
	"fedigate/internal/testing/testkit"
)

func (w *world) heldItem(id string) held.Item {
	w.t.Helper()
	items := append(w.queue(), w.queue("--settled")...)
	return items[slices.IndexFunc(items, func(it held.Item) bool { return it.ID == id })]
}

// releaseAction returns where the first Release button of a page leads.
func (v *visitor) releaseAction(path string) string {
	v.t.Helper()
	return html.UnescapeString(regexp.MustCompile(`/held/release\?[^"]*`).FindString(v.expectPage(http.StatusOK, http.MethodGet, path)))
}

func TestAHeldBoostLeavesItsPostAlone(t *testing.T) {
	t.Parallel()
	w := startWorld(t, spamRule+"[[rule]]\nname = 'boosts'\non = ['boost']\nthen = ['hold']\n")
	ann, bob, eve := w.actor("ann@a.test"), w.actor("bob@b.test"), w.actor("eve@e.test")
	note := w.remote.Publish(ann.Note("innocent"))
	id := w.hold(eve, eve.Activity("Announce", note.ID()).With(doc{"to": standin.Public}))
	w.expect(forwarded, bob, bob.Activity("Like", note.ID()))
	w.run("held", "discard", id)
	w.expect(forwarded, bob, bob.Activity("Like", note.ID()))
	w.expect(forwarded, ann, ann.Activity("Create", note))
}

func TestWhatARuleHoldsIsNotReleasedWithThePostThatItAnswers(t *testing.T) {
	t.Parallel()
	w := startWorld(t, holdRule+"[[rule]]\nname = 'old'\nwhen.text = 'late'\nwhen.instance.software = 'oldware'\nthen = ['drop']\n")
	ann, bob, eve := w.actor("ann@a.test"), w.actor("bob@b.test"), w.actor("eve@e.test")
	note := ann.Note("doubtful")
	create := ann.Activity("Create", note)
	id := w.hold(ann, create)
	reply := func(a *actor, text string) doc { return a.Note(text).With(doc{"inReplyTo": note.ID()}) }

	clean := reply(bob, "clean")
	edited := w.hold(bob, bob.Activity("Create", clean))
	w.expect(kept, bob, bob.Activity("Update", clean.With(doc{"content": "doubtful now"})))
	batch := w.hold(bob, bob.Activity("Create", []doc{reply(bob, "clean too"), bob.Note("doubtful beside it")}))

	const schema = "http://nodeinfo.diaspora.software/ns/schema/2.0"
	w.remote.Handle("https://e.test/nodeinfo", jsonPage(doc{"version": "2.0", "software": doc{"name": "oldware", "version": "1.0.0"}}))
	w.cacheKey(eve)
	w.shortenBudget()
	answer := w.stall("https://e.test/.well-known/nodeinfo",
		jsonPage(doc{"links": []doc{{"rel": schema, "href": "https://e.test/nodeinfo"}}}))
	late := w.hold(eve, eve.Activity("Create", reply(eve, "late")))
	answer()
	eventually(t, "the late rule", func() bool { return slices.Contains(w.heldItem(late).Rules, "old") })

	w.run("held", "release", id)
	for _, id := range []string{edited, batch, late} {
		if it := w.heldItem(id); it.State != held.Held || len(it.Rules) != 1 {
			t.Errorf("the item is %+v", it)
		}
	}
}

func TestAReleaseRefusesWhatHasChangedSinceItWasShown(t *testing.T) {
	t.Parallel()
	w := startWorld(t, holdRule)
	mod, ann := w.loggedIn("mod"), w.actor("ann@a.test")
	note := ann.Note("doubtful")
	id := w.hold(ann, ann.Activity("Create", note))
	for i, swap := range []doc{
		ann.Activity("Update", note.With(doc{"content": "an edit"})),
		ann.Activity("Create", note.With(doc{"content": "a second Create"})),
		ann.Activity("Create", note.With(doc{"id": note.ID() + "#1", "content": "under a fragment"})),
	} {
		action := mod.releaseAction("/held/" + id)
		w.expect(kept, ann, swap)
		contains(t, mod.press(action, "id", id), "has changed since it was shown")
		if it := w.expectQueue(1)[0]; it.Edits != i+1 {
			t.Errorf("the item is %+v", it)
		}
	}
	contains(t, mod.press(mod.releaseAction("/held"), "id", id), "has been edited")
	contains(t, w.fails(1, "held", "release", "--all"), "has been edited")
	w.expectPosted()
	mod.press(mod.releaseAction("/held/"+id), "id", id)
	eventually(t, "the release", func() bool { return w.heldItem(id).State == held.Released })
}

func TestAnItemStopsGrowingAndItsPageSaysWhatItLeavesOut(t *testing.T) {
	t.Parallel()
	w := startWorld(t, holdRule)
	ann := w.actor("ann@a.test")
	note := ann.Note("doubtful " + strings.Repeat("word ", 30_000))
	id := w.hold(ann, ann.Activity("Create", note))
	for range 4 {
		w.expect(kept, ann, ann.Activity("Create", note))
	}
	if it := w.expectQueue(1)[0]; it.Size > 1<<20 || it.Edits > 0 || !strings.Contains(it.Note, "was not kept") {
		t.Errorf("it has %d bytes, %d edits and the note %q", it.Size, it.Edits, it.Note)
	}
	contains(t, w.loggedIn("mod").read("/held/"+id), "too long to show in full")
}

func TestAStrangerChangesNothingThroughARelay(t *testing.T) {
	t.Parallel()
	w := startWorld(t, holdRule)
	ann, eve, relay := w.actor("ann@a.test"), w.actor("eve@a.test"), w.actor("relay@r.test")
	note := ann.Note("doubtful")
	id := w.hold(relay, ann.Activity("Create", note))
	w.expect(forwarded, relay, eve.Activity("Delete", note.ID()))
	w.expect(dropped, relay, eve.Activity("Update", note.With(doc{"attributedTo": eve.ID, "content": "forged"})))
	if it := w.heldItem(id); it.State != held.Held || it.Edits > 0 {
		t.Errorf("the item is %+v", it)
	}
	w.expect(forwarded, relay, ann.Activity("Delete", note.ID()))
	w.expectQueue(0)
}

func TestWhatCannotBeComparedIsFetchedOnlyOnASecondRelease(t *testing.T) {
	t.Parallel()
	b := startBackendWorld(t, "Misskey", holdRule+oldSignatures)
	ann, account := b.addRemoteAccount("ann@a.test", doubles.Account{Stored: true})
	note := ann.Note("doubtful")
	item := b.addItem(doubles.Item{URL: note.ID(), Author: account})
	id := b.hold(signedAgo(ann, time.Hour), ann.Activity("Create", note))
	contains(t, b.fails(1, "held", "release", id), "cannot see whether it has changed")
	b.expectNow("nothing was fetched", func() bool { return !item.Visible() })
	contains(t, b.run("held", "release", id), "could not be compared")
	b.expectNow("it is there", item.Visible)
}

func TestNoSenderTakesMoreThanItsShareOrEarnsAPassByTrying(t *testing.T) {
	t.Parallel()
	w := startWorld(t, holdRule+"[hold]\nmax_items = 6\nwhen_full = 'forward'\n")
	for i, status := range []int{kept, dropped} {
		nobody := w.actor(fmt.Sprintf("nobody@n%d.test", i))
		w.remote.Handle(nobody.ID, failing(http.StatusForbidden))
		w.expect(status, nobody, post(nobody, "doubtful"))
		w.expectQueue(1)
	}
	for i := range 4 {
		a := w.actor(fmt.Sprintf("eve@s%d.e.test", i))
		w.expect(kept, a, post(a, "doubtful"))
	}
	if d := w.lastDecision(); d.Verdict != "drop" || !strings.Contains(d.Reason, "no room") {
		t.Errorf("the decision is %+v", d)
	}
	eventually(t, "the alert", func() bool { return strings.Contains(w.log.String(), "turns a sender away") })
	ann, eve := w.actor("ann@a.test"), w.actor("eve@e.test")
	w.run("held", "discard", w.expectQueue(4)[0].ID)
	w.hold(eve, post(eve, "doubtful"))
	w.hold(ann, post(ann, "doubtful"))
	w.expectQueue(5)
	w.expectPosted()
}

func TestAReleaseApprovesOnlyWhatWasRead(t *testing.T) {
	t.Parallel()
	w := startWorld(t, holdRule)
	ann, eve := w.actor("ann@a.test"), w.actor("eve@e.test")
	note := ann.Note("doubtful")
	w.run("held", "release", w.hold(ann, ann.Activity("Create", note)))
	w.hold(ann, ann.Activity("Create", note.With(doc{"id": note.ID() + "#again"})))

	claimed := ann.Note("doubtful, on one carrier's word")
	w.run("held", "release", w.hold(eve, ann.Activity("Create", claimed)))
	w.hold(w.actor("relay@r.test"), ann.Activity("Create", claimed))
	w.expectQueue(2)
}

func TestARefusedEditLeavesTheReleaseUnconfirmed(t *testing.T) {
	t.Parallel()
	w := newWorld(t, "")
	var posts atomic.Int64
	w.interceptUpstream(func(rw http.ResponseWriter, r *http.Request, upstream http.Handler) {
		if r.Method == http.MethodPost && posts.Add(1) > 1 {
			rw.WriteHeader(http.StatusUnauthorized)
		} else {
			upstream.ServeHTTP(rw, r)
		}
	})
	w.configure(holdRule)
	w.start()
	ann := w.actor("ann@a.test")
	note := ann.Note("doubtful")
	id := w.hold(ann, ann.Activity("Create", note))
	w.expect(kept, ann, ann.Activity("Update", note.With(doc{"content": "mended"})))
	contains(t, w.fails(1, "held", "release", id), "unconfirmed", "an edit was not delivered")
	contains(t, w.loggedIn("mod").read("/held/"+id), "Sent, not confirmed", "n edit was not delivered", "mended")
}

func TestAReleaseThatOutlastsItsLeaseIsRecorded(t *testing.T) {
	t.Parallel()
	config := holdRule + fmt.Sprintf("[store]\nredis = 'unix:%s'\n", testkit.StartRedis(t).Socket)
	first := newWorld(t, "")
	var answered atomic.Bool
	first.interceptUpstream(func(_ http.ResponseWriter, r *http.Request, upstream http.Handler) {
		for upstream.ServeHTTP(httptest.NewRecorder(), r); r.Method == http.MethodPost && !answered.Load() && r.Context().Err() == nil; {
			time.Sleep(10 * time.Millisecond)
		}
	})
	first.configure("upstream_timeout = '2m'\n" + config)
	first.start()
	ann := first.actor("ann@a.test")
	create := post(ann, "doubtful")
	id := first.hold(ann, create)
	release := first.command("held", "release", id)
	must(0, release.Start())
	eventually(t, "the delivery", func() bool { return len(first.posted()) == 1 })

	second := &world{gate: newGate(t), remote: first.remote, upstream: first.upstream, client: first.client, admin: first.admin + "2"}
	second.configure(config)
	second.start()
	must(0, first.cmd.Process.Signal(syscall.SIGSTOP))
	defer func() { _ = first.cmd.Process.Signal(syscall.SIGCONT) }()
	eventually(t, "the takeover", func() bool { return strings.Contains(second.heldItem(id).Note, "may have arrived") })
	answered.Store(true)
	must(0, first.cmd.Process.Signal(syscall.SIGCONT))
	eventually(t, "the outcome", func() bool { return second.heldItem(id).State == held.Released })
	_ = release.Wait() // it may have seen either state
	first.expectPosted(create)
}

func TestTheDeletionOfAnAccountConcernsOnlyItsOwnItems(t *testing.T) {
	t.Parallel()
	redis := testkit.StartRedis(t)
	w := startWorld(t, holdRule+fmt.Sprintf("[store]\nredis = 'unix:%s'\n", redis.Socket))
	ann, bob := w.actor("ann@a.test"), w.actor("bob@b.test")
	w.hold(ann, post(ann, "doubtful"))
	w.hold(ann, post(ann, "doubtful too"))
	w.hold(bob, post(bob, "doubtful"))
	w.expect(forwarded, ann, ann.Activity("Delete", ann.ID))
	w.expectQueue(1)
	// With nothing of hers left, the queue is not even locked.
	redis.Kill()
	w.expect(forwarded, ann, ann.Activity("Delete", ann.ID))
}
