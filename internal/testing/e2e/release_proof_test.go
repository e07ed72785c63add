package e2e

import (
	"strings"
	"testing"
	"time"

	"fedigate/internal/app/standin"
	"fedigate/internal/backend/drivers"
	"fedigate/internal/moderation/held"
	"fedigate/internal/testing/doubles"
)

// stores has the upstream answer as a software does, and store an item when it processes a delivery of it.
func (b *backendWorld) stores(software string, item *doubles.Item) {
	b.upstream.ActAs(software, func(a standin.Arrival) bool {
		b.withDB(func() { item.Stored = item.Stored || strings.Contains(string(a.Body), item.URL) })
		return true
	})
}

func (w *world) state(id string) held.State {
	w.t.Helper()
	for _, it := range append(w.queue(), w.queue("--settled")...) {
		if it.ID == id {
			return it.State
		}
	}
	return ""
}

func TestAPostThatTheServerThrowsAwayStaysHeld(t *testing.T) {
	t.Parallel()
	for _, driver := range drivers.Drivers() {
		t.Run(driver.Name, func(t *testing.T) {
			t.Parallel()
			b := startBackendWorld(t, driver.Name, holdRule)
			b.upstream.ActAs(driver.Software[0], func(standin.Arrival) bool { return false })
			ann, account := b.addRemoteAccount("ann@a.test", doubles.Account{Stored: true})
			note := b.remote.Publish(ann.Note("doubtful"))
			id := b.hold(ann, ann.Activity("Create", note))
			contains(t, b.fails(1, "held", "release", id), "it cannot be delivered")
			contains(t, b.run("held", "show", id), "  held: ", "| doubtful")

			// Its queue was only slow.
			b.addItem(doubles.Item{URL: note.ID(), Author: account, Stored: true})
			b.run("held", "release", id)
			contains(t, b.run("held", "show", id), "  released by", "(no longer kept)")
		})
	}
}

func TestPieFedsAnswerToLemmysSecondCopyProvesNothing(t *testing.T) {
	t.Parallel()
	b := startBackendWorld(t, "PieFed", holdRule+oldSignatures)
	ann, account := b.addRemoteAccount("ann@a.test", doubles.Account{Stored: true})
	group := signedAgo(b.group("news@a.test"), 2*time.Hour)
	page := b.remote.Publish(ann.Note("doubtful").With(doc{"type": "Page", "name": "A title"}))
	b.upstream.ActAs("piefed", func(standin.Arrival) bool { return false })
	id := b.hold(group, group.Activity("Announce", ann.Activity("Create", page)))
	b.expect(kept, signedAgo(group, 0), group.Activity("Announce", page.With(doc{"actor": ann.ID})))
	if got := b.ways(id); got != `[{"way":"fetch"}]` {
		t.Errorf("ways: %s", got)
	}
	contains(t, b.fails(1, "held", "release", id), "PieFed takes none older than 1h", "could not fetch it")
	contains(t, b.run("held", "show", id), "  held: ", "| doubtful")
	item := b.addItem(doubles.Item{URL: page.ID(), Author: account})
	contains(t, b.run("held", "release", id), "the server has fetched it")
	b.expectNow("it is there", item.Visible)
	b.expectPosted()
}

func TestWhatCannotBeConfirmedStaysReadable(t *testing.T) {
	t.Parallel()
	for _, software := range []string{"mastodon", "lemmy", "other"} {
		t.Run(software+" without a backend", func(t *testing.T) {
			t.Parallel()
			w := startWorld(t, holdRule)
			w.upstream.SetNodeInfo(software, "0.19.20")
			w.upstream.ActAs(software, func(standin.Arrival) bool { return true })
			ann := w.actor("ann@a.test")
			id := w.hold(ann, post(ann, "doubtful"))
			_, _, code := w.try("held", "release", id)
			readable := strings.Contains(w.run("held", "show", id), "| doubtful")
			if got := w.state(id); got != held.Released || code != 0 || readable != (software != "lemmy") {
				t.Errorf("%s, exit %d, readable: %t", got, code, readable)
			}
		})
	}
	t.Run("a private message and an edit", func(t *testing.T) {
		t.Parallel()
		b := startBackendWorld(t, "PieFed", holdRule)
		ann, account := b.addRemoteAccount("ann@a.test", doubles.Account{Stored: true})
		note := ann.Note("doubtful")
		b.stores("piefed", b.addItem(doubles.Item{URL: note.ID(), Author: account}))
		id := b.hold(ann, ann.Activity("Create", note))
		b.expect(kept, ann, ann.Activity("Update", note.With(doc{"content": "second thoughts"})))
		contains(t, b.run("held", "release", id), "the server has it", "cannot check this one")
		contains(t, b.run("held", "show", id), "| second thoughts")

		id = b.hold(ann, privateMessage(ann, "a doubtful confidence", b.reader("PieFed", "bob")))
		contains(t, b.run("held", "release", id), "cannot check this one")
		contains(t, b.run("held", "show", id), "| a doubtful confidence")
	})
}
