package e2e

import (
	"fmt"
	"slices"
	"testing"

	"fedigate/internal/testing/doubles"
)

// Misskey allows one deletion a second, and counts those that it refuses.
func TestTenRemovalsOnMisskeyAllGoThrough(t *testing.T) {
	t.Parallel()
	b := newBackendWorld(t, "Misskey", "")
	b.db.DefaultLimits = true
	b.configure(onSpam("remove", "") + b.table + "allow_irreversible = true")
	b.start()
	spammer, account := b.addRemoteAccount("spammer@a.test", doubles.Account{Stored: true})
	var notes []*doubles.Item
	for i := range 10 {
		note := spammer.Note(fmt.Sprint("blogspam ", i))
		notes = append(notes, b.addItem(doubles.Item{URL: note.ID(), Author: account, Stored: true}))
		b.expect(forwarded, spammer, spammer.Activity("Create", note))
	}
	for left := len(notes) - 1; left >= 0; left-- {
		b.waitUntil(fmt.Sprint("at most ", left, " notes to be left"), func() bool {
			return len(slices.DeleteFunc(slices.Clone(notes), func(n *doubles.Item) bool { return !n.Visible() })) <= left
		})
	}
	b.expectNow("no request was refused", func() bool { return len(b.db.Refused) == 0 })
}
