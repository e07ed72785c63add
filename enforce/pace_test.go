package enforce_test

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"fedigate/inspect"
	"fedigate/internal/app/wire"
	"fedigate/internal/backend"
	"fedigate/internal/backend/drivers"
	"fedigate/internal/config"
	"fedigate/internal/match/action"
	"fedigate/internal/record/ledger"
	"fedigate/internal/testing/doubles"
	"fedigate/internal/testing/doubles/lemmy"
	"fedigate/internal/testing/doubles/mastodon"
	"fedigate/internal/testing/doubles/misskey"
	"fedigate/internal/testing/testkit"
	"fedigate/internal/web/api"
)

// pacedConfig has every feed watched, with the default settings.
const pacedConfig = `
server  = { upstream = "http://127.0.0.1:1", domain = "home.test" }
backend = { token = "bot-token", allow_irreversible = true }

[[rule]]
name      = "the-rest"
on        = ["community", "signup", "report"]
when.text = "harmless"
then      = ["allow"]

[[rule]]
name      = "spam"
on        = ["post", "comment"]
when.text = "blogspam"
then      = ["strike"]
`

// site is a gate that acts on and watches a double, on a fake clock and with no network.
type site struct {
	t      *testing.T
	db     *doubles.World
	api    http.Handler
	parts  *wire.Parts
	driver backend.Driver
	// broken, if set, may answer in the double's place. It reports whether it did.
	broken atomic.Pointer[func(http.ResponseWriter, *http.Request) bool]
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// onSites runs a test for the drivers whose names start with prefix, under their servers' default limits.
func onSites(t *testing.T, prefix string, test func(*site)) {
	for _, double := range slices.Concat(lemmy.Doubles(), mastodon.Doubles(), misskey.Doubles()) {
		if strings.HasPrefix(double.Driver, prefix) {
			t.Run(double.Driver, func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) { test(startSite(t, double)) })
			})
		}
	}
}

func startSite(t *testing.T, double doubles.Double) *site {
	s := &site{t: t, db: doubles.NewWorld(time.Now)}
	s.db.DefaultLimits = true
	s.api = must(double.Serve(s.db, ""))
	file := filepath.Join(t.TempDir(), "config.toml")
	must(0, os.WriteFile(file, []byte(pacedConfig), 0o600))
	draft, log, records := config.Read(file), slog.New(slog.DiscardHandler), testkit.StoreWithGateKey(t, time.Now)
	settings := must(draft.Settings())
	base := must(wire.Open(t.Context(), settings, wire.Options{Store: records, Now: time.Now, Log: log}))
	t.Cleanup(base.Close)
	base.Facts.Identities = base.Facts.Identities.Offline() // no server plays the authors' hosts
	base.Facts.Backend.Close()
	base.Facts.Backend = drivers.Connect(drivers.Options{
		Settings: *settings.Backend, Domain: doubles.Domain, Hosts: settings.Server.Hosts, Transport: s, Store: records,
		Now: time.Now, Log: log,
	})
	s.driver = must(base.Facts.Backend.Server(t.Context())).Driver
	s.parts = must(base.Build(t.Context(), must(draft.Compile(t.Context(), base.Facts.Env()))))
	t.Cleanup(s.parts.Close)
	var loops sync.WaitGroup
	loops.Go(func() { s.parts.Enforcer.Run(t.Context()) })
	loops.Go(func() { s.parts.Watcher.Run(t.Context()) })
	t.Cleanup(loops.Wait)
	return s
}

// RoundTrip takes no time: the fake clock stands still while anyone waits for a lock.
func (s *site) RoundTrip(r *http.Request) (*http.Response, error) {
	w := httptest.NewRecorder()
	if broken := s.broken.Load(); broken == nil || !(*broken)(w, r) {
		s.api.ServeHTTP(w, r)
	}
	return w.Result(), r.Context().Err()
}

func (s *site) with(f func()) {
	s.db.Lock()
	defer s.db.Unlock()
	f()
}

// order asks for one action on each of n new remote accounts, or on a post of theirs.
func (s *site) order(name action.Name, n int) (ids []string) {
	for range n {
		var subject ledger.Subject
		s.with(func() {
			user := fmt.Sprint("user", s.db.NextID())
			author := s.db.AddAccount(doubles.Account{URL: "https://a.test/users/" + user, Name: user, Host: "a.test", Stored: true})
			item := s.db.AddItem(doubles.Item{URL: "https://a.test/post/" + user, Author: author, Stored: true, Text: "Hello"})
			subject = ledger.Subject{Kind: inspect.KindPost, Author: author.URL, Host: author.Host, Item: item.URL}
		})
		entry := &ledger.Entry{Request: action.Request{Name: name, Text: "Spam"}, Subject: subject, Confirmed: true, Vetted: true}
		ids = append(ids, must(s.parts.Enforcer.Order(s.t.Context(), "ann", "Spam", []*ledger.Entry{entry}))...)
	}
	return ids
}

// expectDone fails unless all of the actions are carried out in time.
func (s *site) expectDone(within time.Duration, ids []string) {
	s.t.Helper()
	start := time.Now()
	for _, id := range ids {
		for {
			synctest.Wait()
			entry := must(ledger.Get(s.t.Context(), s.parts.Store, id))
			if entry.State == ledger.Done && entry.Applied {
				break
			}
			if entry.State != ledger.Queued || time.Since(start) >= within {
				s.t.Fatalf("after %v, %s %s is %s: %s", time.Since(start), entry.Name, id, entry.State, entry.Note)
			}
			time.Sleep(time.Second)
		}
	}
	if took := time.Since(start); took > 0 {
		s.t.Logf("%d actions took %v", len(ids), took)
	}
}

func (s *site) expectNoRefusals() {
	s.t.Helper()
	s.with(func() {
		s.t.Helper()
		if n := len(s.db.Refused); n > 0 {
			s.t.Errorf("%d requests went over a limit, first %s", n, s.db.Refused[0])
		}
	})
}

// troubles returns the alerts that were raised since the last call.
func (s *site) troubles() (raised []string) {
	for _, r := range s.parts.Problems.Take() {
		if !r.Over {
			raised = append(raised, r.Title+": "+r.Detail)
		}
	}
	return raised
}

// publish has a new local user post.
func (s *site) publish(text string) {
	s.with(func() {
		name := fmt.Sprint("local", s.db.NextID())
		author := s.db.AddAccount(doubles.Account{URL: "https://home.test/u/" + name, Name: name, Host: doubles.Domain, Stored: true})
		s.db.AddItem(doubles.Item{URL: fmt.Sprint("https://home.test/post/", author.ID), Author: author, Stored: true, Text: text})
	})
}

func TestABurstOfActionsFinishesUnderDefaultLimits(t *testing.T) {
	onSites(t, "", func(s *site) {
		s.publish("Hello")
		time.Sleep(14 * time.Minute)
		second := action.Remove
		if _, can := s.driver.Can[backend.Remove]; !can {
			second = action.Report
		}
		s.expectDone(2*time.Minute, slices.Concat(s.order(action.Ban, 30), s.order(second, 30)))
		s.expectNoRefusals()
	})
}

func TestAnHourOfWatchingStaysInsideTheLimitsAndDelaysNoBan(t *testing.T) {
	testkit.SoakOnly(t, "it polls each server for an hour of simulated time")
	onSites(t, "", func(s *site) {
		time.Sleep(time.Minute)
		const posts = 9
		for range posts { // each ends at another point of the server's windows
			s.publish("blogspam")
			time.Sleep(7 * time.Minute)
			s.expectDone(0, s.order(action.Ban, 1))
		}
		s.expectNoRefusals()
		strikes := 0
		must(0, ledger.Each(s.t.Context(), s.parts.Store, func(e *ledger.Entry) bool {
			if e.Name == action.Strike {
				strikes++
			}
			return true
		}))
		if strikes != posts {
			s.t.Errorf("%d of %d posts were judged", strikes, posts)
		}
		if raised := s.troubles(); len(raised) > 0 {
			s.t.Errorf("alerts: %q", raised)
		}
	})
}

func TestLookUpsLeaveTheReserveAndKeepTheirDeadline(t *testing.T) {
	onSites(t, "Mastodon", func(s *site) {
		const budget = 2 * time.Second
		start := time.Now()
		var deliveries sync.WaitGroup
		for i := range 400 {
			deliveries.Go(func() {
				ctx, cancel := context.WithTimeout(s.t.Context(), budget)
				defer cancel()
				_, _, _, _ = s.parts.Facts.Backend.Account(ctx, fmt.Sprint("https://b.test/users/wave", i))
			})
		}
		deliveries.Wait()
		if time.Since(start) > budget {
			s.t.Errorf("the look-ups took %v", time.Since(start))
		}
		s.expectDone(0, s.order(action.Ban, 10))
		// An action's check for staff does not get the refusal that a delivery got.
		_, _, _, err := s.parts.Facts.Backend.Account(api.WithPriority(s.t.Context(), api.Urgent), "https://b.test/users/wave399")
		if err != nil {
			s.t.Error(err)
		}
		s.expectNoRefusals()
	})
}

func TestARationedKindHoldsUpNoOtherAndUsesNoTries(t *testing.T) {
	for driver, kind := range map[string]action.Name{"Lemmy 0.19": action.Reply, "PieFed": action.Reply, "Misskey": action.Remove} {
		onSites(t, driver, func(s *site) {
			rationed := s.order(kind, 20)
			time.Sleep(time.Second)
			s.expectDone(0, s.order(action.Ban, 1))
			if !slices.ContainsFunc(rationed, func(id string) bool {
				return must(ledger.Get(s.t.Context(), s.parts.Store, id)).State == ledger.Queued
			}) {
				s.t.Errorf("no %s was still waiting", kind)
			}
			s.expectDone(35*time.Minute, rationed)
			s.expectNoRefusals()
		})
	}
}

func TestLiftedLimitsHoldNothingBack(t *testing.T) {
	for _, driver := range []string{"Lemmy", "Mastodon", "GoToSocial", "Misskey"} {
		onSites(t, driver, func(s *site) {
			s.with(func() { s.db.DefaultLimits = false })
			time.Sleep(11 * time.Minute)
			kind := action.Remove
			if _, can := s.driver.Can[backend.Remove]; !can {
				kind = action.Ban
			}
			s.expectDone(0, s.order(kind, 110))
		})
	}
}

func TestActionsThatMakeNoProgressAreToldOnceAndSoIsTheirRecovery(t *testing.T) {
	fail := func(status int) func(http.ResponseWriter, *http.Request) {
		return func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(status) }
	}
	for cause, answer := range map[string]func(http.ResponseWriter, *http.Request){
		"502": fail(http.StatusBadGateway), "429": fail(http.StatusTooManyRequests),
		"deadline exceeded": func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() },
	} {
		onSites(t, "Misskey", func(s *site) {
			s.broken.Store(new(func(w http.ResponseWriter, r *http.Request) bool {
				if r.URL.Path == "/api/notes/delete" {
					answer(w, r)
				}
				return r.URL.Path == "/api/notes/delete"
			}))
			ids := s.order(action.Remove, 3)
			time.Sleep(5 * time.Minute)
			if raised := s.troubles(); len(raised) > 0 {
				s.t.Errorf("too early: %q", raised)
			}
			s.order(action.Ban, 1) // the progress of others hides nothing
			time.Sleep(3 * time.Minute)
			raised := s.troubles()
			if len(raised) != 1 || !strings.Contains(raised[0], "no progress") || !strings.Contains(raised[0], cause) {
				s.t.Errorf("for %s: %q", cause, raised)
			}
			s.broken.Store(nil)
			s.expectDone(10*time.Minute, ids)
			s.troubles()
			time.Sleep(10 * time.Minute)
			if raised := s.troubles(); len(raised) != 1 || !strings.Contains(raised[0], "progress again") {
				s.t.Errorf("after %s: %q", cause, raised)
			}
		})
	}
}

func TestALongQueueThatMovesIsNoStall(t *testing.T) {
	onSites(t, "PieFed", func(s *site) {
		s.expectDone(15*time.Minute, s.order(action.Reply, 36))
		if raised := s.troubles(); len(raised) > 0 {
			s.t.Errorf("alerts: %q", raised)
		}
	})
}

func TestAQueueThatStopsAndStartsIsOneStall(t *testing.T) {
	onSites(t, "Lemmy 0.19", func(s *site) {
		s.expectDone(21*time.Minute, s.order(action.Reply, 18)) // 6 in 10 minutes
		time.Sleep(time.Minute)
		if raised := s.troubles(); len(raised) != 2 || !strings.Contains(raised[0], "rate limit for new comments") {
			s.t.Errorf("alerts: %q", raised)
		}
	})
}
