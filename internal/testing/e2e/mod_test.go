package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"fedigate/internal/record/journal"
	"fedigate/internal/testing/doubles"
	"fedigate/internal/testing/testkit"
)

const spamReason = "[reason.spam]\ntext = 'Spam'\nmessage = '{item} was spam. Strikes: {strikes}.'\n"

// refuses runs a command that must end with an exit code and a message.
func (g *gate) refuses(code int, message string, args ...string) {
	g.t.Helper()
	if stdout, stderr, got := g.try(args...); got != code || !strings.Contains(stderr, message) {
		g.t.Errorf("fedigate %s: exit %d, want %d and %q:\n%s%s", strings.Join(args, " "), got, code, message, stdout, stderr)
	}
}

func TestModRemoveAndRestore(t *testing.T) {
	t.Parallel()
	b := startBackendWorld(t, lemmy19, spamReason)
	user := b.addLocalAccount("user", doubles.Account{})
	first, second, third := b.publish(doubles.Item{Author: user, Text: "1"}),
		b.publish(doubles.Item{Author: user, Text: "2"}), b.publish(doubles.Item{Author: user, Text: "3"})
	b.refuses(1, `no [reason.spma]; did you mean "spam"?`, "mod", "remove", first.URL, "--reason", "spma")
	b.refuses(1, "no post, comment or community at", "mod", "remove", "https://a.test/none")
	b.refuses(2, "needs --community", "mod", "community-ban", "user")

	contains(t, b.run("mod", "remove", first.URL, "--reason", "spam"), "Strikes of user: 1 active, 0 expired.")
	b.refuses(1, "has removed it already", "mod", "remove", first.URL, "--reason", "spam")
	contains(t, b.run("mod", "remove", second.URL, "--no-strike"), "1 active")
	b.stop() // the commands work without the gate
	contains(t, b.run("mod", "remove", third.URL, "--reason", "spam"), "2 active")
	b.expectNow("all are removed, and explained", func() bool {
		return first.Removed && second.Removed && third.Removed &&
			slices.Equal(b.messagesTo(user), []string{first.URL + " was spam. Strikes: 1.", third.URL + " was spam. Strikes: 2."})
	})
	b.run("undo", b.lastDecision().ID)
	b.run("mod", "restore", first.URL)
	b.expectNow("two are back", func() bool { return first.Visible() && second.Removed && third.Visible() })
	contains(t, b.run("mod", "strikes", "user"), "0 active")
	contains(t, b.run("mod", "strikes", "user", "--add", "Rude"), "1 active")
	contains(t, b.run("mod", "strikes", "@user@home.test", "--clear"), "0 active")

	b.run("mod", "note", "user", "--add", "first {note}")
	b.run("mod", "note", "user", "--add", "second")
	contains(t, b.run("mod", "note", "user"), "first {note}", "second")
	b.run("mod", "note", "user", "--clear")
	contains(t, b.run("mod", "note", "user"), "There are no notes on user.")

	_, remote := b.addRemoteAccount("remote@a.test", doubles.Account{Stored: true})
	theirs := b.addItem(doubles.Item{URL: "https://a.test/post/1", Author: remote, Stored: true})
	b.run("mod", "remove", theirs.URL)
	b.run("mod", "restore", theirs.URL)
	b.expectNow("a remote post is back", theirs.Visible)
	// Lemmy lets the gate act only against an admin who was appointed after it.
	staffs := b.publish(doubles.Item{Author: b.addLocalAccount("junior", doubles.Account{Admin: true}), Text: "oops"})
	contains(t, b.run("mod", "remove", staffs.URL), "0 active", "Staff and the protected get none")
	b.refuses(1, "the author is staff", "mod", "ban", doubles.HumanName)
}

func TestEachModCommandHasItsReverse(t *testing.T) {
	t.Parallel()
	b := startBackendWorld(t, lemmy19, "")
	user := b.addLocalAccount("user", doubles.Account{})
	post := b.publish(doubles.Item{Author: user, Text: "hello"})
	b.withDB(func() { b.db.Allowed = []string{"a.test"} })
	for _, c := range []struct {
		do, reverse, args string
		inForce           func() bool
	}{
		{"lock", "unlock", post.URL, func() bool { return post.Locked }},
		{"pin", "unpin", post.URL, func() bool { return post.Pinned }},
		{"pin", "unpin", post.URL + " --site", func() bool { return post.PinnedOnSite }},
		{"ban", "unban", "user", func() bool { return user.Banned }},
		{"community-ban", "community-unban", "user --community news", func() bool { return len(user.CommunityBans) > 0 }},
		{"appoint", "dismiss", "user --community " + doubles.CommunityURL, func() bool {
			return slices.Contains(b.db.Communities[0].Moderators, user)
		}},
		{"appoint", "dismiss", user.URL + " --admin", func() bool { return user.Admin }},
		{"defederate", "refederate", "evil.test", func() bool { return len(b.db.Blocks) > 0 }},
		{"allow-host", "disallow-host", "new.test", func() bool { return len(b.db.Allowed) == 2 }},
	} {
		step := func(command string, want bool) {
			t.Helper()
			b.run(append([]string{"mod", command}, strings.Fields(c.args)...)...)
			b.expectNow(command+" "+c.args, func() bool { return c.inForce() == want })
		}
		step(c.do, true)
		b.run("undo", b.lastDecision().ID)
		b.expectNow("undo of "+c.do, func() bool { return !c.inForce() })
		step(c.do, true)
		step(c.reverse, false)
	}

	// What a moderator did on the server can be reversed too, and that undone.
	b.withDB(func() { user.Banned = true })
	b.run("mod", "unban", "user")
	b.expectNow("the moderator's ban is lifted", func() bool { return !user.Banned })
	b.run("undo", b.lastDecision().ID)
	b.expectNow("and is back", func() bool { return user.Banned })

	b.refuses(1, "nothing was changed", "mod", "unlock", post.URL)
	b.refuses(1, "has no post, comment, community or account", "mod", "purge", b.actor("unmet@a.test").ID, "--yes")
}

// asModerator makes a call as another admin would, past the gate's ledger.
func (b *backendWorld) asModerator(path, body string) {
	req := must(http.NewRequestWithContext(b.t.Context(), http.MethodPost, b.address()+path, strings.NewReader(body)))
	req.Header = http.Header{"Authorization": {"Bearer " + doubles.HumanToken}, "Content-Type": {"application/json"}}
	b.do(req)
}

func TestUndoingAnUnbanKeepsTheTerm(t *testing.T) {
	t.Parallel()
	b := startBackendWorld(t, lemmy19, "")
	user, until := b.addLocalAccount("user", doubles.Account{}), time.Now().Add(72*time.Hour).Truncate(time.Second)
	ban := fmt.Sprintf(`"person_id": %d, "ban": true, "expires": %d`, user.ID, until.Unix())

	b.asModerator("/api/v3/user/ban", "{"+ban+"}")
	b.run("mod", "unban", "user")
	b.expectNow("the ban is lifted", func() bool { return !user.Banned })
	b.run("undo", b.lastDecision().ID)
	b.expectNow("it is back, with its end", func() bool { return user.Banned && user.BannedUntil.Equal(until) })

	b.asModerator("/api/v3/community/ban_user", fmt.Sprintf(`{%s, "community_id": %d}`, ban, b.db.Communities[0].ID))
	b.run("mod", "community-unban", "user", "--community", "news")
	b.run("undo", b.lastDecision().ID)
	b.expectNow("the community ban is back", func() bool { return len(user.CommunityBans) == 1 })
	b.run("mod", "community-unban", "user", "--community", "news") // which reads its end afresh
	if got := b.actions()[0].Call.Until; !got.Equal(until) {
		t.Errorf("it ended at %v, want %v", got, until)
	}
}

func TestAReverseCommandPrevailsOverAModerator(t *testing.T) {
	t.Parallel()
	b := startBackendWorld(t, lemmy19, "")
	user := b.addLocalAccount("user", doubles.Account{})
	b.run("mod", "ban", "user", "--duration", "1d")
	b.asModerator("/api/v3/user/ban", fmt.Sprintf(`{"person_id": %d, "ban": true}`, user.ID))
	b.expectNow("a moderator has made it permanent", func() bool { return user.Banned && user.BannedUntil.IsZero() })
	b.run("mod", "unban", "user")
	b.expectNow("the ban is lifted, whoever gave it", func() bool { return !user.Banned })
}

func TestLeavingMastodonsAllowlistAsksFirst(t *testing.T) {
	t.Parallel()
	b := startBackendWorld(t, "Mastodon", "")
	b.withDB(func() { b.db.Allowed = []string{"a.test", "b.test"} })
	b.refuses(1, "deletes that server's accounts", "mod", "disallow-host", "a.test")
	b.expectNow("it stays", func() bool { return len(b.db.Allowed) == 2 })
	b.run("mod", "disallow-host", "a.test", "--yes")
	b.expectNow("it is gone", func() bool { return len(b.db.Allowed) == 1 })
}

func TestAnUndoDestroysNothing(t *testing.T) {
	t.Parallel()
	allowing := func(b *backendWorld) { b.db.Allowed = []string{"a.test"} }
	blocking := func(b *backendWorld) { b.db.Blocks = []*doubles.Block{{ID: b.db.NextID(), Domain: "b.test"}} }
	for _, c := range []struct {
		driver, command, target, instead string
		before                           func(*backendWorld)
	}{
		{"Mastodon", "allow-host", "b.test", "disallow-host", allowing},
		{"GoToSocial", "allow-host", "b.test", "disallow-host", allowing},
		{"Mastodon", "refederate", "b.test", "defederate", blocking},
		{"GoToSocial", "refederate", "b.test", "defederate", blocking},
		{"Misskey", "unban", "user", "ban", func(b *backendWorld) {
			b.db.AddAccount(doubles.Account{
				URL: "https://home.test/u/user", Name: "user", Host: doubles.Domain, Stored: true, Banned: true,
			})
		}},
	} {
		t.Run(c.driver+" "+c.command, func(t *testing.T) {
			b := newBackendWorld(t, c.driver, "")
			c.before(b)
			b.start()
			b.run("mod", c.command, c.target)
			b.refuses(1, "`fedigate mod "+c.instead+" ", "undo", b.lastDecision().ID)
			b.expectSettled(strings.ReplaceAll(c.command, "-", "_") + " done")
			b.expectNow("only the command reached the server", func() bool { return len(b.db.Writes) == 1 })
			b.run("mod", c.instead, c.target, "--yes")
			b.expectNow("a yes lets it through", func() bool { return len(b.db.Writes) == 2 })
		})
	}
}

func TestUnbanOfAServerUndoesOnlyPenalties(t *testing.T) {
	t.Parallel()
	b := startBackendWorld(t, lemmy19, "")
	b.withDB(func() { b.db.Blocks = []*doubles.Block{{ID: b.db.NextID(), Domain: "a.test"}} })
	b.run("mod", "refederate", "a.test")
	b.run("mod", "allow-host", "a.test")
	b.refuses(1, "the gate has no ban on", "unban", "a.test")
	b.expectSettled("allow_host done, refederate done")
}

func TestAllowingADefederatedServerOnGoToSocial(t *testing.T) {
	t.Parallel()
	b := startBackendWorld(t, "GoToSocial", "")
	b.run("mod", "defederate", "a.test", "--yes")
	b.run("mod", "allow-host", "a.test")
	b.expectSettled("allow_host done, defederate undone")
}

func TestAnAllowedServerIsNotDefederated(t *testing.T) {
	t.Parallel()
	w := startWorld(t, onSpam("drop defederate", ""))
	spammer, neighbour := w.actor("spammer@a.test"), w.actor("neighbour@a.test")
	w.expect(dropped, spammer, post(spammer, spam))
	w.expect(dropped, neighbour, post(neighbour, "hello"))
	w.run("mod", "allow-host", "a.test")
	w.expect(dropped, spammer, post(spammer, spam))
	w.expect(forwarded, neighbour, post(neighbour, "hello"))
	contains(t, w.run("actions"), "a moderator has allowed that server")
	w.run("mod", "defederate", "https://a.test/about")
	w.expect(dropped, neighbour, post(neighbour, "hello"))
	w.run("mod", "refederate", "a.test")
	w.expect(forwarded, neighbour, post(neighbour, "hello"))
	w.refuses(1, "it would hit this server", "mod", "defederate", ownDomain)
	w.refuses(1, "needs a [backend]", "mod", "lock", "https://a.test/1")

	w.configure(onSpam("appoint", ""))
	w.refuses(1, "only a moderator can \"appoint\"", "check")
}

func TestWhatCannotBeUndoneAsksFirst(t *testing.T) {
	t.Parallel()
	b := startBackendWorld(t, lemmy19, "")
	user := b.addLocalAccount("user", doubles.Account{})
	item := b.publish(doubles.Item{Author: user, Text: "hello"})
	b.refuses(1, "Your server cannot undo this. Really purge", "mod", "purge", item.URL)
	b.expectNow("without a yes it stands", item.Visible)
	waiting, asked := b.command("mod", "purge", item.URL), &output{}
	waiting.Stderr = asked
	defer must(waiting.StdinPipe()).Close()
	must(0, waiting.Start())
	eventually(t, "the question", func() bool { return strings.Contains(asked.String(), "[y/N]") })
	must(0, waiting.Process.Signal(os.Interrupt))
	eventually(t, "Ctrl-C to be a no", func() bool { return strings.Contains(asked.String(), "nothing was done") })
	if waiting.Wait() == nil {
		t.Error("an interrupted command reports success")
	}
	cmd := b.command("mod", "purge", item.URL)
	cmd.Stdin = strings.NewReader("y\n")
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	b.run("mod", "purge", "user", "--yes")
	b.expectNow("both are gone", func() bool { return item.Purged && user.Purged })
}

func TestMop(t *testing.T) {
	t.Parallel()
	b := startBackendWorld(t, "Lemmy 1.0", "")
	user := b.addLocalAccount("user", doubles.Account{})
	post := b.publish(doubles.Item{Author: user, Text: "post"})
	top, beside := b.publish(doubles.Item{Author: user, Parent: post}), b.publish(doubles.Item{Author: user, Parent: post})
	warning := b.publish(doubles.Item{Author: b.addLocalAccount("junior", doubles.Account{Admin: true}), Parent: top, Distinguished: true})
	thread := []*doubles.Item{top}
	for range 60 {
		thread = append(thread, b.publish(doubles.Item{Author: user, Parent: thread[len(thread)/2]}))
	}
	all := func(is func(*doubles.Item) bool) bool {
		return !slices.ContainsFunc(thread, func(i *doubles.Item) bool { return !is(i) })
	}

	contains(t, b.run("mod", "mop", top.URL, "--skip-distinguished"), "61 of 62 comments.")
	b.expectNow("only the thread is removed", func() bool {
		return all(func(i *doubles.Item) bool { return i.Removed }) && warning.Visible() && beside.Visible()
	})
	b.run("undo", b.lastDecision().ID)
	b.expectNow("it is back", func() bool { return all((*doubles.Item).Visible) })
	b.run("mod", "mop", top.URL, "--lock")
	b.expectNow("it is locked", func() bool { return all(func(i *doubles.Item) bool { return i.Locked }) && !beside.Locked })
	b.run("mod", "mop", post.URL)
	b.expectNow("all comments are removed", func() bool { return top.Removed && beside.Removed && warning.Removed && post.Visible() })
}

func TestScan(t *testing.T) {
	t.Parallel()
	picture := must(os.ReadFile(filepath.Join(testkit.Root(t), "internal", "match", "imagehash", "testdata", "imagehash", "scene.png")))
	b := newBackendWorld(t, lemmy19, spamRule+"[[rule]]\nname = 'picture'\nwhen.image.like = { file = 'scene.png' }\nthen = ['drop']\n")
	b.write("scene.png", string(picture))
	user, other := b.addLocalAccount("user", doubles.Account{}), b.addLocalAccount("other", doubles.Account{})
	old := b.publish(doubles.Item{Author: other, Text: spam, Published: time.Now().Add(-48 * time.Hour)})
	var spams, fine []*doubles.Item
	for i := range 60 {
		spams, fine = append(spams, b.publish(doubles.Item{Author: user, Text: spam})),
			append(fine, b.publish(doubles.Item{Author: other, Text: fmt.Sprint(i)}))
	}
	spams = append(spams, b.publish(doubles.Item{Author: other, Text: spam, Parent: fine[0]}))
	asked, release := make(chan struct{}, 10), make(chan struct{})
	b.remote.Handle("https://pictures.test/a.png", func(w http.ResponseWriter, _ *http.Request) {
		asked <- struct{}{}
		<-release
		_, _ = w.Write(picture)
	})
	pictured := b.publish(doubles.Item{Author: other, Text: "look", Link: "https://pictures.test/a.png"})
	b.start()

	b.refuses(2, "give one of", "scan")
	b.refuses(1, "knows no account", "scan", "--user", "nobody")
	contains(t, b.run("scan", fine[0].URL), "would drop", spams[60].URL, "spam-site")
	var matches []journal.Record
	must(0, json.Unmarshal([]byte(b.run("scan", "--user", "user", "--json")), &matches))
	if len(matches) != 60 || len(b.decisions()) > 0 {
		t.Errorf("a preview found %d, and logged %d", len(matches), len(b.decisions()))
	}
	b.expectNow("a preview changes nothing", func() bool { return len(b.db.Writes) == 0 })

	// The gate dies while a scan waits for a picture.
	cmd := b.command("scan", "--since", "1d", "--apply")
	must(0, cmd.Start())
	<-asked
	b.signal(syscall.SIGKILL)
	close(release)
	if cmd.Wait() == nil {
		t.Fatal("the scan did not notice")
	}
	b.start()
	_, stderr, code := b.try("scan", "--since", "1d", "--apply")
	contains(t, stderr, "Resuming", "Matches: 62.")
	if code != 0 {
		t.Errorf("exit %d", code)
	}
	b.waitForActions()
	b.expectNow("exactly the recent matches are removed", func() bool {
		return !slices.ContainsFunc(append(spams, pictured), (*doubles.Item).Visible) &&
			old.Visible() && !slices.ContainsFunc(fine, func(i *doubles.Item) bool { return i.Removed })
	})
}
