package e2e

import (
	"strings"
	"testing"
	"time"

	"fedigate/internal/testing/doubles"
)

const (
	goToSocial = "GoToSocial"
	optIn      = "allow_irreversible = true\n"
	noWatching = "[watch]\nenabled = false\n"
)

// startOptedIn starts a gate whose rules may do what cannot be undone.
func startOptedIn(t testing.TB, driver, config string) *backendWorld {
	b := newBackendWorld(t, driver, "")
	b.configure(config + b.table + optIn)
	b.start()
	return b
}

func (b *backendWorld) untouched() {
	b.t.Helper()
	b.expectNow("nothing was sent to the server", func() bool { return len(b.db.Writes) == 0 })
}

func TestATimedBanThatTheServerCannotLiftStaysAtTheGate(t *testing.T) {
	t.Parallel()
	// Mastodon deletes a suspended account's data after 30 days.
	for driver, term := range map[string]string{goToSocial: "1d", "Mastodon": "30d"} {
		t.Run(driver, func(t *testing.T) {
			t.Parallel()
			b := startOptedIn(t, driver, onSpam("drop ban", "ban.duration = '"+term+"'")+
				"[[rule]]\nname = 'rude'\nwhen.text = 'rude'\nthen = ['drop', 'strike']\n"+
				"[strikes]\nladder = [{ count = 1, ban = '"+term+"' }]\n")
			_, warnings, _ := b.try("check")
			contains(t, warnings, `"ban" will work at the gate only`, "the ladder's ban of")
			console := b.loggedIn("mod")
			for name, ban := range map[string]func(a *actor){
				"rule":    func(a *actor) { b.expect(dropped, a, post(a, spam)) },
				"ladder":  func(a *actor) { b.expect(dropped, a, post(a, "rude")) },
				"command": func(a *actor) { contains(t, b.run("ban", a.ID, term, "--yes"), "at the gate only") },
				"mod":     func(a *actor) { contains(t, b.run("mod", "ban", a.ID, "--duration", term), "at the gate only") },
				"console": func(a *actor) {
					contains(t, console.press("/ban", "who", a.ID, "term", term), "Done, at the gate only")
				},
			} {
				a, _ := b.addRemoteAccount(name+"@a.test", doubles.Account{Stored: true})
				ban(a)
				b.waitForActions()
				b.expect(dropped, a, post(a, "hello"))
				contains(t, console.read(authorPage(a)), "Stopped at the gate only", "cannot lift it")
				b.run("mod", "unban", a.ID)
				b.expect(forwarded, a, post(a, "hello"))
			}
			b.refuses(1, "leave out --remove-all", "mod", "ban", "rule@a.test", "--duration", term, "--remove-all", "--yes")
			b.untouched()
		})
	}
}

func TestATimedBlockStaysAtTheGateAndLeavesTheAllowlist(t *testing.T) {
	t.Parallel()
	for _, driver := range []string{goToSocial, "Mastodon"} {
		b := startOptedIn(t, driver, "")
		b.withDB(func() { b.db.Allowed = []string{"b.test"} })
		b.run("mod", "allow-host", "a.test")
		contains(t, b.run("mod", "defederate", "a.test", "--duration", "1d"), "at the gate only")
		a := b.actor("alice@a.test")
		b.expect(dropped, a, post(a, "hello"))
		b.expectNow("only the allowlist was written to", func() bool { return len(b.db.Writes) == 1 && len(b.db.Allowed) == 2 })
	}
}

func TestALongerBanAtTheGateLetsTheServersBanEnd(t *testing.T) {
	t.Parallel()
	b := startBackendWorld(t, "Mastodon", "")
	a, account := b.addRemoteAccount("alice@a.test", doubles.Account{Stored: true})
	b.run("ban", a.ID, "5s")
	b.run("ban", a.ID, "60d")
	b.waitUntil("a suspension, and its end", func() bool { return len(b.db.Writes) == 2 && !account.Banned })
	b.expect(dropped, a, post(a, "hello"))
}

func TestTheGateDoesNotPretendToBanYourOwnUsers(t *testing.T) {
	t.Parallel()
	for _, driver := range []string{goToSocial, "Misskey", "Sharkey"} {
		t.Run(driver, func(t *testing.T) {
			t.Parallel()
			b := startOptedIn(t, driver, onSpam("ban", "ban.duration = '1d'")+watching)
			b.waitForFeeds("posts")
			user := b.addLocalAccount("user", doubles.Account{})
			b.refuses(1, "the gate cannot stop your own users", "mod", "ban", "user", "--duration", "1d", "--yes")
			b.refuses(1, "the gate cannot stop your own users", "mod", "ban", "user", "--gate-only")
			b.publish(doubles.Item{Author: user, Text: spam})
			b.waitForPolls()
			b.expectSettled("ban failed")
			page := b.loggedIn("mod").read(authorPage(&actor{ID: b.actions()[0].Author}))
			contains(t, page, "Not banned", "the gate cannot stop your own users")
			notInPage(t, page, "Banned")
			b.untouched()
			b.run("mod", "ban", "user", "--yes")
			b.expectNow("a ban for ever works", func() bool { return user.Banned })
		})
	}
}

func TestAFinalBanAsksWhateverTheOptInSays(t *testing.T) {
	t.Parallel()
	for _, table := range []string{"", optIn} {
		b := newBackendWorld(t, goToSocial, "")
		b.configure(b.table + table)
		b.start()
		a, first := b.addRemoteAccount("first@a.test", doubles.Account{Stored: true})
		other, second := b.addRemoteAccount("second@a.test", doubles.Account{Stored: true})
		console := b.loggedIn("mod")
		contains(t, console.press("/ban", "who", a.ID, "term", "permanent"), "cannot undo this", "deletes the account", "At the gate only")
		contains(t, console.press("/commands/defederate", "target", "b.test"), "cannot undo this", "At the gate only")
		b.refuses(1, "--gate-only changes nothing on your server", "mod", "ban", a.ID)
		b.expect(forwarded, a, post(a, "hello"))

		// A script goes on working, and its input is not taken for an answer.
		script := b.command("ban", a.ID)
		script.Stdin = strings.NewReader("y\n")
		contains(t, string(must(script.CombinedOutput())), "at the gate only", "--yes")
		contains(t, console.press("/ban", "who", other.ID, "term", "permanent", "gate-only", "yes"), "Done, at the gate only")
		b.run("mod", "defederate", "b.test", "--gate-only")
		for _, stopped := range []*actor{a, other, b.actor("third@b.test")} {
			b.expect(dropped, stopped, post(stopped, "hello"))
		}
		b.untouched()

		b.run("ban", a.ID, "--yes")
		console.press("/ban", "who", other.ID, "term", "permanent", "confirmed", "yes")
		b.waitUntil("both bans", func() bool { return first.Banned && second.Banned })
	}
}

func TestABanThatNobodyConfirmedDestroysNothing(t *testing.T) {
	t.Parallel()
	b := newBackendWorld(t, goToSocial, "")
	b.configure(noWatching + "[strikes]\nladder = [{ count = 1, ban = 'permanent' }]\n" + b.table + optIn)
	b.down.Store(true) // so the gate cannot know that it should ask
	b.start()
	a, _ := b.addRemoteAccount("first@a.test", doubles.Account{Stored: true})
	other, _ := b.addRemoteAccount("second@a.test", doubles.Account{Stored: true})
	b.run("ban", a.ID)
	b.down.Store(false)
	b.expectSettled("ban done")
	contains(t, b.run("mod", "strikes", other.ID, "--add", "Rude", "--yes"), "at the gate only", "needs a moderator's yes")
	b.untouched()
}

func TestApprovingWhatIsFinalAsks(t *testing.T) {
	t.Parallel()
	b := startOptedIn(t, goToSocial, onSpam("drop ban", "")+"[enforce]\nbans_per_hour = 0\n")
	a, account := b.addRemoteAccount("spammer@a.test", doubles.Account{Stored: true})
	b.expect(dropped, a, post(a, spam))
	b.expectSettled("ban waiting")
	console, id := b.loggedIn("mod"), b.actions()[0].ID
	contains(t, console.press("/actions/approve", "id", id), "cannot undo this")
	second := console.submit("/actions/approve", "rule", "spam", "confirmed", "yes")
	contains(t, second, "cannot undo this")
	b.untouched()
	console.press("/actions/approve", "rule", "spam", "confirmed", "yes", "warned", hiddenField(t, second, "warned"))
	b.waitUntil("the ban", func() bool { return account.Banned })
}

func TestAFailedBanSaysWhatHolds(t *testing.T) {
	t.Parallel()
	b := startBackendWorld(t, goToSocial, onSpam("drop ban", ""))
	a, account := b.addRemoteAccount("spammer@a.test", doubles.Account{Stored: true})
	b.expect(dropped, a, post(a, spam))
	b.expectSettled("ban failed")
	contains(t, b.run("actions"), "in force at the gate only")
	b.refuses(1, "in force at the gate only", "actions", "retry", "--all")
	page := b.loggedIn("mod").read(authorPage(a))
	contains(t, page, "Stopped at the gate only", "your server did not follow")
	notInPage(t, page, "Banned", "Failed")
	b.run("mod", "ban", a.ID, "--yes")
	b.expectNow("a moderator can finish it", func() bool { return account.Banned })
}

func TestRemoveAllByHand(t *testing.T) {
	t.Parallel()
	for _, driver := range []string{lemmy19, "Misskey"} {
		b := startBackendWorld(t, driver, noWatching)
		a, account := b.addRemoteAccount("spammer@a.test", doubles.Account{Stored: true})
		item := b.addItem(doubles.Item{URL: a.Note("").ID(), Author: account, Stored: true})
		if driver == "Misskey" {
			b.refuses(1, "its posts are to be removed", "mod", "ban", a.ID, "--remove-all")
			b.untouched()
		}
		contains(t, b.run("mod", "ban", a.ID, "--remove-all", "-y"), "done     ban", "done     remove")
		b.expectNow("the post is gone when the command ends", func() bool { return !item.Visible() })
		quiet, _ := b.addRemoteAccount("quiet@a.test", doubles.Account{Stored: true})
		contains(t, b.run("mod", "ban", quiet.ID, "--remove-all", "-y"), "no posts to remove")
	}
}

func TestARestorationThatFailsKeepsTheStrike(t *testing.T) {
	t.Parallel()
	t.Run("deleted for good", func(t *testing.T) {
		t.Parallel()
		b := startBackendWorld(t, "Misskey", noWatching)
		item := b.publish(doubles.Item{Author: b.addLocalAccount("user", doubles.Account{}), Text: "hello"})
		b.run("mod", "remove", item.URL, "--yes")
		b.refuses(1, "deleted for good", "mod", "restore", b.lastDecision().Item)
		b.expectSettled("remove done, strike done")
	})
	t.Run("until the server answers", func(t *testing.T) {
		t.Parallel()
		b := startBackendWorld(t, lemmy19, noWatching)
		item := b.publish(doubles.Item{Author: b.addLocalAccount("user", doubles.Account{}), Text: "hello"})
		b.run("mod", "remove", item.URL)
		b.down.Store(true)
		b.run("undo", b.lastDecision().ID+"-1") // the removal
		contains(t, b.run("actions", "--state", "done"), "strike")
		b.down.Store(false)
		b.expectSettled("remove undone, strike undone")
	})
}

func TestAnUndoSaysWhatItCouldNotUndo(t *testing.T) {
	t.Parallel()
	b := startBackendWorld(t, lemmy19, spamRule+noWatching)
	a, console := b.actor("spammer@a.test"), b.loggedIn("mod")
	b.expect(dropped, a, post(a, spam))
	id := b.lastDecision().ID
	contains(t, console.read("/log/"+id), "Allow fetching")
	page := console.press("/actions/undo", "id", id, "back", "/log/"+id)
	contains(t, page, "cannot be brought back", "May be fetched")
	notInPage(t, page, "Undone", "Done")
	contains(t, b.run("undo", id), "none was undone", "cannot be brought back")

	locked := b.publish(doubles.Item{Author: b.addLocalAccount("user", doubles.Account{}), Text: "hello", Locked: true})
	b.run("mod", "lock", locked.URL)
	b.refuses(1, "nothing was changed", "undo", b.lastDecision().ID)
	contains(t, console.press("/commands/unpin", "target", locked.URL), "Nothing was changed")
}

func TestAReportThatCannotBeWithdrawnIsNotUndone(t *testing.T) {
	t.Parallel()
	b := startWatching(t, "PieFed", onSpam("report", ""), "posts")
	b.publish(doubles.Item{Author: b.addLocalAccount("user", doubles.Account{}), Text: spam})
	b.waitForPolls()
	b.expectSettled("report done")
	b.refuses(1, "nothing was changed", "undo", b.lastDecision().ID)
	b.expectSettled("report done")
}

func TestBansInARowDoNotAddUpToDeletionOnMastodon(t *testing.T) {
	t.Parallel()
	const justUnder30Days = "2591999s"
	b := startOptedIn(t, "Mastodon", "")
	remote, _ := b.addRemoteAccount("remote@a.test", doubles.Account{Stored: true})
	b.addLocalAccount("local", doubles.Account{})
	b.run("mod", "ban", remote.ID, "--duration", "1d")
	b.run("mod", "ban", "local", "--duration", "1d")
	time.Sleep(time.Second) // the part of the first bans that has been served
	contains(t, b.run("mod", "ban", remote.ID, "--duration", justUnder30Days), "at the gate only", "the ban before it")
	stdout, stderr, _ := b.try("mod", "ban", "local", "--duration", justUnder30Days)
	contains(t, stdout+stderr, "skipped", "the ban before it")
	for _, ban := range b.actions() {
		if ban.Applied != (ban.Duration == 24*time.Hour) {
			t.Errorf("the ban of %s for %s is on the server: %t", ban.Author, ban.Duration, ban.Applied)
		}
	}
}
