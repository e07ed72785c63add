package gate_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"testing"
	"time"

	"fedigate/internal/app/standin"
	"fedigate/internal/base/span"
	"fedigate/internal/testing/doubles"
	"fedigate/internal/testing/doubles/mastodon"
)

const accepted = http.StatusAccepted

// backendFixture is a fixture with a Mastodon, whose bans do not expire.
type backendFixture struct {
	*fixture
	db      *doubles.World
	down    bool
	actor   *standin.Actor
	account *doubles.Account
}

func newBackendFixture(t *testing.T, rule string) *backendFixture {
	b := &backendFixture{db: doubles.NewWorld(time.Now)}
	all := mastodon.Doubles()
	api := must(all[slices.IndexFunc(all, func(d doubles.Double) bool { return d.Driver == "Mastodon" })].Serve(b.db, ""))
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if b.isDown() {
			w.WriteHeader(http.StatusServiceUnavailable)
			return
		}
		api.ServeHTTP(w, r)
	}))
	t.Cleanup(server.Close)
	b.fixture = newFixture(t, fmt.Sprintf("when.text = 'spam'\n%s\n[backend]\nurl = %q\ntoken = %q", rule, server.URL, doubles.BotToken))
	b.actor = b.remote.Actor("alice", "a.test", nil)
	b.withDB(func() {
		b.account = b.db.AddAccount(doubles.Account{URL: b.actor.ID, Name: "alice", Host: "a.test", Stored: true})
	})
	return b
}

func (b *backendFixture) withDB(change func()) {
	b.db.Lock()
	defer b.db.Unlock()
	change()
}

func (b *backendFixture) isDown() (down bool) {
	b.withDB(func() { down = b.down })
	return down
}

func (b *backendFixture) expectBanned(want bool) {
	b.t.Helper()
	b.withDB(func() {
		b.t.Helper()
		if b.account.Banned != want {
			b.t.Errorf("banned on the backend = %t; its writes: %q", !want, b.db.Writes)
		}
	})
}

func (b *backendFixture) expectPost(status int, text string) {
	b.t.Helper()
	b.expect(status, b.actor, post(b.actor, text))
}

func TestTheGateLiftsABanThatTheBackendWouldNot(t *testing.T) {
	b := newBackendFixture(t, "then = ['drop', 'ban']\nban.duration = '7d'")
	b.expectPost(accepted, "spam")
	b.wait(7*span.Day - time.Second)
	b.expectBanned(true)
	b.expectPost(accepted, "hello")
	b.wait(time.Second)
	b.expectBanned(false)
	b.expectPost(0, "hello")
	b.expectPost(accepted, "spam")
	b.expectBanned(true)
}

func TestTheLongerOfTwoBansHolds(t *testing.T) {
	const week, ever = "then = ['ban']\nban.duration = '7d'", "then = ['ban']"
	for _, rules := range [][2]string{{week, ever}, {ever, week}} {
		b := newBackendFixture(t, rules[0]+"\n[[rule]]\nname = 'other'\nwhen.text = 'spam'\n"+rules[1])
		b.expectPost(0, "spam")
		b.wait(8 * span.Day)
		b.expectBanned(true)
		b.expectPost(accepted, "hello")
	}
}

func TestABackendThatIsDownForHours(t *testing.T) {
	b := newBackendFixture(t, "then = ['drop', 'ban']")
	b.withDB(func() { b.down = true })
	b.expectPost(accepted, "spam")
	for range 100 {
		b.wait(5 * time.Minute)
	}
	b.withDB(func() { b.down = false })
	b.wait(time.Minute)
	b.expectBanned(true)
}

func TestPenaltiesWaitWhileAnExemptionIsUnknown(t *testing.T) {
	for _, rules := range []string{
		"then = ['drop', 'ban']\nunless.author.followed = true",
		"then = ['allow']\nwhen.author.followed = true\n[[rule]]\nname = 'ban'\nwhen.text = 'spam'\nthen = ['drop', 'ban']",
	} {
		for _, followed := range []bool{true, false} {
			b := newBackendFixture(t, rules)
			b.withDB(func() { b.down, b.account.Followed = true, followed })
			b.expectPost(accepted, "spam")
			b.expectPost(0, "hello")
			b.withDB(func() { b.down = false })
			b.wait(time.Minute)
			b.expectBanned(!followed)
		}
	}
}

func TestTheEndOfABanDoesNotLiftTheNext(t *testing.T) {
	for outage := range 8 { // each leaves the two jobs in another order
		b := newBackendFixture(t, "then = ['drop', 'ban']\nban.duration = '1d'")
		b.expectPost(accepted, "spam")
		b.withDB(func() { b.down = true })
		b.wait(span.Day)
		b.expectPost(accepted, "spam")
		for range outage {
			b.wait(time.Minute)
		}
		b.withDB(func() { b.down = false })
		for range 3 {
			b.wait(time.Minute)
		}
		b.expectBanned(true)
	}
}

func TestASendersRetryRenewsAnActionThatFoundNoItem(t *testing.T) {
	b := newBackendFixture(t, "then = ['reply']\nreply.text = 'Noted'")
	note := b.actor.Note("spam")
	create := b.actor.Activity("Create", note)
	b.expect(0, b.actor, create)
	for range 10 {
		b.wait(5 * time.Minute)
	}
	b.withDB(func() { b.db.AddItem(doubles.Item{URL: note.ID(), Author: b.account, Stored: true}) })
	b.expect(0, b.actor, create)
	b.expect(0, b.actor, create)
	b.withDB(func() {
		if len(b.db.Writes) != 1 {
			t.Errorf("the server's writes: %q", b.db.Writes)
		}
	})
}

func TestTheLadderOfStrikes(t *testing.T) {
	f := newFixture(t, "when.text = 'rude'\nthen = ['strike']")
	alice := f.remote.Actor("alice", "a.test", nil)
	strikes := func(n int) {
		t.Helper()
		for range n {
			rude := post(alice, "rude")
			f.expect(0, alice, rude)
			if _, banned := f.Facts.Marks.Banned(alice.ID); !banned {
				f.expect(0, alice, rude) // a retry is no second strike
			}
		}
	}
	bannedFor := func(d time.Duration) {
		t.Helper()
		f.wait(d - time.Second)
		f.expect(accepted, alice, post(alice, "hello"))
		f.wait(time.Second)
	}
	strikes(5)
	f.wait(90 * span.Day)
	strikes(6)
	bannedFor(7 * span.Day)
	strikes(6)
	bannedFor(28 * span.Day)
	if active, expired, err := f.Facts.Marks.Strikes(t.Context(), alice.ID); active != 12 || expired != 5 || err != nil {
		t.Errorf("%d active, %d expired, %v", active, expired, err)
	}
	strikes(14)
	bannedFor(5000 * span.Day)
}

func TestADefederationLiftsItself(t *testing.T) {
	f := newFixture(t, "when.instance.version = '< 0.19.0'\nthen = ['drop', 'defederate']\ndefederate.lift = true")
	serve := func(version string) {
		info := standin.Doc{"software": standin.Doc{"name": "other", "version": version}}
		f.remote.Handle("https://a.test/nodeinfo", standin.Page("application/json", info.Bytes()))
	}
	f.remote.Handle("https://a.test/.well-known/nodeinfo", standin.Page("application/json",
		[]byte(`{"links": [{"rel": "http://nodeinfo.diaspora.software/ns/schema/2.0", "href": "https://a.test/nodeinfo"}]}`)))
	alice := f.remote.Actor("alice", "a.test", nil)
	serve("0.18.5")
	f.expect(accepted, alice, post(alice, "hello"))
	for _, tt := range []struct {
		version string
		status  int
	}{{"0.18.6", accepted}, {"unreadable", accepted}, {"0.19.1", 0}} {
		serve(tt.version)
		f.clock.Advance(span.Day)
		must(0, f.Facts.Instances.Refresh(t.Context()))
		f.wait(0)
		f.expect(tt.status, alice, post(alice, "hello"))
	}
}
