package e2e

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"regexp"
	"strings"
	"testing"
	"time"

	"fedigate/internal/testing/doubles"
)

// address returns where the server's API listens.
func (b *backendWorld) address() string {
	return regexp.MustCompile(`http://[\d.:]+`).FindString(b.table)
}

func TestOnlyStaffPardonByRestoring(t *testing.T) {
	t.Parallel()
	b := startWatching(t, lemmy19, recipe(t, "A word blacklist, with strikes"), "posts", "restorations")
	user := b.addLocalAccount("user", doubles.Account{})
	_, stranger := b.addRemoteAccount("moderator@evil.test", doubles.Account{Stored: true})
	items := []*doubles.Item{
		b.publish(doubles.Item{Author: user, Text: "grommet"}), b.publish(doubles.Item{Author: user, Text: "frobnicate"}),
	}
	b.waitUntil("the removals", func() bool { return items[0].Removed && items[1].Removed })
	b.waitForActions()
	b.withDB(func() {
		b.db.Restore(items[0], user)
		b.db.Restore(items[1], stranger)
	})
	b.waitForPolls()
	contains(t, b.run("mod", "strikes", "user"), "2 active")
	contains(t, b.log.String(), "not by your staff")
}

func TestOneBadEntryDoesNotHoldUpItsFeed(t *testing.T) {
	t.Parallel()
	b := newBackendWorld(t, lemmy19, "")
	user := b.addLocalAccount("user", doubles.Account{})
	bad, good := b.publish(doubles.Item{Author: user, Removed: true}), b.publish(doubles.Item{Author: user, Removed: true})
	address := b.address()
	api := httputil.NewSingleHostReverseProxy(must(url.Parse(address)))
	front := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/api/v3/post" && r.URL.Query().Get("id") == fmt.Sprint(bad.ID) {
			w.WriteHeader(http.StatusInternalServerError)
			return
		}
		api.ServeHTTP(w, r)
	}))
	t.Cleanup(front.Close)
	b.configure("[restored]\nmessage = 'Back: {item}'\n" + watching + strings.Replace(b.table, address, front.URL, 1))
	b.start()
	b.waitForFeeds("restorations")
	b.withDB(func() {
		b.db.Restore(bad, b.db.Human)
		b.db.Restore(good, b.db.Human)
	})
	b.waitUntil("the next restoration", func() bool { return fmt.Sprint(b.messagesTo(user)) == "[Back: "+good.URL+"]" })
	contains(t, b.log.String(), "was passed over")
}

func TestWhatAModeratorLetInIsNotRemoved(t *testing.T) {
	t.Parallel()
	for verdict, command := range map[string][]string{"hold": {"held", "release"}, "drop": {"undo"}} {
		t.Run(verdict, func(t *testing.T) {
			t.Parallel()
			b := startWatching(t, lemmy19, onSpam(verdict, ""), "posts")
			author, account := b.addRemoteAccount("author@a.test", doubles.Account{Stored: true})
			note := author.Note(spam)
			b.expect(dropped, author, author.Activity("Create", note))
			b.run(append(command, b.lastDecision().ID)...)
			admitted := b.addItem(doubles.Item{URL: note.ID(), Author: account, Text: spam + " as the API words it", Stored: true})
			other := b.addItem(doubles.Item{URL: "https://a.test/fetched", Author: account, Text: spam, Stored: true})
			b.waitUntil("the other's removal", func() bool { return other.Removed })
			b.waitForPolls()
			b.expectNow("it stands", admitted.Visible)
		})
	}
}

func TestAReportStaysOpenUnlessItsItemGoes(t *testing.T) {
	t.Parallel()
	b := startWatching(t, lemmy19, recipe(t, "Trusted reporters")+"[enforce]\nremovals_per_hour = 1\n", "reports")
	helper, author := b.addLocalAccount("helper", doubles.Account{}), b.addLocalAccount("author", doubles.Account{})
	report := func(item *doubles.Item) (r *doubles.Report) {
		b.withDB(func() { r = b.db.AddReport(doubles.Report{By: helper, About: item.Author, Item: item, Text: "bad"}) })
		b.waitForPolls()
		return r
	}
	restored := b.publish(doubles.Item{Author: author, Removed: true})
	b.run("mod", "restore", restored.URL)
	for _, c := range []struct {
		name string
		item *doubles.Item
		goes bool
	}{
		{"by staff", b.publish(doubles.Item{Author: b.db.Human}), false},
		{"restored", restored, false},
		{"ordinary", b.publish(doubles.Item{Author: author}), true},
		{"at the breaker", b.publish(doubles.Item{Author: author}), false},
	} {
		r := report(c.item)
		b.expectNow(c.name, func() bool { return r.Resolved == c.goes && c.item.Removed == c.goes })
	}
}

func TestAnApplicationThatIsStoppedIsNotApproved(t *testing.T) {
	t.Parallel()
	const rules = "[[rule]]\nname = 'all'\non = ['signup']\nthen = ['approve']\n[[rule]]\nname = 'but'\non = ['signup']\n" +
		"when.author.answer = 'seo'\nthen = ['%s']\n"
	for driver, verdict := range map[string]string{lemmy19: "hold", "Mastodon": "drop"} { // which may not deny
		t.Run(verdict, func(t *testing.T) {
			t.Parallel()
			b := startWatching(t, driver, fmt.Sprintf(rules, verdict), "sign-ups")
			seller, fine := b.addLocalAccount("seller", doubles.Account{Answer: "seo", Applied: true, Pending: true}),
				b.addLocalAccount("fine", doubles.Account{Answer: "hi", Applied: true, Pending: true})
			b.waitUntil("the approval", func() bool { return !fine.Pending })
			b.waitForPolls()
			b.expectNow("the other waits", func() bool { return seller.Pending })
		})
	}
}

func TestAnUnbanOnTheServerIsNoticed(t *testing.T) {
	t.Parallel()
	b := startWatching(t, lemmy19, onSpam("ban", ""), "posts")
	user := b.addLocalAccount("user", doubles.Account{})
	for range 2 {
		b.publish(doubles.Item{Author: user, Text: spam})
		b.waitUntil("a ban", func() bool { return user.Banned })
		b.waitForPolls()
		b.withDB(func() { user.Banned = false })
	}
	b.run("mod", "ban", "user")
	b.expectSettled("ban done, ban undone, ban undone")
	b.expectNow("the third ban", func() bool { return user.Banned })
}

func TestARestorationOfNothingPardonsNothing(t *testing.T) {
	t.Parallel()
	b := startBackendWorld(t, lemmy19, spamRule+"[watch]\nenabled = false\n")
	item := b.publish(doubles.Item{Author: b.addLocalAccount("user", doubles.Account{}), Text: spam})
	b.refuses(1, "nothing was changed", "mod", "restore", item.URL)
	b.run("scan", item.URL, "--apply")
	b.waitUntil("the removal", func() bool { return item.Removed })
}

func TestAScanRenewsNothingThatWasUndone(t *testing.T) {
	t.Parallel()
	b := startBackendWorld(t, lemmy19, onSpam("ban", "")+"[watch]\nenabled = false\n")
	user := b.addLocalAccount("user", doubles.Account{})
	b.publish(doubles.Item{Author: user, Text: spam, Edited: time.Now()})
	b.run("scan", "--user", "user", "--apply")
	b.expectSettled("ban done")
	b.run("undo", b.lastDecision().ID)
	b.configure(onSpam("ban label", "label.name = 'x'") + b.table)
	b.reload()
	b.run("scan", "--user", "user", "--apply")
	b.expectSettled("ban undone, label done")
}

func TestEditsThatAreFoundTogetherAreNoFlood(t *testing.T) {
	t.Parallel()
	b := newBackendWorld(t, lemmy19, "[[rule]]\nname = 'flood'\nwhen.history = { within = '1s', count = '>= 3' }\nthen = ['ban']\n"+
		onSpam("label", "label.name = 'x'")+watching)
	b.start()
	b.waitForFeeds("posts")
	user := b.addLocalAccount("user", doubles.Account{})
	var posts []*doubles.Item
	for range 4 {
		posts = append(posts, b.publish(doubles.Item{Author: user, Text: "draft", Published: time.Now().Add(-3 * time.Hour)}))
	}
	b.waitForPolls()
	b.withDB(func() {
		for i, post := range posts {
			post.Text, post.Edited = spam, time.Now().Add(time.Duration(i-5)*5*time.Minute)
		}
	})
	eventually(t, "the edits to be judged", func() bool { return len(b.decisions()) == len(posts) })
	b.expectSettled("label done")
}

func TestARemovalWaitsForAnUnknownExemption(t *testing.T) {
	t.Parallel()
	b := startWatching(t, lemmy19, onSpam("drop", "unless.carrier.host = 'friends.test'"), "posts")
	_, account := b.addRemoteAccount("remote@a.test", doubles.Account{Stored: true})
	item := b.addItem(doubles.Item{URL: "https://a.test/fetched", Author: account, Text: spam, Stored: true})
	eventually(t, "the removal to wait", func() bool { return strings.Contains(b.run("actions"), "unknown whether the author is exempt") })
	b.expectNow("it stands", item.Visible)
}
