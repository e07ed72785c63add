package watch_test

import (
	"context"
	"errors"
	"fmt"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"fedigate/inspect"
	"fedigate/internal/app/wire"
	"fedigate/internal/config"
	"fedigate/internal/moderation/watch"
	"fedigate/internal/record/ledger"
	"fedigate/internal/store"
	"fedigate/internal/testing/doubles"
	"fedigate/internal/testing/doubles/lemmy"
	"fedigate/internal/testing/testkit"
)

const configText = `
server  = { upstream = "%[1]s", domain = "home.test" }
backend = { token = "bot-token" }
fetch   = { connect_to = { "*" = "%[1]s" } }
watch   = { remote = true }

[[rule]]
name      = "spam"
on        = ["post"]
when.text = "spam"
then      = ["remove"]
`

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// site is a Watcher on a Lemmy double. It implements watch.Gate, and notes what it is asked to judge.
type site struct {
	t       *testing.T
	clock   *testkit.Clock
	world   *doubles.World
	base    *wire.Base
	cfg     *config.Config
	watcher *watch.Watcher
	judged  []string
	// before, if not nil, runs before each judgement, and can make it fail.
	before func(text string) error
}

func (s *site) Config() *config.Config { return s.cfg }

func (s *site) Restored(context.Context, ledger.Subject, string, time.Time) error { return nil }

func (s *site) Watched(_ context.Context, ev *inspect.Event, _ time.Time) error {
	text := strings.TrimSpace(ev.Content.Body[0])
	if s.before != nil {
		if err := s.before(text); err != nil {
			return err
		}
	}
	if ev.Edited {
		text = "edited: " + text
	}
	s.judged = append(s.judged, text)
	return nil
}

// newSite returns a site whose feeds are followed already. One post is older than that.
func newSite(t *testing.T) *site {
	s := &site{t: t, clock: testkit.NewClock()}
	s.world = doubles.NewWorld(s.clock.Now)
	server := httptest.NewServer(must(lemmy.Doubles()[0].Serve(s.world, "")))
	t.Cleanup(server.Close)

	file := filepath.Join(t.TempDir(), "config.toml")
	must(0, os.WriteFile(file, fmt.Appendf(nil, configText, server.URL), 0o600))
	draft := config.Read(file)
	s.base = must(wire.Open(t.Context(), must(draft.Settings()),
		wire.Options{Store: testkit.StoreWithGateKey(t, s.clock.Now), Now: s.clock.Now}))
	t.Cleanup(s.base.Close)
	s.cfg = must(draft.Compile(t.Context(), s.base.Facts.Env()))

	s.post(doubles.Domain, "from before the gate")
	s.clock.Advance(time.Hour)
	s.restart()
	s.expectRound()
	return s
}

func (s *site) restart() {
	b := s.base
	s.watcher = watch.New(watch.Deps{Store: b.Store, Now: b.Now, Log: b.Log, Problems: b.Problems, Backend: b.Facts.Backend}, s)
}

func (s *site) post(host, text string) *doubles.Item {
	s.clock.Advance(time.Second)
	s.world.Lock()
	defer s.world.Unlock()
	name := fmt.Sprint("user", s.world.NextID())
	author := s.world.AddAccount(doubles.Account{URL: "https://" + host + "/u/" + name, Name: name, Host: host, Stored: true})
	return s.world.AddItem(doubles.Item{URL: "https://" + host + "/post/" + name, Author: author, Stored: true, Text: text})
}

// expectRound reads the feeds once, and checks what was judged.
func (s *site) expectRound(want ...string) {
	s.t.Helper()
	s.clock.Advance(10 * time.Minute)
	s.judged = nil
	s.watcher.Round(s.t.Context())
	if !slices.Equal(s.judged, want) {
		s.t.Fatalf("judged %q, want %q", s.judged, want)
	}
}

func TestEachNewPostIsJudgedOnceAcrossRestarts(t *testing.T) {
	s := newSite(t)
	s.post(doubles.Domain, "one")
	s.post("a.test", "two")
	s.expectRound("one", "two")
	s.expectRound()

	s.post(doubles.Domain, "three")
	s.restart()
	s.expectRound("three")
}

func TestAFailedJudgementIsRepeatedButNotThoseBeforeIt(t *testing.T) {
	s := newSite(t)
	for _, text := range []string{"one", "two", "three"} {
		s.post(doubles.Domain, text)
	}
	s.before = func(text string) error {
		if text == "two" {
			return errors.New("the disk is full")
		}
		return nil
	}
	s.expectRound("one")
	s.before = nil
	s.restart()
	s.expectRound("two", "three")
}

func TestAPostThatMeetsABugDoesNotStopTheFeed(t *testing.T) {
	s := newSite(t)
	s.post(doubles.Domain, "poison")
	s.post(doubles.Domain, "next")
	s.before = func(text string) error {
		if text == "poison" {
			panic("a planted bug")
		}
		return nil
	}
	s.expectRound("next")
}

func TestALocalEditIsJudgedOnce(t *testing.T) {
	s := newSite(t)
	item := s.post(doubles.Domain, "harmless")
	s.expectRound("harmless")

	s.world.Lock()
	item.Text, item.Edited = "spam", s.clock.Now()
	s.world.Unlock()
	s.expectRound("edited: spam")
	s.expectRound()
}

func TestOnlyTheAuthorsServerCanExemptAPostByDeliveringIt(t *testing.T) {
	s := newSite(t)
	deliver := func(item *doubles.Item, from string) {
		ev := &inspect.Event{Kind: inspect.KindPost, ID: item.URL, Host: from}
		must(0, s.base.Store.Write(t.Context(), store.Lazy, watch.Delivered(s.cfg, ev, s.clock.Now())...))
	}
	deliver(s.post("a.test", "delivered"), "a.test")
	deliver(s.post("a.test", "claimed by another server"), "b.test")
	deliver(s.post(doubles.Domain, "local"), doubles.Domain)
	s.expectRound("claimed by another server", "local")
}
