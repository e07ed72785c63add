package e2e

import (
	"fmt"
	"net/http/httptest"
	"testing"
	"time"

	"fedigate/internal/testing/doubles"
	"fedigate/internal/testing/doubles/fediseer"
)

func TestSilenceAndHesitate(t *testing.T) {
	t.Parallel()
	seer := fediseer.New(time.Now)
	server := httptest.NewServer(seer)
	defer server.Close()
	b := startBackendWorld(t, "Mastodon", onSpam("drop silence hesitate",
		fmt.Sprintf("[fediseer]\nurl = %q\napi_key = %q", server.URL, fediseer.APIKey)))
	spammer, account := b.addRemoteAccount("spammer@a.test", doubles.Account{Stored: true})
	hesitations := func() int { return len(seer.Given(fediseer.Hesitation, fediseer.Home)) }
	b.expect(dropped, spammer, post(spammer, spam))
	b.expectSettled("hesitate done, silence done")
	b.expectNow("both are in force", func() bool { return account.Silenced && hesitations() == 1 })
	b.run("undo", b.lastDecision().ID)
	b.expectNow("both are undone", func() bool { return !account.Silenced && hesitations() == 0 })
}

func TestPurgeWithTheOptIn(t *testing.T) {
	t.Parallel()
	b := newBackendWorld(t, "Lemmy 0.19", "")
	b.configure(onSpam("purge", "") + b.table + "allow_irreversible = true")
	b.start()
	spammer, account := b.addRemoteAccount("spammer@a.test", doubles.Account{Stored: true})
	note := spammer.Note(spam)
	item := b.addItem(doubles.Item{URL: note.ID(), Author: account, Stored: true})
	b.expect(forwarded, spammer, spammer.Activity("Create", note))
	b.expectSettled("purge done")
	b.expectNow("only the item is purged", func() bool { return item.Purged && !account.Purged })
}

func TestTheLadderBansAndTheGateLiftsIt(t *testing.T) {
	t.Parallel()
	b := startBackendWorld(t, "Mastodon", onSpam("drop strike", "[strikes]\nladder = [{ count = 2, ban = \"5s\" }]"))
	spammer, account := b.addRemoteAccount("spammer@a.test", doubles.Account{Stored: true})
	b.expect(dropped, spammer, post(spammer, spam))
	b.expectSettled("strike done")
	b.expect(dropped, spammer, post(spammer, spam))
	b.waitUntil("a ban, and its lifting", func() bool { return len(b.db.Writes) == 2 && !account.Banned })
	b.expectSettled("ban expired, strike done, strike done")
	b.expect(forwarded, spammer, post(spammer, "hello"))
}
