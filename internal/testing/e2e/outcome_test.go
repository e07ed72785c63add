package e2e

import (
	"strings"
	"testing"

	"fedigate/internal/record/journal"
	"fedigate/internal/testing/doubles"
)

func TestAFetchedPostThatCannotBeRemovedIsReported(t *testing.T) {
	t.Parallel()
	for _, driver := range []string{"Misskey", "Mastodon", goToSocial} {
		t.Run(driver, func(t *testing.T) {
			t.Parallel()
			b := startWatching(t, driver, onSpam("drop notify", "")+"[[notify]]\ntype = 'log'\n", "posts")
			a, account := b.addRemoteAccount("remote@a.test", doubles.Account{Stored: true})
			item := b.addItem(doubles.Item{URL: b.remote.Publish(a.Note(spam)).ID(), Author: account, Text: spam, Stored: true})
			b.waitUntil("the report", func() bool { return len(b.db.Reports) == 1 })
			b.expectSettled("report done")
			b.expectNow("it is still up", item.Visible)

			decision := b.lastDecision()
			if decision.Outcome != journal.Reported {
				t.Errorf("the outcome is %q", decision.Outcome)
			}
			contains(t, b.run("log"), "reported")
			notInPage(t, b.run("log"), "drop")
			notInPage(t, b.log.String(), "msg=drop")
			contains(t, b.run("explain", decision.ID), "already on the server: reported")
			contains(t, b.loggedIn("mod").read("/log/"+decision.ID), "Reported, not removed")
			eventually(t, "the alert", func() bool { return strings.Contains(b.log.String(), "on your server: reported") })
		})
	}
}

func TestAScanActsOnWhatWasJudgedBefore(t *testing.T) {
	t.Parallel()
	scan := func(b *backendWorld, wants ...string) {
		b.t.Helper()
		stdout, stderr, code := b.try("scan", "--user", "user", "--apply")
		contains(b.t, stdout+stderr, wants...)
		if code != 0 || strings.Contains(stdout, "would") {
			b.t.Errorf("exit %d: %s%s", code, stdout, stderr)
		}
	}
	t.Run("once removing is allowed", func(t *testing.T) {
		t.Parallel()
		b := startBackendWorld(t, "Misskey", spamRule+noWatching)
		item := b.publish(doubles.Item{Author: b.addLocalAccount("user", doubles.Account{}), Text: spam})
		scan(b, "Actions: 1 report done.")
		scan(b, "drop (reported)", "No new action")
		b.configure(spamRule + noWatching + b.table + optIn)
		b.reload()
		scan(b, "Actions: 1 remove done.")
		b.expectNow("it is gone", func() bool { return !item.Visible() })
		contains(t, b.run("log"), "removed")
	})
	t.Run("once its author is no longer protected", func(t *testing.T) {
		t.Parallel()
		b := startBackendWorld(t, lemmy19, spamRule+noWatching+"[enforce]\nprotect = ['user@home.test']\n")
		item := b.publish(doubles.Item{Author: b.addLocalAccount("user", doubles.Account{}), Text: spam})
		scan(b, "drop (not removed)", "1 remove skipped")
		b.configure(spamRule + noWatching + b.table)
		b.reload()
		scan(b, "1 remove done")
		b.expectNow("it is removed", func() bool { return item.Removed })
	})
}
