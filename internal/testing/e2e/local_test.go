package e2e

import (
	"bytes"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"fedigate/internal/testing/doubles"
	"fedigate/internal/testing/testkit"
)

const (
	lemmy19  = "Lemmy 0.19"
	watching = "\n[watch]\nevery = \"50ms\"\n"
)

// recipe returns the policy under a heading of the cookbook, for the hosts of these tests.
func recipe(t testing.TB, heading string) string {
	page := must(os.ReadFile(filepath.Join(testkit.Root(t), "docs", "cookbook.md")))
	m := regexp.MustCompile("(?s)## " + heading + "\n.*?```toml\n(.*?)```").FindSubmatch(page)
	if m == nil {
		t.Fatalf("the cookbook has no %q", heading)
	}
	return "\n" + strings.NewReplacer("home.example", ownDomain, "friends.example", "friends.test").Replace(string(m[1]))
}

// startWatching starts a gate, and returns once it follows the feeds.
func startWatching(t testing.TB, driver, config string, feeds ...string) *backendWorld {
	b := startBackendWorld(t, driver, config+watching)
	b.waitForFeeds(feeds...)
	return b
}

// waitForFeeds waits until the gate has begun to follow the feeds.
func (b *backendWorld) waitForFeeds(feeds ...string) {
	b.t.Helper()
	for _, feed := range feeds {
		eventually(b.t, "the gate to follow "+feed, func() bool {
			return strings.Contains(b.log.String(), `from now on" feed="watch `+feed)
		})
	}
}

// addLocalAccount adds a local account.
func (b *backendWorld) addLocalAccount(name string, a doubles.Account) (account *doubles.Account) {
	a.URL, a.Name, a.Host, a.Stored = "https://"+ownDomain+"/u/"+name, name, ownDomain, true
	b.withDB(func() { account = b.db.AddAccount(a) })
	return account
}

// publish adds an item that was written on the server.
func (b *backendWorld) publish(i doubles.Item) (item *doubles.Item) {
	b.withDB(func() {
		i.Stored, item = true, nil
		item = b.db.AddItem(i)
		item.URL = fmt.Sprintf("https://%s/%s/%d", ownDomain, map[bool]string{true: "post", false: "comment"}[i.Parent == nil], item.ID)
	})
	return item
}

// messagesTo lists the gate's messages to an account. The caller holds the lock.
func (b *backendWorld) messagesTo(a *doubles.Account) (texts []string) {
	for _, item := range b.db.Items {
		if item.To == a && !item.Deleted {
			texts = append(texts, item.Text)
		}
	}
	return texts
}

// watchedCounts returns the counts of what has been judged since the gate started.
func (b *backendWorld) watchedCounts() string {
	return strings.Join(regexp.MustCompile(`(?m)^fedigate_watched_total.*`).FindAllString(b.metrics(), -1), "\n")
}

// waitForPolls waits until all that is on the server now has been read, and acted on. Look-ups and
// actions make requests too, so it waits for a run of requests in which nothing was judged or done.
func (b *backendWorld) waitForPolls() {
	b.t.Helper()
	const moreThanTwoRounds = 40
	state := func() string { return b.waitForActions() + b.watchedCounts() }
	was := state()
	eventually(b.t, "the gate to find nothing new", func() bool {
		calls, before := b.calls.Load(), was
		eventually(b.t, "more polls", func() bool { return b.calls.Load() > calls+moreThanTwoRounds })
		was = state()
		return was == before
	})
}

func TestApplicationsAreDecided(t *testing.T) {
	t.Parallel()
	for _, driver := range []string{lemmy19, "Lemmy 1.0", "PieFed", "Mastodon", "GoToSocial", "Akkoma", "Sharkey"} {
		t.Run(driver, func(t *testing.T) {
			t.Parallel()
			b := newBackendWorld(t, driver, "")
			b.configure(recipe(t, "Applications and sign-ups") + watching + b.table + "allow_irreversible = true\n")
			apply := func(name, email, answer string) *doubles.Account {
				return b.addLocalAccount(name, doubles.Account{Email: email, Answer: answer, Applied: true, Pending: true})
			}
			early := apply("early", "a@mail.test", "I read the rules")
			b.start()
			b.waitForFeeds("sign-ups")
			seller, other := apply("seller", "b@mail.test", "I do SEO"), apply("other", "c@mail.test", "Hello")
			both := apply("both", "d@mail.test", "I read the rules, and sell backlinks")
			byMail, byName := apply("mail", "e@tempmail.example", "I have read the rules"), apply("casino77", "f@mail.test", "Hi")
			b.waitUntil("the decisions", func() bool {
				return !early.Pending && seller.Denied && both.Denied && byMail.Banned && byName.Banned
			})
			b.expectSettled("approve done, ban done, ban done, deny done, deny done")
			b.expectNow("the rest wait", func() bool { return !early.Denied && other.Pending && !other.Banned })
			log := b.log.String() + b.run("log", "--json")
			if strings.Contains(log, "@mail.test") || strings.Contains(log, "e@tempmail") {
				t.Errorf("an address is on record: %s", log)
			}
		})
	}
}

func TestNewAndWatchedUsersAreAnnounced(t *testing.T) {
	t.Parallel()
	r := newReceiver(t, "hook")
	b := newBackendWorld(t, lemmy19, recipe(t, "New and watched users")+r.table+watching)
	old, suspect, bot := b.addLocalAccount("old", doubles.Account{}),
		b.addLocalAccount("suspect", doubles.Account{}), b.addLocalAccount("newsbot", doubles.Account{})
	thread := b.publish(doubles.Item{Author: old, Text: "long ago"})
	b.publish(doubles.Item{Author: suspect, Text: "long ago"})
	b.start()
	b.waitForFeeds("posts", "comments", "sign-ups")
	fresh := b.addLocalAccount("fresh", doubles.Account{Applied: true, Pending: true})
	b.publish(doubles.Item{Author: old, Text: "again"})
	b.publish(doubles.Item{Author: bot, Text: "the news"})
	first := b.publish(doubles.Item{Author: fresh, Text: "hello", Parent: thread})
	b.publish(doubles.Item{Author: fresh, Text: "and again"})
	watched := b.publish(doubles.Item{Author: suspect, Text: "hm"})
	for _, rule := range []string{"new-user", "first-post", "watched"} {
		r.await(rule)
	}
	b.waitForPolls()
	var got []string
	for _, d := range b.decisions() {
		got = append(got, fmt.Sprint(d.Rules, d.Item))
	}
	slices.Sort(got)
	if !slices.Equal(got, []string{"[first-post]" + first.URL, "[new-user]" + fresh.URL, "[watched]" + watched.URL}) {
		t.Errorf("decided on %q", got)
	}
}

func TestATrustedReportRemovesTheItem(t *testing.T) {
	t.Parallel()
	b := startWatching(t, lemmy19, recipe(t, "Trusted reporters"), "reports")
	helper, anyone, author := b.addLocalAccount("helper", doubles.Account{}),
		b.addLocalAccount("anyone", doubles.Account{}), b.addLocalAccount("author", doubles.Account{})
	colleague, colleagues := b.addRemoteAccount("colleague@friends.test", doubles.Account{Stored: true})
	items, reports := map[string]*doubles.Item{}, map[string]*doubles.Report{}
	report := func(name string, by *doubles.Account) {
		b.withDB(func() {
			reports[name] = b.db.AddReport(doubles.Report{By: by, About: author, Item: items[name], Text: "bad"})
		})
	}
	for _, name := range []string{"local", "untrusted", "federated", "forged"} {
		items[name] = b.publish(doubles.Item{Author: author, Text: name})
	}
	report("local", helper)
	report("untrusted", anyone)
	flag := func(name string) doc { return colleague.Activity("Flag", items[name].URL).With(doc{"summary": "bad"}) }
	b.expect(forwarded, colleague, flag("federated"))
	report("federated", colleagues)
	group := b.group("forger@evil.test")
	b.expect(forwarded, group, group.Activity("Announce", flag("forged")))
	report("forged", colleagues)

	b.waitUntil("the removals", func() bool {
		return items["local"].Removed && reports["local"].Resolved && items["federated"].Removed && reports["federated"].Resolved
	})
	b.waitForPolls()
	b.expectNow("the others stand", func() bool {
		return items["untrusted"].Visible() && !reports["untrusted"].Resolved && items["forged"].Visible() && !reports["forged"].Resolved
	})
	contains(t, b.run("actions", "--state", "skipped"), "the report was not signed by the reporter")
	if n := len(b.decisions()); n != 3 {
		t.Errorf("%d decisions:\n%s", n, b.run("log"))
	}
}

func TestABlacklistStrikesAndARestorationTakesThatBack(t *testing.T) {
	t.Parallel()
	for _, driver := range []string{"Lemmy 0.18", lemmy19, "Lemmy 1.0", "PieFed"} {
		t.Run(driver, func(t *testing.T) {
			t.Parallel()
			b := startWatching(t, driver, recipe(t, "A word blacklist, with strikes")+
				"[strikes]\nladder = [{ count = 2, ban = \"1d\" }]\n", "posts", "comments", "restorations")
			b.appointOnPiefed(driver)
			user := b.addLocalAccount("user", doubles.Account{})
			post, staffs := b.publish(doubles.Item{Author: user, Text: "a Grommet"}),
				b.publish(doubles.Item{Author: b.db.Human, Text: "do not say grommet"})
			b.waitUntil("the removal", func() bool { return post.Removed && len(b.messagesTo(user)) == 1 })
			edited := b.publish(doubles.Item{Author: user, Text: "harmless", Parent: staffs})
			b.waitForPolls()
			b.withDB(func() { edited.Text, edited.Edited = "now frobnicate", time.Now() })
			b.waitUntil("the removal of the edit, and the ban", func() bool { return edited.Removed && user.Banned })
			b.expectNow("it was explained", func() bool {
				told := b.messagesTo(user)
				return strings.Contains(told[0], "1 active, 0 expired") && strings.Contains(told[1], edited.URL+" was") &&
					strings.Contains(told[1], "2 active") && staffs.Visible() &&
					len(b.messagesTo(b.db.Human)) == 0
			})

			b.waitForActions()
			b.withDB(func() { b.db.Restore(edited, b.db.Human) })
			b.waitUntil("the ban to go with the strike", func() bool { return !user.Banned && len(b.messagesTo(user)) == 3 })
			b.withDB(func() {
				b.db.Restore(post, b.db.Human)
				edited.Text, edited.Edited = "frobnicate, still", time.Now().Add(time.Second)
			})
			eventually(t, "the other strike to go", func() bool { return strings.Contains(b.run("mod", "strikes", "user"), "0 active") })
			b.waitForPolls()
			b.run("scan", "--user", "user", "--apply")
			b.waitForActions()
			b.expectNow("both stay, and the author was told once", func() bool {
				told := b.messagesTo(user)
				return post.Visible() && edited.Visible() && len(told) == 3 && strings.Contains(told[2], "has restored "+edited.URL)
			})
		})
	}
}

func TestTooNewToPost(t *testing.T) {
	t.Parallel()
	b := newBackendWorld(t, lemmy19, recipe(t, "Minimum karma or account age")+watching)
	posts, longAgo := map[string]*doubles.Item{}, time.Now().Add(-100*24*time.Hour)
	users := map[string]*doubles.Account{
		"new": b.addLocalAccount("new", doubles.Account{}), "poor": b.addLocalAccount("poor", doubles.Account{Created: longAgo}),
		"fine": b.addLocalAccount("fine", doubles.Account{Created: longAgo}),
	}
	for _, name := range []string{"new", "fine"} {
		b.publish(doubles.Item{Author: users[name], Text: "earlier", Score: 50})
	}
	b.start()
	b.waitForFeeds("posts")
	for name, user := range users {
		posts[name] = b.publish(doubles.Item{Author: user, Text: "news"})
	}
	b.waitUntil("the removals", func() bool { return posts["new"].Removed && posts["poor"].Removed })
	b.waitForPolls()
	b.expectNow("each knows why", func() bool {
		return posts["fine"].Visible() && len(b.messagesTo(users["fine"])) == 0 &&
			len(b.messagesTo(users["new"])) == 1 && strings.Contains(b.messagesTo(users["poor"])[0], "10 points")
	})
}

func TestARumorGetsOneStaffReply(t *testing.T) {
	t.Parallel()
	// The second rule would answer the gate's own reply for ever.
	echo := "[[rule]]\nname = 'echo'\non = ['comment']\nwhen.text = 'rumor'\nthen = ['reply']\nreply.text = 'rumor'\n"
	b := startWatching(t, "Lemmy 1.0", recipe(t, "A staff reply to rumors")+echo, "posts", "comments")
	user := b.addLocalAccount("user", doubles.Account{})
	titled := b.publish(doubles.Item{Author: user, Text: "so they say", Posted: doubles.Posted{Title: "A rumor"}})
	tagged := b.publish(doubles.Item{Author: user, Text: "so they say", Posted: doubles.Posted{Title: "News"}})
	replies := func() []*doubles.Item {
		return slices.DeleteFunc(slices.Clone(b.db.Items), func(i *doubles.Item) bool { return i.Author != b.db.Bot })
	}
	b.waitUntil("a reply", func() bool { return len(replies()) == 1 })
	b.withDB(func() { tagged.Tags, titled.Text, titled.Edited = []string{doubles.TagName}, "edited", time.Now() })
	b.waitUntil("a reply once it is tagged", func() bool { return len(replies()) == 2 })
	b.waitForPolls()
	b.expectNow("there is one each", func() bool {
		r := replies()
		return len(r) == 2 && r[0].Parent == titled && r[1].Parent == tagged && r[0].Distinguished && r[0].Locked
	})
}

func TestASpamCommunityGoesWithItsModerators(t *testing.T) {
	t.Parallel()
	b := startWatching(t, lemmy19, recipe(t, "Spam communities"), "communities")
	owner, busy := b.addLocalAccount("owner", doubles.Account{}),
		b.addLocalAccount("busy", doubles.Account{Created: time.Now().Add(-100 * 24 * time.Hour)})
	_, named := b.addRemoteAccount("named@other.test", doubles.Account{Stored: true})
	var bad, fine *doubles.Community
	b.withDB(func() {
		fine = b.db.AddCommunity(doubles.Community{
			URL: "https://home.test/c/cats", Name: "cats", Title: "Cats", Moderators: []*doubles.Account{busy},
		})
		bad = b.db.AddCommunity(doubles.Community{
			URL: "https://home.test/c/win", Name: "win", Title: "Win", Description: "The best casino",
			Moderators: []*doubles.Account{owner, busy, named, b.db.Human},
		})
	})
	b.waitUntil("the removal and the ban", func() bool { return bad.Removed && owner.Banned })
	b.expectSettled("ban done, ban skipped, ban skipped, ban skipped, remove done")
	b.expectNow("the others are spared", func() bool { return !fine.Removed && !busy.Banned && !named.Banned && !b.db.Human.Banned })
	b.run("undo", b.lastDecision().ID)
	b.expectNow("all is back", func() bool { return !bad.Removed && !owner.Banned })
}

func TestNothingIsMissedOrJudgedTwice(t *testing.T) {
	t.Parallel()
	for _, driver := range []string{"Lemmy 0.18", lemmy19, "Lemmy 1.0",
		"PieFed", "Mastodon", "GoToSocial", "Akkoma", "Misskey", "Sharkey"} {
		t.Run(driver, func(t *testing.T) {
			t.Parallel()
			b := newBackendWorld(t, driver, onSpam("label", `label.name = "x"`)+watching)
			user := b.addLocalAccount("user", doubles.Account{})
			b.publish(doubles.Item{Author: user, Text: "blogspam of old", Pinned: true, PinnedOnSite: true})
			b.start()
			b.waitForFeeds("posts")
			remote, account := b.addRemoteAccount("remote@a.test", doubles.Account{Stored: true})
			note := remote.Note(spam)
			b.expect(forwarded, remote, remote.Activity("Create", note))
			b.addItem(doubles.Item{URL: note.ID(), Author: account, Text: spam, Stored: true})
			want := []string{
				note.ID(), b.addItem(doubles.Item{URL: "https://a.test/fetched", Author: account, Text: spam, Stored: true}).URL,
			}
			for i := range 130 {
				want = append(want, b.publish(doubles.Item{Author: user, Text: fmt.Sprint("blogspam ", i)}).URL)
				if i == 10 {
					eventually(t, "the first decisions", func() bool { return len(b.decisions()) > 3 })
					b.signal(syscall.SIGKILL)
				}
			}
			b.start()
			eventually(t, "all decisions", func() bool { return len(b.decisions("--limit", "0")) >= len(want) })
			b.waitForPolls()
			var got []string
			for _, d := range b.decisions("--limit", "0") {
				got = append(got, d.Item)
			}
			slices.Sort(want)
			slices.Sort(got)
			if !slices.Equal(got, want) {
				t.Errorf("judged %d items, want %d:\n%s", len(got), len(want), b.run("log"))
			}
			// The log takes a second judgement for a copy, so only the count shows one.
			b.stop()
			b.start()
			b.waitForPolls()
			if b.watchedCounts() != "" {
				t.Errorf("judged again after a restart: %s", b.watchedCounts())
			}
		})
	}
}

func TestVerdictsOnWhatIsPublished(t *testing.T) {
	t.Parallel()
	const others = "[[rule]]\nname = 'on-others'\nwhen.any = [{ instance.known_for = '< 10y' }, { verified = false }, { " +
		"history = { of = 'host', within = '1h', count = '>= 2' } }]\nwhen.text = 'fine'\nthen = ['drop']\n"
	t.Run("drop removes, up to the breaker", func(t *testing.T) {
		t.Parallel()
		b := startWatching(t, lemmy19, spamRule+others+"[enforce]\nremovals_per_hour = 2\n", "posts")
		user := b.addLocalAccount("user", doubles.Account{})
		_, account := b.addRemoteAccount("remote@a.test", doubles.Account{Stored: true})
		fine := []*doubles.Item{
			b.publish(doubles.Item{Author: user, Text: "fine"}), b.publish(doubles.Item{Author: user, Text: "fine too"}),
		}
		local, fetched := b.publish(doubles.Item{Author: user, Text: spam}),
			b.addItem(doubles.Item{URL: "https://a.test/pinned", Author: account, Text: spam, Stored: true})
		b.waitUntil("the removals", func() bool { return local.Removed && fetched.Removed })
		third := b.publish(doubles.Item{Author: user, Text: spam})
		b.waitForPolls()
		b.expectSettled("remove done, remove done, remove waiting")
		b.expectNow("the rest stands", func() bool { return fine[0].Visible() && fine[1].Visible() && third.Visible() })
		contains(t, b.run("explain", b.lastDecision().ID), "Verdict: drop, of what was already on the server", "remove")
	})
	t.Run("hold removes until a release", func(t *testing.T) {
		t.Parallel()
		b := startWatching(t, lemmy19, onSpam("hold", ""), "posts")
		item := b.publish(doubles.Item{Author: b.addLocalAccount("user", doubles.Account{}), Text: spam})
		b.waitUntil("the removal", func() bool { return item.Removed })
		b.run("held", "release", b.lastDecision().ID)
		b.waitForPolls()
		b.expectNow("it is back", item.Visible)
	})
	t.Run("what cannot be removed is reported", func(t *testing.T) {
		t.Parallel()
		b := startWatching(t, "Mastodon", spamRule, "posts")
		item := b.publish(doubles.Item{Author: b.addLocalAccount("user", doubles.Account{}), Text: spam})
		b.waitUntil("the report", func() bool { return len(b.db.Reports) == 1 && b.db.Reports[0].Item == item })
	})
	t.Run("a local ban on Misskey needs the opt-in", func(t *testing.T) {
		t.Parallel()
		b := startWatching(t, "Misskey", onSpam("ban", ""), "posts")
		b.publish(doubles.Item{Author: b.addLocalAccount("user", doubles.Account{}), Text: spam})
		b.waitForPolls()
		contains(t, b.run("actions", "--state", "failed"), "allow_irreversible")
		b.expectNow("nothing was changed", func() bool { return len(b.db.Writes) == 0 })
	})
	t.Run("observe mode changes nothing", func(t *testing.T) {
		t.Parallel()
		b := startWatching(t, lemmy19, "mode = 'observe'\n"+onSpam("drop ban", ""), "posts")
		b.publish(doubles.Item{Author: b.addLocalAccount("user", doubles.Account{}), Text: spam})
		b.waitForPolls()
		contains(t, b.run("log"), "would drop")
		b.expectNow("nothing was changed", func() bool { return len(b.db.Writes) == 0 })
	})
}

func TestABacklogIsNoFlood(t *testing.T) {
	t.Parallel()
	b := startWatching(t, lemmy19, "[[rule]]\nname = 'flood'\nwhen.history = { within = '1m', count = '>= 4' }\nthen = ['ban']\n",
		"posts", "comments")
	b.stop()
	steady, flooder := b.addLocalAccount("steady", doubles.Account{}), b.addLocalAccount("flooder", doubles.Account{})
	for i := range 6 {
		start := time.Now().Add(-30 * time.Minute)
		post := b.publish(doubles.Item{Author: steady, Text: "post", Published: start.Add(time.Duration(i) * 3 * time.Minute)})
		b.publish(doubles.Item{Author: steady, Text: "comment", Parent: post, Published: post.Published.Add(time.Minute)})
		b.publish(doubles.Item{Author: flooder, Text: "post", Published: start.Add(20*time.Minute + time.Duration(i)*time.Second)})
	}
	b.start()
	b.waitUntil("the flooder's ban", func() bool { return flooder.Banned })
	b.waitForPolls()
	b.expectNow("the steady writer is spared", func() bool { return !steady.Banned })
}

func TestWebhooks(t *testing.T) {
	t.Parallel()
	const secret = "a-long-enough-secret"
	for driver, setup := range map[string]string{lemmy19: secret, "Mastodon": "status.created"} {
		t.Run(driver, func(t *testing.T) {
			t.Parallel()
			b := startBackendWorld(t, driver, "[[rule]]\nname = 'mail'\non = ['signup']\nwhen.author.email = 'tempmail'\nthen = ['ban']\n"+
				onSpam("strike", "")+"[watch]\nevery = '1h'\nwebhook_secret = '"+secret+"'\n")
			b.waitForFeeds("posts", "sign-ups")
			contains(t, b.run("webhook", "--url", "http://gate.test:8481"), "http://gate.test:8481/webhook", setup)
			all := allDoubles()
			hook := func(about doubles.Record, key string) int {
				var header http.Header
				var body []byte
				b.withDB(func() {
					header, body = all[slices.IndexFunc(all, func(d doubles.Double) bool {
						return d.Driver == driver
					})].Hook(b.db, about, key)
				})
				req := must(http.NewRequestWithContext(t.Context(), http.MethodPost, "http://gate.test/webhook", bytes.NewReader(body)))
				req.Header = header
				resp, err := b.adminClient().Do(req)
				must(0, err)
				defer resp.Body.Close()
				return resp.StatusCode
			}
			spammer := b.addLocalAccount("spammer", doubles.Account{Email: "x@tempmail.example"})
			item := b.publish(doubles.Item{Author: b.addLocalAccount("user", doubles.Account{}), Text: spam})
			if status := hook(spammer, "another-secret"); status != http.StatusUnauthorized || len(b.decisions()) > 0 {
				t.Fatalf("a forged hook got %d", status)
			}
			for _, about := range []doubles.Record{spammer, item, item} {
				if status := hook(about, secret); status != http.StatusNoContent {
					t.Errorf("a hook got %d", status)
				}
			}
			b.stop()
			b.start() // which polls
			b.expectSettled("ban done, strike done")
			b.expectNow("the ban", func() bool { return spammer.Banned })
			if len(b.decisions()) != 2 || strings.Contains(b.log.String(), secret) {
				t.Errorf("%s\n%s", b.run("log"), b.log)
			}
		})
	}
}
