package e2e

import (
	"fmt"
	"html"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"testing"

	"fedigate/internal/app/standin"
	"fedigate/internal/testing/doubles"
)

func TestTheOverviewCountsWhatHappened(t *testing.T) {
	t.Parallel()
	w := newWorld(t, spamRule+"[list.words]\nfile = \"words.txt\"\n[[rule]]\nname = \"words\"\nwhen.text.list = \"words\"\n"+
		"then = [\"reject\"]\n")
	w.write("words.txt", "one\nviagra\n")
	w.start()
	mod, alice := w.loggedIn("mod"), w.actor("alice@good.test")
	contains(t, mod.read("/"), "0 deliveries", "No deliveries in this time", "Nothing was passed to it yet", "List: words 2 entries")
	w.expect(forwarded, alice, post(alice, "hello"))
	w.expect(http.StatusForbidden, alice, post(alice, "viagra"))
	for i := range 3 {
		bot := w.actor(fmt.Sprintf("bot%d@wave%d.test", i, i/2))
		w.expect(dropped, bot, post(bot, fmt.Sprintf("@user%d Claim your free crypto bonus before midnight, %s", i, spam)))
	}
	contains(t, mod.read("/"), "3 alike from 3 accounts on 2 servers", "Took 1 delivery", "Keys and profiles 4 entries")

	w.stop()
	w.start()
	for _, last := range []string{"1h", "24h", "7d"} {
		contains(t, mod.read("/?last="+last), "5 deliveries 4 stopped", "Dropped 3 Rejected 1 Let through 1",
			"spam-site 3 words 1", "wave0.test 2 good.test 1 wave1.test 1")
	}
	w.upstream.Close()
	w.expect(http.StatusBadGateway, alice, post(alice, "hello"))
	w.write("config.toml", "nonsense")
	w.reload()
	contains(t, mod.read("/"), "Deliveries do not reach it", "A reload failed")
}

func TestTheConsoleClaimsNoStopInObserveMode(t *testing.T) {
	t.Parallel()
	w := startWorld(t, "mode = \"observe\"\n"+spamRule)
	mod, alice := w.loggedIn("mod"), w.actor("alice@remote.test")
	w.expect(forwarded, alice, post(alice, spam))
	contains(t, mod.read("/"), "The gate only observes", "0 stopped", "Would be stopped 1")
	contains(t, mod.read("/log"), "Would drop")
	notInPage(t, mod.read("/log"), "Undo")
}

func TestTheLogIsSearchedAndPaged(t *testing.T) {
	t.Parallel()
	w := startWorld(t, spamRule+reviewRule)
	mod, alice, bob := w.loggedIn("mod"), w.actor("alice@remote.test"), w.actor("bob@sub.other.test")
	w.expect(dropped, bob, post(bob, `ÄPFEL &amp; "Birnen" `+spam))
	oldest := w.lastDecision().ID
	w.holdForReview(bob, "later")
	for i := range 40 {
		w.expect(dropped, alice, post(alice, fmt.Sprint(i, " ", spam)))
	}
	for query, want := range map[string]int{
		"": 40, "q=äpfel": 1, "q=" + url.QueryEscape(`& "birnen"`): 1, "q=@bob@sub.other.test": 2, "q=bob+later": 1, "q=" + oldest: 1,
		"q=verdict": 0, "verdict=hold": 1, "rule=doubtful": 1, "rule=doubt": 0, "q=bob&verdict=drop": 1, "q=%ff%00": 0,
	} {
		if got := strings.Count(mod.expectPage(http.StatusOK, http.MethodGet, "/log?"+query), "<article"); got != want {
			t.Errorf("%q finds %d, want %d", query, got, want)
		}
	}
	older := regexp.MustCompile(`href="([^"]*)" rel="next"`).FindStringSubmatch(mod.send(http.MethodGet, "/log").body)[1]
	contains(t, mod.read(html.UnescapeString(older)), "ÄPFEL", "later")
	notInPage(t, mod.read(html.UnescapeString(older)), "alice", "Older")
	contains(t, mod.read("/log/"+oldest), "spam-site fired: drop", "it found blogspam.example")
	contains(t, mod.read("/server/other.test"), "ÄPFEL", "wait for review")
	notInPage(t, mod.read("/server/her.test"), "ÄPFEL")
	contains(t, mod.press("/actions/undo", "id", oldest, "back", "/log/"+oldest), "may now fetch its post", "none was undone")
	mod.expectPage(http.StatusNotFound, http.MethodGet, "/log/0000000000000000")
}

func TestModeratorsActUnderTheirNames(t *testing.T) {
	t.Parallel()
	b := startBackendWorld(t, "Mastodon", "[enforce]\nbans_per_hour = 1\n"+onSpam("drop ban", ""))
	first, second := b.loggedIn("first"), b.loggedIn("second")
	var spammers []*actor
	for i := range 3 {
		a, _ := b.addRemoteAccount(fmt.Sprintf("spammer%d@remote.test", i), doubles.Account{})
		b.expect(dropped, a, post(a, spam))
		b.waitForActions()
		spammers = append(spammers, a)
	}
	eventually(t, "the backend's check", func() bool { return strings.Contains(first.read("/"), "Logged in (Mastodon)") })
	contains(t, first.read("/"), "Penalties are paused", "See all 2")
	contains(t, first.read("/actions"), "2 from spam")
	contains(t, first.press("/actions/approve", "rule", "spam"), "Approve 2 actions?")
	b.expectSettled("ban done, ban waiting, ban waiting")
	first.press("/actions/approve", "rule", "spam", "confirmed", "yes")
	b.expectSettled("ban done, ban done, ban done")
	contains(t, second.press("/actions/approve", "rule", "spam", "confirmed", "yes"), "somebody has dealt with it")

	page := authorPage(spammers[0])
	contains(t, second.read(page), "Banned (spam)", "0 active, 0 expired")
	second.press("/unban", "who", spammers[0].ID)
	b.expectSettled("ban done, ban done, ban undone")
	b.expect(forwarded, spammers[0], post(spammers[0], "hello"))
	contains(t, second.press("/unban", "who", spammers[0].ID), "The gate has no ban on")
	contains(t, second.press("/ban", "who", spammers[0].ID, "term", "7d", "back", page), "Banned (by hand). It ends in 7 days")
	contains(t, b.run("actions"), "by first", "by second")
	contains(t, b.log.String(), "moderator=second did=/unban")
}

func TestBulkReviewSparesWhatNobodyHasSeen(t *testing.T) {
	t.Parallel()
	w := startWorld(t, reviewRule)
	mod, alice, bot := w.loggedIn("mod"), w.actor("alice@good.test"), w.actor("bot@bad.test")
	one, oneBody := w.holdForReview(alice, "one")
	two, twoBody := w.holdForReview(alice, "two")
	w.holdForReview(bot, "junk")
	w.holdForReview(bot, "junk")
	contains(t, mod.read("/held"), "All 4", "bad.test 2")
	contains(t, mod.read("/held?host=bad.test"), "All 2")
	all := []string{
		"scope", "all", "q", "JUNK", "newest", hiddenField(t, mod.send(http.MethodGet, "/held?q=JUNK").body, "newest"), "back", "/held",
	}
	unseen, _ := w.holdForReview(bot, "unseen junk")

	contains(t, mod.press("/held/discard", all...), "Discard 2 items?", "2 × doubtful: junk")
	contains(t, mod.press("/held/discard", append(all, "confirmed", "yes")...), "Discarded 2 items", "All 3", "unseen")
	contains(t, mod.press("/held/release", "scope", "ticked"), "Nothing was ticked")
	mod.press(mod.releaseAction("/held")+"&trust=1", "id", one, "id", two)
	eventually(t, "both releases", func() bool { return strings.Count(mod.read("/held?settled=1"), "Released by mod") == 2 })
	contains(t, mod.press("/held/release", "id", one), "released already, by mod")
	if !w.upstream.Has(oneBody) || !w.upstream.Has(twoBody) || len(w.upstream.Arrivals()) != 2 {
		t.Errorf("%d arrivals", len(w.upstream.Arrivals()))
	}
	contains(t, mod.read(authorPage(alice)), "Trusted by mod")
	mod.press("/held/distrust", "who", alice.ID)
	w.holdForReview(alice, "again")

	w.upstream.Close()
	notInPage(t, mod.press(mod.releaseAction("/held"), "id", unseen), "Released 1", "has changed")
}

func TestPicturesAreFetchedWhenAskedForAndCannotRun(t *testing.T) {
	t.Parallel()
	const good, drawing, broken = "https://media.test/a.png", "https://media.test/b.png", "https://media.test/c.png"
	w := startWorld(t, reviewRule)
	content := w.servePicture(good)
	w.remote.Handle(drawing, standin.Page("image/png", []byte(`<svg xmlns="http://www.w3.org/2000/svg"><script>alert(1)</script></svg>`)))
	w.remote.Handle(broken, standin.Page("image/png", []byte("\x89PNG\r\n\x1a\n<script>alert(1)</script>")))
	mod := w.loggedIn("mod")
	id, _ := w.holdForReview(w.actor("alice@remote.test"), "look", good, drawing, broken)
	contains(t, mod.read("/held"), "3 pictures, hidden")
	notInPage(t, mod.send(http.MethodGet, "/held/"+id).body, "/pictures/", good)
	if n := w.remote.RequestCount(good); n != 0 {
		t.Errorf("fetched %d times unasked", n)
	}
	got := mod.send(http.MethodGet, "/held/"+id+"/pictures/0")
	if got.body != string(content) || got.header.Get("Content-Type") != "image/png" ||
		got.header.Get("X-Content-Type-Options") != "nosniff" {
		t.Errorf("%d, %v", got.status, got.header)
	}
	contains(t, got.header.Get("Content-Security-Policy"), "sandbox")
	for n, status := range map[string]int{"1": 502, "2": 502, "3": 404, "-1": 404, url.PathEscape(good): 404} {
		notInPage(t, mod.expectPage(status, http.MethodGet, "/held/"+id+"/pictures/"+n), "alert(1)")
	}
}

func TestTheRuleTester(t *testing.T) {
	t.Parallel()
	const remoteList = "https://lists.test/words.txt"
	config := fmt.Sprintf("[list.unused]\nurl = %q\n", remoteList)
	w := startWorld(t, config)
	w.write("private.json", `{"content": "hunter2"`)
	mod, alice := w.loggedIn("mod"), w.actor("alice@remote.test")
	rule := func(lines string) string {
		return "[[rule]]\r\nname = \"new\"\r\nthen = [\"drop\", \"ban\"]\r\n" + lines
	}
	contains(t, mod.press("/rules", "draft", rule("when.text = 'x'")), "The rule is valid", "keeps no recent deliveries")

	w.configure(config + "[replay]\nsample = 10\n")
	w.reload()
	w.expect(forwarded, alice, post(alice, "ripe tomatoes"))
	w.expect(forwarded, alice, post(alice, "hello"))
	eventually(t, "the sample", func() bool {
		return strings.Contains(mod.press("/rules", "draft", rule("when.text = 'tomato'")), "1 of 2 deliveries")
	})
	contains(t, mod.press("/rules", "draft", rule("when.text = 'tomato'")),
		"Now Let through would be Dropped", "found tomato ripe tomatoes")
	for draft, want := range map[string]string{
		" ":                       "Paste a rule first",
		strings.Repeat("#", 33e3): "over 32 KB",
		rule("when.txet = 'x'"):   `Line 4: unknown key "txet"`,
		rule("when.image.like.file = 'private.json'"):                                   "cannot read a file",
		rule("when.text = 'x'\n[[test]]\nname='t'\nfile='private.json'\nexpect='drop'"): "cannot read a file",
		`include = ["private.json"]`:                                                    `unknown key "include"`,
		"[list.mine]\nurl = 'env:PATH'":                                                 `unknown key "list"`,
		rule("when.text.list = 'unused'"):                                               "The rule is valid",
	} {
		got := mod.press("/rules", "draft", draft)
		contains(t, got, want)
		notInPage(t, got, "hunter2")
	}
	if n := w.remote.RequestCount(remoteList); n > 0 {
		t.Errorf("a pasted rule had a list fetched %d times", n)
	}
	w.configure("mode = \"hunter2\"\n")
	got := mod.press("/rules", "draft", rule("when.text = 'x'"))
	contains(t, got, "own configuration has a mistake")
	notInPage(t, got, "hunter2")
	w.configure(config)
	w.expect(forwarded, alice, post(alice, "ripe tomatoes"))
	w.expectSettled("")
}

func TestTheDemoEndsWhenItsTimeIsUp(t *testing.T) {
	t.Parallel()
	contains(t, newGate(t).run("demo", "--for", "1ms"), "Open the console", "/login?token=")
}

func TestCommandsWithoutAShell(t *testing.T) {
	t.Parallel()
	b := startBackendWorld(t, "Mastodon", "")
	mod, admin := b.loggedIn("mod"), b.loggedIn("boss", "--admin")
	alice, account := b.addRemoteAccount("alice@remote.test", doubles.Account{Stored: true})
	for _, link := range regexp.MustCompile(`href="(/commands/[^"]*)"`).FindAllStringSubmatch(admin.send(http.MethodGet,
		"/commands").body, -1) {
		contains(t, admin.read(link[1]), "Cancel")
	}
	contains(t, admin.read("/commands"), "Purge", "Defederate")
	mod.expectPage(http.StatusForbidden, http.MethodPost, "/commands/appoint", "target", alice.ID, "--admin", "yes", "csrf", mod.csrf)

	mod.press("/commands/note", "target", alice.ID, "--add", "warned twice")
	contains(t, mod.press("/commands/strikes", "target", alice.ID, "--add", "rude"), "1 active")
	contains(t, mod.press("/commands/note", "target", alice.ID), "mod, just now: warned twice")
	contains(t, admin.read(authorPage(alice)), "warned twice mod, just now", "1 active, 0 expired")
	contains(t, mod.expectPage(http.StatusUnprocessableEntity, http.MethodPost, "/commands/ban",
		"target", alice.ID, "--duration", "soon", "--reason", "kept", "csrf", mod.csrf),
		"is not a duration", `value="kept"`)

	contains(t, mod.press("/commands/purge", "target", alice.ID), "Purge?", "cannot undo this")
	b.waitForActions()
	b.expectNow("the account is still there", func() bool { return !account.Purged })
	mod.press("/commands/purge", "target", alice.ID, "confirmed", "yes")
	b.waitUntil("the purge", func() bool { return account.Purged })

	mod.press("/commands/defederate", "target", "bad.test", "confirmed", "yes")
	contains(t, mod.read("/server/sub.bad.test"), "Blocked, with all of bad.test")
	contains(t, mod.press("/unban", "who", "bad.test", "back", "/server/bad.test"), "Block this server")
}

func TestTheConsoleShowsWhatFails(t *testing.T) {
	t.Parallel()
	config := onSpam("drop ban notify", "") + "[[notify]]\nname = \"hook\"\ntype = \"webhook\"\nurl = \"https://hooks.test/gone\"\n"
	b := startBackendWorld(t, "GoToSocial", config)
	spammer, account := b.addRemoteAccount("spammer@remote.test", doubles.Account{Stored: true})
	b.expect(dropped, spammer, post(spammer, spam))
	b.expectSettled("ban failed")
	b.down.Store(true)
	mod := b.loggedIn("mod")
	eventually(t, "the channel and the API to show as failing", func() bool {
		return strings.Count(mod.send(http.MethodGet, "/").body, `<li class="failing">`) == 2
	})
	contains(t, mod.read("/"), "1 failed action ", "Alerts: hook Began to fail")
	contains(t, mod.read("/actions"), "1 from spam", "backend.allow_irreversible")

	b.down.Store(false)
	b.configure(config + b.table + "allow_irreversible = true")
	b.reload()
	mod.press("/actions/retry", "rule", "spam", "confirmed", "yes", "warned", "yes")
	b.waitUntil("the ban", func() bool { return account.Banned })
}
