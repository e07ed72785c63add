package gate_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"sync/atomic"
	"testing"
	"time"

	"fedigate/internal/app/standin"
	"fedigate/internal/app/wire"
	"fedigate/internal/base/span"
	"fedigate/internal/config"
	"fedigate/internal/record/journal"
	"fedigate/internal/store"
	"fedigate/internal/testing/testkit"
	"fedigate/proxy"
)

// These tests need a clock or a broken disk; the rest are in internal/testing/e2e.

type fullDisk struct {
	store.Store
	full atomic.Bool
}

func (d *fullDisk) Write(ctx context.Context, how store.Durability, changes ...store.Change) error {
	if d.full.Load() {
		return errors.New("no space left on device")
	}
	return d.Store.Write(ctx, how, changes...)
}

type fixture struct {
	*wire.Parts
	t      *testing.T
	clock  *testkit.Clock
	disk   *fullDisk
	remote *standin.Remote
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func newFixture(t *testing.T, rule string) *fixture {
	f := &fixture{t: t, clock: testkit.NewClock()}
	f.disk = &fullDisk{Store: testkit.StoreWithGateKey(t, f.clock.Now)}
	f.remote = must(standin.NewRemote(f.clock.Now))
	t.Cleanup(f.remote.Close)
	path := filepath.Join(t.TempDir(), "config.toml")
	must(0, os.WriteFile(path, fmt.Appendf(nil, "server = { upstream = 'http://127.0.0.1:1', domain = 'home.test', budget = '1m' }\n"+
		"fetch.connect_to = { '*' = %q }\n[[rule]]\nname = 'r'\n%s", f.remote.URL, rule), 0o600))
	draft := config.Read(path)
	base := must(wire.Open(t.Context(), must(draft.Settings()), wire.Options{Store: f.disk, Now: f.clock.Now}))
	t.Cleanup(base.Close)
	f.Parts = must(base.Build(t.Context(), must(draft.Compile(t.Context(), base.Facts.Env()))))
	t.Cleanup(f.Close)
	return f
}

func (f *fixture) expect(status int, signer *standin.Actor, activity standin.Doc) {
	f.t.Helper()
	body := activity.Bytes()
	req := must(signer.Request(f.t.Context(), "http://gate/inbox", "home.test", body))
	req.Header.Set("Host", req.Host)
	got := f.Gate.Admit(f.t.Context(), &proxy.Request{Method: req.Method, Target: "/inbox", Host: req.Host, Header: req.Header, Body: body})
	if got.Status != status {
		f.t.Errorf("got %d, want %d", got.Status, status)
	}
	f.wait(0)
}

// wait lets time pass, and does the work that falls due.
func (f *fixture) wait(d time.Duration) {
	f.clock.Advance(d)
	f.Gate.WaitForBackground()
	f.Enforcer.Drain(f.t.Context())
}

func post(a *standin.Actor, text string) standin.Doc { return a.Activity("Create", a.Note(text)) }

func TestWhatCannotBeRecordedIsNotDropped(t *testing.T) {
	f := newFixture(t, "then = ['drop']\nwhen.text = 'spam'")
	alice := f.remote.Actor("alice", "a.test", nil)
	f.disk.full.Store(true)
	f.expect(0, alice, post(alice, "hello"))
	f.expect(http.StatusServiceUnavailable, alice, post(alice, "spam"))
	f.disk.full.Store(false)
	f.expect(http.StatusAccepted, alice, post(alice, "spam"))
}

func TestAFloodOfRefusalsIsNotAllRecorded(t *testing.T) {
	f := newFixture(t, "then = ['drop']\nwhen.text = 'spam'")
	for range 1000 {
		f.Gate.Admit(t.Context(), &proxy.Request{Method: http.MethodPost, Target: "/inbox", Header: http.Header{}})
	}
	n := 0
	must(0, journal.New(f.Store, f.Now).Each(t.Context(), time.Time{}, func(journal.Record) bool { n++; return true }))
	if n != 600 {
		t.Errorf("%d refusals recorded", n)
	}
}

func TestKnownForStartsWithProof(t *testing.T) {
	f := newFixture(t, "then = ['drop']\nwhen.text = 'link'\nwhen.author.known_for = '< 1d'")
	actor := func(name string) *standin.Actor { return f.remote.Actor(name, "a.test", nil) }
	early, framed, member, late := actor("early"), actor("framed"), actor("member"), actor("late")
	group := f.remote.Actor("news", "lemmy.test", standin.Doc{"type": "Group"})

	f.expect(0, early, post(early, "link")) // nobody is a stranger on the first day
	f.expect(0, group, group.Activity("Announce", post(framed, "hello")))
	f.expect(0, group, group.Activity("Announce", member.Activity("Create", f.remote.Publish(member.Note("hello")))))
	f.clock.Advance(span.Day)
	f.expect(0, early, post(early, "link"))
	f.expect(0, group, group.Activity("Announce", post(member, "link")))
	f.expect(http.StatusAccepted, framed, post(framed, "link"))
	f.expect(http.StatusAccepted, late, post(late, "link"))
	f.clock.Advance(span.Day)
	f.expect(0, late, post(late, "link"))
}

func TestAProfileUpdateRenewsTheProfile(t *testing.T) {
	f := newFixture(t, "then = ['drop']\non = ['post']\nwhen.author.bio = 'casino'")
	alice := f.remote.Actor("alice", "a.test", nil)
	f.expect(0, alice, post(alice, "hello"))
	f.expect(0, alice, alice.Activity("Update", f.remote.Publish(alice.Doc.With(standin.Doc{"summary": "My casino"}))))
	f.expect(http.StatusAccepted, alice, post(alice, "hello"))
}
