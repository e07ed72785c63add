package e2e

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"fedigate/internal/app/standin"
	"fedigate/internal/moderation/held"
)

const (
	holdRule = `
[[rule]]
name      = "doubtful"
when.text = 'doubtful'
then      = ["hold"]
`
	// kept is the answer to a delivery that is held.
	kept = http.StatusAccepted
)

func (w *world) queue(flags ...string) (items []held.Item) {
	w.t.Helper()
	w.query(&items, append([]string{"held", "list", "--json"}, flags...)...)
	return items
}

func (w *world) expectQueue(n int) []held.Item {
	w.t.Helper()
	items := w.queue()
	if len(items) != n {
		w.t.Fatalf("%d items are held, want %d:\n%s", len(items), n, w.run("held", "list"))
	}
	return items
}

// hold delivers an activity that must be held, and returns the id of the newest item.
func (w *world) hold(signer *actor, activity doc) string {
	w.t.Helper()
	w.expect(kept, signer, activity)
	items := w.queue("-n", "1")
	if len(items) == 0 {
		w.t.Fatal("nothing is held")
	}
	return items[0].ID
}

// fails runs a command that must end with an exit code, and returns all that it printed.
func (w *world) fails(want int, args ...string) string {
	w.t.Helper()
	stdout, stderr, code := w.try(args...)
	if code != want {
		w.t.Errorf("fedigate %s: exit %d, want %d\n%s%s", strings.Join(args, " "), code, want, stdout, stderr)
	}
	return stdout + stderr
}

func (w *world) posted() (bodies []string) {
	for _, a := range w.upstream.Arrivals() {
		if a.Method == http.MethodPost {
			bodies = append(bodies, string(a.Body))
		}
	}
	return bodies
}

// expectPosted checks all that the upstream has ever been sent, in order.
func (w *world) expectPosted(activities ...doc) {
	w.t.Helper()
	var want []string
	for _, a := range activities {
		want = append(want, string(a.Bytes()))
	}
	if got := w.posted(); !slices.Equal(got, want) {
		w.t.Errorf("the upstream got\n%s\nwant\n%s", strings.Join(got, "\n"), strings.Join(want, "\n"))
	}
}

func TestAHeldDeliveryOutlivesACrashAndIsReleasedAsItCame(t *testing.T) {
	t.Parallel()
	w := startWorld(t, holdRule)
	ann := w.actor("ann@a.test")
	activity := ann.Activity("Create", ann.Note("doubtful \x1b[2J words").With(doc{
		"attachment": []doc{{"type": "Image", "url": "https://a.test/p.png"}},
	}))
	const target = "/users/b%6Fb/inbox?x=%2F"
	req := w.request(ann, target, activity.Bytes())
	req.Header.Set("Collection-Synchronization", `digest="ab"`)
	w.expectRequest(kept, req, activity.Bytes())
	contains(t, w.metrics(), "fedigate_held_items 1", `fedigate_deliveries_total{verdict="hold"} 1`)
	w.signal(syscall.SIGKILL)

	id := w.expectQueue(1)[0].ID
	shown := w.run("held", "show", id)
	contains(t, shown, "| doubtful", "https://a.test/p.png", ann.ID+" (proven)")
	if strings.Contains(shown+w.run("held", "list"), "\x1b") {
		t.Error("a stranger's escape reached the terminal")
	}
	contains(t, w.run("held", "release", id), "released by", "the server answered 200")
	w.expectPosted(activity)
	got := w.upstream.Arrivals()[0]
	for name := range req.Header {
		if got.Header.Get(name) != req.Header.Get(name) || got.Target != target || got.Host != ownDomain {
			t.Errorf("%s differs: %+v", name, got)
		}
	}
	contains(t, w.fails(1, "held", "release", id), "released already")
	contains(t, w.run("explain", id), "Verdict: hold (202)", "released by")

	// A sender that missed the answer tries again, whether or not the rule is still there.
	for _, config := range []string{holdRule, ""} {
		w.configure(config)
		w.start()
		w.expectRequest(kept, w.request(ann, target, activity.Bytes()), activity.Bytes())
		w.expectQueue(0)
		w.stop()
	}
}

func TestRetriesAndModeratorsAtOnceDeliverOnce(t *testing.T) {
	t.Parallel()
	w := startWorld(t, holdRule)
	ann := w.actor("ann@a.test")
	activity := post(ann, "doubtful")
	var all sync.WaitGroup
	for range 6 {
		all.Go(func() { w.do(w.request(ann, "/inbox", activity.Bytes())) })
	}
	all.Wait()
	id := w.expectQueue(1)[0].ID
	codes := make([]int, 4)
	for i := range codes {
		all.Go(func() { _, _, codes[i] = w.try("held", "release", id) })
		all.Go(func() { w.do(w.request(ann, "/inbox", activity.Bytes())) })
	}
	all.Wait()
	slices.Sort(codes)
	if !slices.Equal(codes, []int{0, 1, 1, 1}) {
		t.Errorf("the moderators' exit codes are %v", codes)
	}
	w.expectPosted(activity)
}

func TestNothingBringsAHeldPostInUntilItIsReleased(t *testing.T) {
	t.Parallel()
	w := startWorld(t, holdRule)
	ann, bob := w.actor("ann@a.test"), w.actor("bob@b.test")
	note := w.remote.Publish(ann.Note("doubtful"))
	create := ann.Activity("Create", note)
	id := w.hold(ann, create)

	w.expect(dropped, bob, bob.Activity("Like", note.ID()))
	contains(t, w.lastDecision().Reason, "it would bring in "+id)
	w.expect(dropped, bob, bob.Activity("Announce", note.ID()))
	w.expect(dropped, bob, bob.Activity("Announce", note))
	answer := bob.Note("quite so").With(doc{"inReplyTo": note.ID()})
	reply, further := bob.Activity("Create", answer), ann.Activity("Create", ann.Note("thanks").With(doc{"inReplyTo": answer.ID()}))
	replyID := w.hold(bob, reply)
	w.hold(ann, further)
	doubted := bob.Activity("Create", bob.Note("doubtful too").With(doc{"inReplyTo": note.ID()}))
	doubtedID := w.hold(bob, doubted)
	eve := w.actor("eve@e.test")
	w.run("ban", w.hold(eve, eve.Activity("Create", eve.Note("banned meanwhile").With(doc{"inReplyTo": note.ID()}))))
	w.expectQueue(5)
	contains(t, w.fails(1, "held", "release", replyID), "would bring in "+id, "release that first")

	w.run("held", "release", id)
	eventually(t, "the replies to follow", func() bool { return len(w.queue()) == 2 })
	w.expectPosted(create, reply, further)
	w.run("held", "release", doubtedID)
	w.expect(forwarded, bob, bob.Activity("Like", note.ID()))
	w.expect(forwarded, bob, bob.Activity("Announce", note.ID()))
	w.expect(forwarded, bob, bob.Activity("Create", bob.Note("late").With(doc{"inReplyTo": note.ID()})))
	// The release was of those words, not of the id.
	w.hold(ann, ann.Activity("Update", note.With(doc{"content": "more doubtful"})))
}

func TestWhatIsDiscardedStaysOutWithItsReplies(t *testing.T) {
	t.Parallel()
	w := startWorld(t, holdRule)
	ann, bob := w.actor("ann@a.test"), w.actor("bob@b.test")
	note := ann.Note("doubtful")
	create := ann.Activity("Create", note)
	id := w.hold(ann, create)
	replyID := w.hold(bob, bob.Activity("Create", bob.Note("hm").With(doc{"inReplyTo": note.ID()})))
	contains(t, w.run("held", "discard", id), "discarded by")
	contains(t, w.run("held", "show", replyID), "discarded", "it would bring in "+id, "(no longer kept)")
	contains(t, w.fails(1, "held", "release", id), "discarded already")
	w.expect(kept, ann, create)
	w.expect(dropped, bob, bob.Activity("Like", note.ID()))
	w.expectQueue(0)
	w.run("undo", id)
	w.expect(forwarded, bob, bob.Activity("Like", note.ID()))
}

func TestEditsAndDeletesApplyToAHeldItem(t *testing.T) {
	t.Parallel()
	w := startWorld(t, holdRule+spamRule)
	ann, eve := w.actor("ann@a.test"), w.actor("eve@e.test")
	note := w.remote.Publish(ann.Note("doubtful"))
	create, edit := ann.Activity("Create", note), ann.Activity("Update", note.With(doc{"content": "mended"}))
	id := w.hold(ann, create)
	w.expect(kept, ann, edit)
	w.expect(kept, ann, edit)
	w.expect(dropped, ann, ann.Activity("Update", note.With(doc{"content": spam})))
	w.expect(dropped, eve, ann.Activity("Update", note.With(doc{"content": "forged"})))
	strangers := []doc{ann.Activity("Delete", note.ID()), eve.Activity("Delete", note.ID())}
	for _, d := range strangers {
		w.expect(forwarded, eve, d)
	}
	if it := w.expectQueue(1)[0]; it.Text != "mended" || it.Edits != 1 {
		t.Errorf("the item is %+v", it)
	}
	contains(t, w.run("held", "show", id), "| doubtful", "edited post", "| mended")
	w.run("held", "release", id)
	w.expectPosted(append(strangers, create, edit)...)

	for name, withdrawal := range map[string]func(note doc) doc{
		"of the post":    func(note doc) doc { return ann.Activity("Delete", doc{"id": note.ID(), "type": "Tombstone"}) },
		"of the account": func(doc) doc { return ann.Activity("Delete", ann.ID) },
	} {
		note := ann.Note("doubtful, and a secret")
		id := w.hold(ann, ann.Activity("Create", note))
		w.expect(forwarded, ann, withdrawal(note))
		shown := w.run("held", "show", id)
		if !strings.Contains(shown, "deleted: its author") || strings.Contains(shown, "secret") {
			t.Errorf("after a Delete %s:\n%s", name, shown)
		}
		w.expect(dropped, ann, ann.Activity("Undo", ann.Activity("Delete", note.ID())))
	}
	w.expectQueue(0)
}

func TestAHeldEditGivesWayToTheNext(t *testing.T) {
	t.Parallel()
	w := startWorld(t, holdRule)
	ann, bob := w.actor("ann@a.test"), w.actor("bob@b.test")
	note := ann.Note("fine")
	w.expect(forwarded, ann, ann.Activity("Create", note))
	first := w.hold(ann, ann.Activity("Update", note.With(doc{"content": "doubtful"})))
	w.expect(forwarded, bob, bob.Activity("Create", bob.Note("the thread goes on").With(doc{"inReplyTo": note.ID()})))
	w.hold(ann, ann.Activity("Update", note.With(doc{"content": "still doubtful"})))
	contains(t, w.run("held", "show", first), "replaced")
	w.expectQueue(1)
	w.expect(forwarded, ann, ann.Activity("Update", note))
	w.expectQueue(0)
}

func TestAnUndoTakesAHeldFollowBack(t *testing.T) {
	t.Parallel()
	w := startWorld(t, "[[rule]]\nname = 'follows'\non = ['follow']\nthen = ['hold']\n")
	ann := w.actor("ann@a.test")
	follow := ann.Activity("Follow", "https://"+ownDomain+"/users/bob")
	w.hold(ann, follow)
	w.expect(forwarded, ann, ann.Activity("Undo", follow))
	w.expectQueue(0)
	w.run("held", "release", w.hold(ann, follow))
	if !w.upstream.Has(follow.Bytes()) {
		t.Error("the second Follow did not arrive")
	}
}

func TestACarriersWordBindsOnlyThatCarrier(t *testing.T) {
	t.Parallel()
	w := startWorld(t, holdRule)
	ann, bob, relay, group := w.actor("ann@a.test"), w.actor("bob@b.test"), w.actor("relay@r.test"), w.group("news@g.test")

	genuine := ann.Note("harmless")
	forgery := w.hold(relay, ann.Activity("Create", genuine.With(doc{"content": "doubtful forgery"})))
	w.expect(forwarded, ann, ann.Activity("Create", genuine))
	w.expect(forwarded, ann, ann.Activity("Update", genuine))
	w.run("held", "discard", forgery)
	w.expect(forwarded, bob, bob.Activity("Like", genuine.ID()))

	// The author's own copy stands for those of relays, before it and after.
	create := post(ann, "doubtful")
	relayed := w.hold(relay, create)
	w.expect(kept, ann, create)
	w.expect(kept, w.actor("relay@s.test"), create)
	if it := w.expectQueue(1)[0]; !it.Proven {
		t.Errorf("the item is %+v", it)
	}
	before := len(w.posted())
	w.run("held", "release", relayed)
	if got := len(w.posted()) - before; got != 1 {
		t.Errorf("%d copies were delivered", got)
	}

	page := w.remote.Publish(ann.Note("doubtful").With(doc{"type": "Page", "name": "A title"}))
	id := w.hold(group, group.Activity("Announce", page))
	w.expect(kept, group, group.Activity("Announce", ann.Activity("Create", page)))
	w.expect(dropped, group, group.Activity("Announce", bob.Activity("Like", page.ID())))
	w.expectQueue(1)
	w.expect(forwarded, group, group.Activity("Announce", bob.Activity("Delete", page.ID())))
	contains(t, w.run("held", "show", id), "deleted")
}

func TestTrustSparesOnlyAProvenAuthorAndOnlyFromHold(t *testing.T) {
	t.Parallel()
	w := startWorld(t, holdRule+spamRule)
	ann, eve := w.actor("ann@a.test"), w.actor("eve@e.test")
	w.run("held", "release", "--trust", w.hold(ann, post(ann, "doubtful")))
	contains(t, w.run("held", "trusted"), ann.ID)
	w.expect(forwarded, ann, post(ann, "doubtful again"))
	w.expect(forwarded, eve, ann.Activity("Create", w.remote.Publish(ann.Note("doubtful, but confirmed"))))
	w.expect(dropped, ann, post(ann, "doubtful "+spam))
	w.expectQueue(0)
	w.hold(eve, post(ann, "doubtful, under a borrowed name"))
	contains(t, w.run("held", "distrust", "ann@a.test"), "no longer trusted")
	contains(t, w.fails(1, "held", "distrust", "ann@a.test"), "is not trusted")
	w.expect(kept, ann, post(ann, "doubtful once more"))
	w.expectQueue(2)
}

func TestReleaseAndDiscardInBulk(t *testing.T) {
	t.Parallel()
	w := startWorld(t, holdRule+onSpam("hold", ""))
	var sent []doc
	for _, c := range [][2]string{{"ann@a.test", "doubtful"}, {"bob@sub.a.test", "doubtful"},
		{"cy@c.test", spam}, {"di@d.test", "doubtful"}, {"ed@d.test", "doubtful"}} {
		a := w.actor(c[0])
		sent = append(sent, post(a, c[1]))
		w.expect(kept, a, sent[len(sent)-1])
	}
	for _, args := range [][]string{{}, {"release"}, {"discard", "--all", "--rule", "spam"},
		{"discard", "x", "--host", "a.test"}, {"list", "--host", "a b"}} {
		w.fails(2, append([]string{"held"}, args...)...)
	}
	contains(t, w.fails(1, "held", "release", "--rule", "other"), "nothing like that is held")
	contains(t, w.fails(1, "held", "show", "nonsense"), `no held item has the id "nonsense"`)
	w.run("held", "release", "--host", "A.test")
	w.run("held", "discard", "--rule", "spam")
	contains(t, w.run("log", "--author", "@ed@d.test"), "d.test")
	w.run("held", "release", "--author", "@ed@d.test")
	w.expectPosted(sent[0], sent[1], sent[4])
	contains(t, w.fails(1, "held", "discard", w.expectQueue(1)[0].ID, "0000000000000000"), "discarded by", "no held item")
	if settled := w.queue("--settled"); len(settled) != len(sent) {
		t.Errorf("%d items have left the queue", len(settled))
	}
	contains(t, w.metrics(), "fedigate_held_items 0", "fedigate_held_bytes 0", `fedigate_held_settled_total{state="released"} 3`)
}

func TestAFullQueueFallsBackAndTellsTheAdmin(t *testing.T) {
	t.Parallel()
	w := startWorld(t, holdRule+"[hold]\nmax_items = 1\n")
	ann := w.actor("ann@a.test")
	note := ann.Note("doubtful")
	id := w.hold(ann, ann.Activity("Create", note))
	w.expect(dropped, ann, post(ann, "doubtful"))
	if d := w.lastDecision(); d.Verdict != "drop" || !strings.Contains(d.Reason, "no room") {
		t.Errorf("the decision is %+v", d)
	}
	eventually(t, "the alert", func() bool { return strings.Contains(w.log.String(), "The review queue is full") })
	for _, c := range []struct {
		keys   string
		status int
	}{
		{"max_items = 1\nwhen_full = 'reject'", http.StatusForbidden},
		{"max_size = '1KB'\nwhen_full = 'defer'", http.StatusTooManyRequests},
		{"max_items = 1\nwhen_full = 'forward'", forwarded},
	} {
		w.configure(holdRule + "[hold]\n" + c.keys)
		w.reload()
		w.expect(c.status, ann, post(ann, "doubtful"))
	}
	w.expect(dropped, ann, ann.Activity("Create", ann.Note("a reply").With(doc{"inReplyTo": note.ID()})))
	w.expect(kept, ann, ann.Activity("Update", note.With(doc{"content": "an edit still fits"})))
	contains(t, w.run("held", "show", id), "an edit still fits")
	w.run("held", "discard", id)
	w.hold(ann, post(ann, "doubtful"))
}

func TestABatchThatWouldSwellOnDiskIsNotKept(t *testing.T) {
	t.Parallel()
	w := startWorld(t, holdRule+"[hold]\nwhen_full = 'forward'\n")
	ann := w.actor("ann@a.test")
	var notes []doc
	for range 900 {
		notes = append(notes, ann.Note("doubtful"))
	}
	body := ann.Activity("Announce", notes).Bytes()
	req := w.request(ann, "/inbox", body)
	req.Header.Set("User-Agent", strings.Repeat("x", 5000))
	w.expectRequest(dropped, req, body)
	w.expectQueue(0)
	contains(t, w.lastDecision().Reason, "no room")
}

func TestAnItemThatNobodyReviewsExpires(t *testing.T) {
	t.Parallel()
	w := startWorld(t, holdRule+"[hold]\nmax_age = '1s'\n")
	ann := w.actor("ann@a.test")
	w.expect(kept, ann, post(ann, "doubtful"))
	eventually(t, "the alert", func() bool { return strings.Contains(w.log.String(), "Held items expire unseen") })
	w.expectQueue(0)
	contains(t, w.fails(1, "held", "release", w.lastDecision().ID), "expired already")
	w.expectPosted()
}

func TestAReloadReleasesWhatNoLongerMatches(t *testing.T) {
	t.Parallel()
	const flood = "[[rule]]\nname = 'flood'\nwhen.history = { of = 'author', within = '10m', count = '>= 2' }\nthen = ['hold']\n"
	w := startWorld(t, holdRule+flood)
	ann, bob, cy := w.actor("ann@a.test"), w.actor("bob@b.test"), w.actor("cy@c.test")
	first, innocent := post(cy, "one"), post(ann, "doubtful weather")
	w.expect(forwarded, cy, first)
	w.hold(cy, post(cy, "two"))
	w.hold(bob, post(bob, "doubtful pills"))
	id := w.hold(ann, innocent)
	narrowed := strings.Replace(holdRule, "'doubtful'", "'doubtful pills'", 1) + flood
	w.configure(narrowed)
	w.reload()
	w.expectQueue(3)
	w.configure(narrowed + "[hold]\nrelease_on_reload = true\n")
	w.reload()
	eventually(t, "the release", func() bool { return strings.Contains(w.run("held", "show", id), "released by reload") })
	w.expectQueue(2)
	w.expectPosted(first, innocent)
}

func TestObserveModeHoldsNothing(t *testing.T) {
	t.Parallel()
	for name, config := range map[string]string{"of the gate": "mode = 'observe'\n" + holdRule,
		"of the rule": holdRule + "mode = 'observe'\n"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w := startWorld(t, config)
			ann := w.actor("ann@a.test")
			w.expect(forwarded, ann, post(ann, "doubtful"))
			contains(t, w.run("log"), "would hold")
			w.expectQueue(0)
		})
	}
}

func TestAPrivateMessageIsShownOnlyWhenAskedFor(t *testing.T) {
	t.Parallel()
	w := startWorld(t, strings.Replace(holdRule, `"hold"`, `"hold", "notify"`, 1)+"[[notify]]\ntype = 'log'\nquote = 'full'\n")
	ann := w.actor("ann@a.test")
	message := ann.Activity("Create", ann.Note("a doubtful confidence").With(doc{
		"to": []string{fmt.Sprintf("https://%s/users/bob", ownDomain)},
	}))
	id := w.hold(ann, message)
	eventually(t, "the alert", func() bool { return strings.Contains(w.log.String(), "held a message") })
	all := w.log.String() + w.run("held", "list") + w.run("held", "list", "--json") + w.run("explain", id, "--json")
	if strings.Contains(all, "confidence") {
		t.Errorf("it is quoted in:\n%s", all)
	}
	contains(t, w.run("held", "show", id), "| a doubtful confidence")
	w.run("held", "release", id)
	w.expectPosted(message)
}

func TestADropOfWhatIsFetchedPrevailsOverHold(t *testing.T) {
	t.Parallel()
	w := startWorld(t, spamRule+"[[rule]]\nname = 'boosts'\non = ['boost']\nthen = ['hold']\n")
	ann, bob := w.actor("ann@a.test"), w.actor("bob@b.test")
	w.expect(dropped, bob, bob.Activity("Announce", w.remote.Publish(ann.Note(spam)).ID()).With(doc{"to": standin.Public}))
	w.expectQueue(0)
	if len(w.decisions("--verdict", "hold")) > 0 {
		t.Errorf("the log says that it is held:\n%s", w.run("log"))
	}
}
