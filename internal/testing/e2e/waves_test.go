package e2e

import (
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"

	"fedigate/internal/moderation/survey"
	"fedigate/internal/testing/doubles"
)

const (
	sampleOn   = "[replay]\nsample = 500\n"
	consoleURL = "[console]\nurl = \"https://mod.home.test\"\n"
	scam       = "I tripled my savings in one week with this trading robot, only ten places left https://robot.test/join"
	advert     = "Cheap designer watches and leather bags shipped worldwide from our secret warehouse"
)

// listedWave and listedPost have the parts of `waves --json` and `recent --json` that the tests read.
type listedWave struct {
	ID, Crowd        string
	Arrived, Stopped int
	Items            []listedPost
}

type listedPost struct {
	ID, Text string
	Arrived  bool
}

func (w *world) waves() (waves []listedWave) {
	w.t.Helper()
	w.query(&waves, "waves", "--json")
	return waves
}

// deliverStored delivers a post by a new remote account, and adds it to the server's database.
func (b *backendWorld) deliverStored(handle, text string) *doubles.Item {
	b.t.Helper()
	author, account := b.addRemoteAccount(handle, doubles.Account{Stored: true})
	note := author.Note(text)
	b.expect(forwarded, author, author.Activity("Create", note))
	return b.addItem(doubles.Item{URL: note.ID(), Author: account, Text: text, Stored: true})
}

func (b *backendWorld) deliverScams(n int) (posts []*doubles.Item) {
	b.t.Helper()
	for i := range n {
		posts = append(posts, b.deliverStored(fmt.Sprintf("old%d@host%d.test", i, i%3), scam))
	}
	return posts
}

// deliverHeldWave delivers two adverts that arrive, and four that reviewRule holds. It returns the ids of those.
func (w *world) deliverHeldWave() (heldIDs []string) {
	w.t.Helper()
	for i := range 6 {
		seller := w.actor(fmt.Sprintf("seller%d@shop.test", i))
		if i < 2 {
			w.expect(forwarded, seller, post(seller, "today: "+advert))
			continue
		}
		id, _ := w.holdForReview(seller, advert)
		heldIDs = append(heldIDs, id)
	}
	return heldIDs
}

func TestAWaveIsAlertedOnceStoppedAndUndone(t *testing.T) {
	t.Parallel()
	alerts := newReceiver(t, "mods")
	w := startBackendWorld(t, lemmy19, sampleOn+consoleURL+alerts.table+"[enforce]\nprotect = [\"friends.test\"]\n")
	for i := range 8 {
		reader := w.actor(fmt.Sprintf("reader%d@town.test", i))
		w.expect(forwarded, reader, post(reader, "Night trains return to the coast https://gazette.test/travel/night-trains-are-back"))
	}
	scams := w.deliverScams(8)
	warning := w.deliverStored("helper@town.test", "Beware, hijacked accounts post this: "+scam)
	friend := w.deliverStored("friend@friends.test", scam)

	alert := alerts.await("A wave is getting through")
	contains(t, alert.Detail, "trading robot")
	if alert.Type != "wave" || alert.URL != "https://mod.home.test/waves/"+alert.Wave {
		t.Errorf("the alert is %+v", alert)
	}
	waves := w.waves()
	if len(waves) != 2 || waves[0].Arrived != 10 || waves[0].Crowd != "" || waves[1].Arrived != 8 || waves[1].Crowd == "" {
		t.Fatalf("the waves are %+v", waves)
	}

	_, question, code := w.try("waves", "stop", alert.Wave)
	contains(t, question, "block anything like it", "remove 8 posts and ban 8 accounts", "2 posts that may be honest")
	if code == 0 || len(w.actions()) > 0 {
		t.Fatal("it went ahead without an answer")
	}
	w.run("waves", "stop", alert.Wave, "--yes")
	w.expectNow("only the scams are gone", func() bool {
		isLeft := func(post *doubles.Item) bool { return !post.Removed || !post.Author.Banned }
		return !slices.ContainsFunc(scams, isLeft) && warning.Visible() && !warning.Author.Banned && friend.Visible()
	})
	latecomer := w.actor("late@b.test")
	w.expect(dropped, latecomer, post(latecomer, scam))
	if wave := w.waves()[0]; wave.Stopped != 1 {
		t.Errorf("after the block, the wave is %+v", wave)
	}
	contains(t, w.run("clean-up", alert.Wave, "--yes"), "No post is left")

	w.run("undo", w.actions()[0].Decision)
	w.waitUntil("the undo", func() bool {
		return !slices.ContainsFunc(scams, func(post *doubles.Item) bool { return post.Removed || post.Author.Banned })
	})
	if got := alerts.titled("wave"); len(got) != 1 {
		t.Errorf("the alerts are %+v", got)
	}
}

func TestACleanUpNeedsProofAndObeysTheBreaker(t *testing.T) {
	t.Parallel()
	w := startBackendWorld(t, lemmy19, sampleOn+"[enforce]\nbans_per_hour = 2\n")
	group := w.group("news@lemmy.test")
	var posts []*doubles.Item
	for i := range 4 {
		author, account := w.addRemoteAccount(fmt.Sprintf("user%d@a.test", i), doubles.Account{Stored: true})
		note := author.Note(scam)
		w.expect(forwarded, group, group.Activity("Announce", author.Activity("Create", note)))
		posts = append(posts, w.addItem(doubles.Item{URL: note.ID(), Author: account, Stored: true}))
		if i == 0 { // the group has put the scam under the id of an honest post
			note = note.With(doc{"content": "The tomatoes are ripe."})
		}
		w.remote.Publish(note)
	}

	contains(t, w.run("clean-up", w.waves()[0].ID, "--yes"), "no proof of who wrote 1 post")
	w.expectSettled("ban done, ban done, ban waiting, remove done, remove done, remove done, report done")
	w.expectNow("the victim is unharmed", func() bool { return posts[0].Visible() && !posts[0].Author.Banned })
}

func TestOnGoToSocialAWaveIsReportedAndAFinalBanIsAskedAbout(t *testing.T) {
	t.Parallel()
	w := startBackendWorld(t, "GoToSocial", sampleOn)
	w.deliverScams(3)
	mod, id := w.loggedIn("mod"), w.waves()[0].ID

	contains(t, mod.press("/waves/stop", "id", id), "report 3 posts and ban 3 accounts", "cannot undo this", "At the gate only")
	contains(t, mod.press("/waves/stop", "id", id, "gate-only", "yes", "back", "/waves/"+id), "Blocked anything like", "dealt with")
	w.waitUntil("the reports", func() bool { return len(w.db.Reports) == 3 })
	w.expectNow("nobody is suspended", func() bool {
		return !slices.ContainsFunc(w.db.Accounts, func(a *doubles.Account) bool { return a.Banned })
	})
	tools := mod.read("/commands")
	contains(t, tools, "Scan", "Defederate")
	notInPage(t, tools, "Mop", "Community ban")
}

func TestInObserveModeAWaveCanOnlyBeBlocked(t *testing.T) {
	t.Parallel()
	w := startBackendWorld(t, lemmy19, "mode = \"observe\"\n"+sampleOn+"[[rule]]\nname = \"r\"\nwhen.text = 'robot'\nthen = [\"drop\"]\n")
	w.deliverScams(3)
	wave := w.waves()[0]
	if wave.Arrived != 3 {
		t.Errorf("the wave is %+v", wave)
	}
	contains(t, w.run("waves", "stop", wave.ID, "--yes"), "Blocked anything like", "Nothing is cleaned up")
	if len(w.actions()) > 0 {
		t.Error("it acted")
	}
}

func TestRecentFoldsLookAlikesAndShowsNothingPrivate(t *testing.T) {
	t.Parallel()
	const picture = "https://media.test/a.png"
	w := startWorld(t, sampleOn+spamRule)
	w.servePicture(picture)
	alice := w.actor("alice@a.test")
	attachments := []doc{{"type": "Document", "mediaType": "image/png", "url": picture}}
	w.expect(forwarded, alice, alice.Activity("Create", alice.Note("Free ｃ\u0430ṣino &lt;b&gt;chips").With(doc{"attachment": attachments})))
	w.expect(forwarded, alice, alice.Activity("Create", alice.Note("a secret casino").With(doc{"to": alice.ID + "/followers", "cc": nil})))
	w.expect(dropped, alice, post(alice, "casino "+spam))

	var posts []listedPost
	w.query(&posts, "recent", "CASINO", "alice@a.test", "--json")
	if len(posts) != 1 || !strings.Contains(posts[0].Text, "chips") {
		t.Fatalf("found %+v", posts)
	}
	notInPage(t, w.run("recent", "--all"), "secret")
	contains(t, w.run("recent", "--all"), "stopped")

	mod := w.loggedIn("mod")
	contains(t, mod.read("/recent?q=casino"), "1 public post", "<b>chips")
	page := "/recent/" + posts[0].ID
	contains(t, mod.read(page), "Show 1 picture", "This picture", "This account")
	if w.remote.RequestCount(picture) > 0 {
		t.Error("the picture was fetched before it was asked for")
	}
	mod.expectPage(http.StatusOK, http.MethodGet, page+"/pictures/0")
	mod.expectPage(http.StatusNotFound, http.MethodGet, page+"/pictures/1")
	mod.expectPage(http.StatusNotFound, http.MethodGet, "/waves/nothing")
}

func TestTheQueueGroupsAWaveAndLeadsToWhatArrived(t *testing.T) {
	t.Parallel()
	alerts := newReceiver(t, "mods")
	w := startWorld(t, sampleOn+alerts.table+reviewRule)
	ids := w.deliverHeldWave()
	contains(t, alerts.await("its first posts got through").Detail, "2 arrived")
	contains(t, w.run("waves", "show", ids[0]), "2 arrived, 4 stopped")

	mod := w.loggedIn("mod")
	contains(t, mod.read("/held"), "4 alike from 4 accounts", "2 posts of this wave reached your server")
	contains(t, mod.read("/held?like="+ids[0]), "seller2", "seller5")
	contains(t, mod.read("/held/"+ids[0]), "See what arrived")

	contains(t, mod.press("/held/discard-and-ban", "id", ids[0]), "discard 1 item", "ban 1 account")
	contains(t, mod.press("/held/discard-and-ban", "id", ids[0], "confirmed", "yes"), "Discarded 1 item")
	w.expectSettled("ban done")

	contains(t, w.run("held", "discard-and-block", ids[1], ids[2], ids[3], "--yes"), "Discarded 3 items", "Blocked anything like")
	next := w.actor("next@other.test")
	w.expect(dropped, next, post(next, advert))
	contains(t, mod.read("/held"), "Nothing is waiting")
}

func TestAHeldReplyShowsItsPublicParent(t *testing.T) {
	t.Parallel()
	w := startWorld(t, sampleOn+reviewRule)
	alice, bob := w.actor("alice@a.test"), w.actor("bob@b.test")
	mod := w.loggedIn("mod")
	pageOfReplyTo := func(parent doc) string {
		w.expect(forwarded, alice, alice.Activity("Create", parent))
		w.expect(http.StatusAccepted, bob, bob.Activity("Create", bob.Note("doubtful").With(doc{"inReplyTo": parent.ID()})))
		return mod.read("/held/" + w.lastDecision().ID)
	}
	contains(t, pageOfReplyTo(alice.Note("The tomatoes are ripe.")), "It answers alice@a.test", "The tomatoes are ripe.")
	notInPage(t, pageOfReplyTo(alice.Note("a secret").With(doc{"to": bob.ID, "cc": nil})), "a secret")
}

func TestServersRulesAndListsAreShown(t *testing.T) {
	t.Parallel()
	w := newWorld(t, reviewRule+`
# token = "a-secret"
[list.bad]
file = "bad.txt"
[[rule]]
name = "listed"
when.host = { list = "bad" }
then = ["drop"]
`)
	w.write("bad.txt", "bad.test\nworse.test\n")
	w.start()
	alice, spammer := w.actor("alice@a.test"), w.actor("spammer@bad.test")
	w.expect(forwarded, alice, post(alice, "hello"))
	w.expect(dropped, spammer, post(spammer, "hello"))
	released, _ := w.holdForReview(alice, "one")
	w.holdForReview(alice, "two")
	w.run("held", "release", released)

	mod := w.loggedIn("mod")
	contains(t, mod.read("/servers"), "a.test 67% stopped 3 deliveries first contact just now", "bad.test 100% stopped")
	var servers []survey.Server
	w.query(&servers, "servers", "bad", "--json")
	if len(servers) != 1 || servers[0].Deliveries != 1 || servers[0].Stopped != 1 {
		t.Errorf("the servers are %+v", servers)
	}

	var rules []survey.Rule
	w.query(&rules, "rules", "--json")
	if len(rules) != 2 || rules[0].Hits != 2 || rules[0].Overturned != 1 || rules[1].Overturned != 0 || rules[1].LastHit.IsZero() {
		t.Errorf("the rules are %+v", rules)
	}
	page := mod.read("/rule-list?rule=doubtful")
	contains(t, page, "2 hits", "1 overturned", "when.text = 'doubtful'")
	notInPage(t, page, "a-secret", "bad.txt")

	contains(t, w.run("list", "all"), "bad", "2 entries")
	contains(t, mod.read("/lists"), "bad 2 entries")
	contains(t, mod.read("/lists/bad?q=worse"), "1 entry", "worse.test")
	notInPage(t, mod.read("/commands"), "Scan", "Mop")
	contains(t, mod.read("/waves"), "replay.sample")
}

func TestReportsOfOwnUsersAreListed(t *testing.T) {
	t.Parallel()
	for _, driver := range []string{lemmy19, "Mastodon", "Misskey"} {
		t.Run(driver, func(t *testing.T) {
			t.Parallel()
			w := startBackendWorld(t, driver, sampleOn)
			item := w.deliverStored("spammer@a.test", scam)
			_, outsider := w.addRemoteAccount("outsider@b.test", doubles.Account{Stored: true})
			w.withDB(func() {
				w.db.AddReport(doubles.Report{By: w.db.Human, About: item.Author, Item: item, Text: "by our user"})
				w.db.AddReport(doubles.Report{By: w.db.Bot, About: item.Author, Item: item, Text: "by the gate"})
				w.db.AddReport(doubles.Report{By: outsider, About: item.Author, Item: item, Text: "by an outsider"})
			})
			mod := w.loggedIn("mod")
			for _, shown := range []string{w.run("reports"), mod.read("/reports")} {
				contains(t, shown, "by our user", "trading robot")
				notInPage(t, shown, "by the gate", "by an outsider")
			}
			contains(t, mod.read("/recent?q="+url.QueryEscape(item.URL)), "1 public post")
		})
	}
}

func TestTheConsoleScans(t *testing.T) {
	t.Parallel()
	w := newBackendWorld(t, lemmy19, "[watch]\nenabled = false\n"+spamRule)
	item := w.publish(doubles.Item{Author: w.addLocalAccount("user", doubles.Account{}), Text: spam})
	w.start()
	mod := w.loggedIn("mod")
	contains(t, w.loggedIn("boss", "--admin").read("/commands"), "Scan", "Appoint", "Mop")
	notInPage(t, mod.read("/commands"), "Appoint")
	contains(t, mod.press("/scan", "target", "user"), "Finished.", "1 matched", "Apply the rules")
	w.expectNow("a preview changes nothing", item.Visible)
	mod.press("/scan", "target", "user", "apply", "yes")
	w.waitUntil("the removal", func() bool { return item.Removed })
}
