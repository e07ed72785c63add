package instances

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"reflect"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"fedigate/internal/base/lookup"
	"fedigate/internal/base/span"
	"fedigate/internal/store"
	"fedigate/internal/testing/testkit"
	"fedigate/internal/web/fetch"
	"fedigate/nodeinfo"
)

const (
	host     = "lemmy.test"
	document = "/nodeinfo/2.1"
	api      = "/api/v3/site"
	site     = `{"site_view":{"site":{"name":"Lemmy","description":"A place"},"local_site":{"captcha_enabled":true,
		"require_email_verification":false,"registration_mode":"Open"}},"admins":[{"person":{"name":"admin"}}]}`
)

func lemmy(version string, users int) string {
	return fmt.Sprintf(`{"software":{"name":"lemmy","version":%q},"openRegistrations":true,"usage":{"users":{"total":%d}}}`, version, users)
}

func facts() *nodeinfo.Info {
	return &nodeinfo.Info{
		Software: "lemmy", Version: "0.19.3", Name: "Lemmy", Description: "A place", Contact: []string{"admin"}, Users: 5,
		OpenRegistrations: nodeinfo.Yes, Captcha: nodeinfo.Yes, EmailVerification: nodeinfo.No, Approval: nodeinfo.No,
	}
}

// world is a Directory, and one server that answers for every host.
type world struct {
	*Directory
	t       *testing.T
	clock   *testkit.Clock
	answers sync.Map // by path; a path without one gives 502
	checks  atomic.Int64
	changes atomic.Int64
	// hold is locked to keep the server from answering.
	hold sync.RWMutex
}

func newWorld(t *testing.T) *world {
	w := &world{t: t, clock: testkit.NewClock()}
	w.answers.Store(document, lemmy("0.19.3", 5))
	w.answers.Store(api, site)
	server := httptest.NewServer(w)
	t.Cleanup(server.Close)
	route, err := fetch.ParseRoute("*", server.URL)
	if err != nil {
		t.Fatal(err)
	}
	client := fetch.New(fetch.Options{Routes: []fetch.Route{route}})
	t.Cleanup(client.Close)
	w.Directory = New(Options{
		Fetch: client, Store: testkit.Store(t, w.clock.Now), Now: w.clock.Now,
		Changed: func(string, *nodeinfo.Info) { w.changes.Add(1) },
	})
	t.Cleanup(func() { w.Close() })
	return w
}

func (w *world) ServeHTTP(out http.ResponseWriter, r *http.Request) {
	w.hold.RLock()
	defer w.hold.RUnlock()
	if r.URL.Path == "/.well-known/nodeinfo" {
		w.checks.Add(1)
		_, _ = fmt.Fprintf(out, `{"links":[{"rel":"http://nodeinfo.diaspora.software/ns/schema/2.1","href":"https://%s%s"}]}`,
			r.Host, document)
	} else if body, ok := w.answers.Load(r.URL.Path); ok {
		_, _ = io.WriteString(out, body.(string))
	} else {
		out.WriteHeader(http.StatusBadGateway)
	}
}

func (w *world) restart() {
	w.Close()
	w.Directory = New(w.opts)
}

// settle waits for the check of host that is under way, without starting one.
func (w *world) settle() {
	_, _ = w.Directory.checks.Get(w.t.Context(), host, func(context.Context) (entry, time.Duration, error) { return entry{}, 0, nil })
}

func (w *world) after(d time.Duration) {
	w.t.Helper()
	w.clock.Advance(d)
	if err := w.Refresh(w.t.Context()); err != nil {
		w.t.Fatal(err)
	}
}

// expect asks about host, and then counts all checks and changes so far.
func (w *world) expect(want *nodeinfo.Info, checks, changes int64) {
	w.t.Helper()
	got, err := w.Info(w.t.Context(), host)
	if !reflect.DeepEqual(got, want) {
		w.t.Errorf("got  %+v, %v\nwant %+v", got, err, want)
	}
	w.settle()
	w.changedCalls.Wait()
	if w.checks.Load() != checks || w.changes.Load() != changes {
		w.t.Errorf("%d checks and %d changes, want %d and %d", w.checks.Load(), w.changes.Load(), checks, changes)
	}
}

func TestFactsAreFetchedOnceAndSurviveARestart(t *testing.T) {
	w := newWorld(t)
	var all sync.WaitGroup
	for _, spelling := range []string{host, "Lemmy.TEST", host + ".", host, host} {
		all.Go(func() {
			if _, err := w.Info(t.Context(), spelling); err != nil {
				t.Error(err)
			}
		})
	}
	all.Wait()
	w.expect(facts(), 1, 1)
	w.restart()
	w.after(21 * time.Hour)
	w.expect(facts(), 1, 1)
}

func TestALateLookUpFinishesInTheBackground(t *testing.T) {
	w := newWorld(t)
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	w.hold.Lock()
	_, err := w.Info(ended, host)
	w.hold.Unlock()
	if !errors.Is(err, lookup.ErrLate) {
		t.Fatalf("error = %v", err)
	}
	w.settle()
	if got, err := w.Info(ended, host); !reflect.DeepEqual(got, facts()) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestStaleFactsAreServedWhileTheyAreRefreshed(t *testing.T) {
	w := newWorld(t)
	w.expect(facts(), 1, 1)
	w.answers.Store(document, lemmy("0.19.9", 5))
	w.clock.Advance(span.Day)
	w.hold.Lock()
	got, err := w.Info(t.Context(), host)
	w.hold.Unlock()
	if !reflect.DeepEqual(got, facts()) {
		t.Errorf("got %+v, %v", got, err)
	}
	w.settle()
	want := facts()
	want.Version = "0.19.9"
	w.expect(want, 2, 2)
}

func TestWhatARecheckChanges(t *testing.T) {
	for _, c := range []struct {
		name, path, answer string
		edit               func(*nodeinfo.Info)
		changes            int64
	}{
		{"more users are no news", document, lemmy("0.19.3", 6), func(i *nodeinfo.Info) { i.Users = 6 }, 1},
		{"a captcha turned off", api, strings.Replace(site, "true", "false", 1), func(i *nodeinfo.Info) { i.Captcha = nodeinfo.No }, 2},
		{"a description removed", api, strings.Replace(site, "A place", "", 1), func(i *nodeinfo.Info) { i.Description = "" }, 2},
		{"other software inherits nothing", document, `{"software":{"name":"piefed"}}`,
			func(i *nodeinfo.Info) { *i = nodeinfo.Info{Software: "piefed", Users: -1} }, 2},
		{"NodeInfo down", document, "", func(*nodeinfo.Info) {}, 1},
		{"a page for NodeInfo", document, "<html>", func(*nodeinfo.Info) {}, 1},
		{"the API down", api, "", func(*nodeinfo.Info) {}, 1},
		{"a page for the API", api, "<html>", func(*nodeinfo.Info) {}, 1},
		{"an error object for the API", api, `{"error":"rate_limit_error"}`, func(*nodeinfo.Info) {}, 1},
	} {
		t.Run(c.name, func(t *testing.T) {
			w := newWorld(t)
			w.expect(facts(), 1, 1)
			w.answers.Store(c.path, c.answer)
			if c.answer == "" {
				w.answers.Delete(c.path)
			}
			if c.path == api {
				w.answers.Store("/api/v4/site", `{"error":"not_found"}`)
			} else if strings.Contains(c.answer, "piefed") {
				w.answers.Delete(api)
			}
			w.after(span.Day)
			want := facts()
			c.edit(want)
			w.expect(want, 2, c.changes)
			w.restart()
			w.expect(want, 2, c.changes)
		})
	}
}

func TestAnAPIThatWasDownAtFirstIsAskedAgainSoon(t *testing.T) {
	w := newWorld(t)
	w.answers.Delete(api)
	w.expect(&nodeinfo.Info{Software: "lemmy", Version: "0.19.3", OpenRegistrations: nodeinfo.Yes, Users: 5}, 1, 1)
	w.answers.Store(api, site)
	w.after(firstRetry)
	w.expect(facts(), 2, 2)
}

func TestFailedRechecksBackOff(t *testing.T) {
	w := newWorld(t)
	w.expect(facts(), 1, 1)
	w.answers.Delete(document)
	w.after(span.Day)
	for range 7 { // retries come after 15, 45 and 105 minutes
		w.after(firstRetry)
	}
	w.expect(facts(), 5, 1)
}

func TestUnconfirmedFactsBecomeUnknownAfterAMonth(t *testing.T) {
	for path, want := range map[string]*nodeinfo.Info{
		document: nil,
		api:      {Software: "lemmy", Version: "0.19.3", OpenRegistrations: nodeinfo.Yes, Users: 5},
	} {
		t.Run(path, func(t *testing.T) {
			w := newWorld(t)
			w.expect(facts(), 1, 1)
			w.answers.Delete(path)
			w.clock.Advance(maxAge - span.Day)
			w.expect(facts(), 2, 1)
			w.after(span.Day)
			if got, err := w.Info(t.Context(), host); !reflect.DeepEqual(got, want) {
				t.Errorf("got %+v, %v", got, err)
			}
		})
	}
}

func TestAFailureIsRememberedButNotStored(t *testing.T) {
	w := newWorld(t)
	w.answers.Store(document, "<!DOCTYPE html>")
	_, err := w.Info(t.Context(), host)
	if err == nil || err.Error() != "NodeInfo of lemmy.test: the answer is not a JSON object" {
		t.Errorf("error = %v", err)
	}
	w.answers.Store(document, lemmy("0.19.3", 5))
	w.expect(nil, 1, 0)
	if n := w.records(); n != 0 {
		t.Errorf("%d records", n)
	}
	w.clock.Advance(afterOutage)
	w.expect(facts(), 2, 1)
}

func TestRefreshFollowsOnlyServersStillAskedAbout(t *testing.T) {
	w := newWorld(t)
	w.expect(facts(), 1, 1)
	for i := range int64(10) {
		w.after(span.Day)
		w.expect(facts(), 2+i, 1)
	}
	for range 20 {
		w.after(span.Day)
	}
	if got := w.checks.Load(); got != 11+6 {
		t.Errorf("%d checks, want 6 more after the last question", got)
	}
}

func (w *world) records() (n int) {
	w.t.Helper()
	err := w.opts.Store.Scan(w.t.Context(), store.Range{Bucket: store.Instances}, func(string, []byte) bool { n++; return true })
	if err != nil {
		w.t.Fatal(err)
	}
	return n
}

func TestAFloodOfSubdomainsIsBounded(t *testing.T) {
	w := newWorld(t)
	var err error
	for i := range 5000 {
		_, err = w.Info(t.Context(), fmt.Sprintf("a%d.b%d.flood.test", i, i%7))
	}
	if err == nil || err.Error() != "too many new servers under one domain" {
		t.Errorf("error = %v", err)
	}
	if w.checks.Load() != newBurst || w.records() != newBurst {
		t.Errorf("%d checks and %d records, want %d", w.checks.Load(), w.records(), newBurst)
	}
	for _, spared := range []string{"flood.test", "a0.b0.flood.test", "social.other.test"} {
		if _, err := w.Info(t.Context(), spared); err != nil {
			t.Errorf("%s: %v", spared, err)
		}
	}
	w.clock.Advance(newEvery)
	_, first := w.Info(t.Context(), "x.flood.test")
	_, second := w.Info(t.Context(), "y.flood.test")
	if first != nil || !errors.Is(second, errTooManySubdomains) {
		t.Errorf("after a pause: %v, then %v", first, second)
	}
}

func TestWhichHostsShareARation(t *testing.T) {
	for name, want := range map[string]string{
		"a.b.example.co.uk": "example.co.uk",
		"a.b.duckdns.org":   "duckdns.org",
		"a.flood.test":      "flood.test",
		"localhost":         "localhost",
		"2001:db8::1":       "",
	} {
		if got := purchasedDomain(name); got != want {
			t.Errorf("%s is under %q, want %q", name, got, want)
		}
	}
}

func TestASlowChangedDelaysNobodyAndMissesNothing(t *testing.T) {
	w := newWorld(t)
	release := make(chan struct{})
	w.opts.Changed = func(name string, info *nodeinfo.Info) {
		<-release
		if again, err := w.Info(t.Context(), name); !reflect.DeepEqual(again, info) {
			t.Errorf("Info within Changed: %+v, %v", again, err)
		}
		w.changes.Add(1)
		panic("a fault in a rule")
	}
	const servers = maxChangedCalls + 3
	for i := range servers {
		if _, err := w.Info(t.Context(), fmt.Sprintf("s%d.test", i)); err != nil {
			t.Error(err)
		}
	}
	close(release)
	w.changedCalls.Wait()
	w.after(firstRetry)
	w.changedCalls.Wait()
	if got := w.changes.Load(); got != servers {
		t.Errorf("told of %d servers, want %d", got, servers)
	}
}

func TestTheStoredForm(t *testing.T) {
	for name, c := range map[string]struct {
		record string
		checks int64
	}{
		"is read": {`{"software":"lemmy","version":"0.19.3","name":"Lemmy","description":"A place","contact":["admin"],"users":5,
			"open_registrations":true,"captcha":true,"email_verification":false,"approval":false,
			"confirmed":"2026-03-01T00:00:00Z","asked":"2026-03-01T00:00:00Z","due":"2026-03-02T00:00:00Z"}`, 0},
		"is replaced when damaged": {`{"software":`, 1},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			err := w.opts.Store.Write(t.Context(), store.Lazy, store.Change{Bucket: store.Instances, Key: host, Value: []byte(c.record)})
			if err != nil {
				t.Fatal(err)
			}
			w.expect(facts(), c.checks, c.checks)
		})
	}
}
