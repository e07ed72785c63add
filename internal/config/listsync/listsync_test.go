package listsync

import (
	"bytes"
	"context"
	"crypto/sha256"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"fedigate/internal/match"
	"fedigate/internal/match/listfile"
	"fedigate/internal/store"
	"fedigate/internal/testing/testkit"
	"fedigate/internal/web/fetch"
)

const secretURL = "https://me:hunter2@lists.test/blocks.csv?token=hunter2"

// fixture is one list of domains, in a file or on a server.
type fixture struct {
	t      *testing.T
	clock  *testkit.Clock
	source Source
	opts   Options
	set    *Set
	log    bytes.Buffer

	mu       sync.Mutex
	body     string
	fault    http.HandlerFunc
	answers  []int
	problems []string
}

func newFixture(t *testing.T, from, body string) *fixture {
	r := &fixture{t: t, clock: testkit.NewClock(), source: Source{Name: "blocked", URL: secretURL}}
	if from == "file" {
		r.source = Source{Name: "blocked", File: filepath.Join(t.TempDir(), "blocks.csv")}
	}
	server := httptest.NewServer(r)
	t.Cleanup(server.Close)
	route, err := fetch.ParseRoute("*", server.URL)
	if err != nil {
		t.Fatal(err)
	}
	r.opts = Options{
		Fetch: fetch.New(fetch.Options{Routes: []fetch.Route{route}}), Store: testkit.Store(t, r.clock.Now),
		Own: []string{"ours.example"}, Now: r.clock.Now, Log: slog.New(slog.NewTextHandler(&r.log, nil)),
		OnProblem: func(name string, err error) { r.problems = append(r.problems, name+": "+err.Error()) },
	}
	r.publish(body)
	return r
}

func (r *fixture) ServeHTTP(w http.ResponseWriter, req *http.Request) {
	r.mu.Lock()
	defer r.mu.Unlock()
	etag := fmt.Sprintf(`"%x"`, sha256.Sum256([]byte(r.body)))
	switch {
	case r.fault != nil:
		r.answers = append(r.answers, 0)
		r.fault(w, req)
	case req.Header.Get("If-None-Match") == etag:
		r.answers = append(r.answers, http.StatusNotModified)
		w.WriteHeader(http.StatusNotModified)
	default:
		r.answers = append(r.answers, http.StatusOK)
		w.Header().Set("ETag", etag)
		_, _ = io.WriteString(w, r.body)
	}
}

func (r *fixture) publish(body string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.body, r.fault = body, nil
	if r.source.File != "" {
		write(r.t, r.source.File, body)
	}
}

// write replaces the file, as two writes in one tick of its clock could look like one.
func write(t *testing.T, path, body string) {
	if err := os.WriteFile(path+".new", []byte(body), 0o600); err != nil {
		t.Fatal(err)
	}
	if err := os.Rename(path+".new", path); err != nil {
		t.Fatal(err)
	}
}

func (r *fixture) fail(fault http.HandlerFunc) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.fault = fault
}

func unavailable(w http.ResponseWriter, _ *http.Request) {
	w.WriteHeader(http.StatusServiceUnavailable)
}

// load is a start when previous is nil, and otherwise a reload.
func (r *fixture) load(previous *Set) *fixture {
	r.t.Helper()
	opts := r.opts
	opts.Previous = previous
	var err error
	r.set, err = Load(r.t.Context(), []Source{r.source}, opts)
	if err != nil {
		r.t.Fatal(err)
	}
	return r
}

func (r *fixture) refreshAfter(d time.Duration) {
	r.clock.Advance(d)
	r.set.Refresh(r.t.Context())
}

// expect asserts the size of the copy in use, -1 for none, and the end of its error.
func (r *fixture) expect(entries int, problem string) {
	r.t.Helper()
	got, status := -1, r.set.Status()[0]
	if l := r.set.Get("blocked", listfile.Domains); l != nil {
		got = l.Len()
	}
	if got != entries || status.Entries != max(got, 0) || status.LoadedAt.IsZero() != (got < 0) {
		r.t.Errorf("%d entries, want %d; status %+v", got, entries, status)
	}
	if (status.Err == nil) != (problem == "") || (status.Err != nil && !strings.HasSuffix(status.Err.Error(), problem)) {
		r.t.Errorf("error = %v, want %q", status.Err, problem)
	}
}

func (r *fixture) expectAnswers(want ...int) {
	r.t.Helper()
	r.mu.Lock()
	defer r.mu.Unlock()
	if !slices.Equal(r.answers, want) {
		r.t.Errorf("the server answered %v, want %v", r.answers, want)
	}
}

func domains(n int) string {
	var text strings.Builder
	for i := range n {
		fmt.Fprintf(&text, "s%d.example\n", i)
	}
	return text.String()
}

func fromBoth(t *testing.T, test func(t *testing.T, from string)) {
	for _, from := range []string{"file", "url"} {
		t.Run(from, func(t *testing.T) { test(t, from) })
	}
}

func TestAnEntryThatLeavesStopsMatching(t *testing.T) {
	fromBoth(t, func(t *testing.T, from string) {
		r := newFixture(t, from, "a.example\n").load(nil)
		r.publish("b.example\n")
		r.refreshAfter(time.Hour)
		set := r.set.Get("blocked", listfile.Domains).Domains()
		_, left := set.Match("a.example")
		if _, came := set.Match("b.example"); left || !came {
			t.Errorf("the old entry matches: %v; the new: %v", left, came)
		}
	})
}

func TestABadCopyIsRefusedOnceAndTheLastGoodOneStays(t *testing.T) {
	fromBoth(t, func(t *testing.T, from string) {
		for _, c := range []struct{ name, body, want string }{
			{"empty", "", "refused: it went from 100 to 0 entries; if that is meant, "},
			{"shrunk", domains(9), "from 100 to 9 entries"},
			{"ballooned", domains(701), "from 100 to 701 entries"},
			{"a public suffix", domains(100) + "com", `line 101: "com" is a public suffix`},
			{"our own domain", domains(100) + "ours.example", "is this server's own domain"},
			{"an error page", "<html>", "this is an HTML or XML page, not a list"},
		} {
			t.Run(c.name, func(t *testing.T) {
				r := newFixture(t, from, domains(100)).load(nil)
				r.publish(c.body)
				r.refreshAfter(time.Hour)
				r.refreshAfter(time.Hour)
				if len(r.problems) != 1 || !strings.Contains(r.problems[0], c.want) {
					t.Fatalf("troubles: %q", r.problems)
				}
				r.expect(100, strings.TrimPrefix(r.problems[0], "blocked: "))
				r.publish(domains(700))
				r.refreshAfter(time.Hour)
				r.expect(700, "")
			})
		}
	})
}

func TestAReloadAcceptsAFileOfAnySize(t *testing.T) {
	r := newFixture(t, "file", domains(3)).load(nil)
	r.publish("")
	r.refreshAfter(0)
	r.expect(3, "if that is meant, reload fedigate")
	r.load(r.set).expect(0, "")
	r.publish(domains(5000))
	r.load(r.set).expect(5000, "")
}

func TestAURLsNewSizeNeedsAccepting(t *testing.T) {
	for _, size := range []int{0, 5000} {
		r := newFixture(t, "url", domains(3)).load(nil)
		r.publish(domains(size))
		advice := fmt.Sprintf(`set accept = ["%d entries"] on the list and reload`, size)
		r.load(r.set).refreshAfter(0)
		r.expect(3, advice)
		r.load(nil).refreshAfter(0)
		r.expect(3, advice)
		r.source.Accept = []string{fmt.Sprintf("%d entries", size)}
		r.load(r.set).refreshAfter(0)
		r.expect(size, "")
	}
}

func TestARefusedEntryKeepsTheLastGoodCopyThroughReloadAndRestart(t *testing.T) {
	fromBoth(t, func(t *testing.T, from string) {
		r := newFixture(t, from, domains(3)).load(nil)
		r.publish(domains(5) + "tk\n")
		for _, previous := range []*Set{r.set, nil} {
			r.load(previous).refreshAfter(0)
			r.expect(3, `accept = ["tk"] if it is meant`)
		}
		r.source.Ignore = []string{"tk"}
		r.load(r.set).refreshAfter(0)
		r.expect(5, "")
		r.source.Ignore, r.source.Accept = nil, []string{"tk"}
		r.load(r.set).refreshAfter(0)
		r.expect(6, "")
	})
}

func TestAURLIsAskedWithItsETagWhenDue(t *testing.T) {
	r := newFixture(t, "url", domains(3))
	r.source.Refresh = 10 * time.Minute
	r.load(nil).refreshAfter(9 * time.Minute)
	r.expectAnswers(200)
	r.refreshAfter(time.Minute)
	if got := r.set.Status()[0].LoadedAt; !got.Equal(r.clock.Now()) {
		t.Errorf("loaded at %v", got)
	}
	r.load(nil).refreshAfter(0)
	r.expectAnswers(200, 304, 304)
	r.expect(3, "")
}

// fullStore is a store that refuses writes while full is true.
type fullStore struct {
	store.Store
	full bool
}

func (s *fullStore) Write(ctx context.Context, d store.Durability, changes ...store.Change) error {
	if s.full {
		return io.ErrShortWrite
	}
	return s.Store.Write(ctx, d, changes...)
}

func TestACopyThatTheStoreRefusedIsSavedAtTheNextRefresh(t *testing.T) {
	r := newFixture(t, "url", domains(10))
	s := &fullStore{Store: r.opts.Store}
	r.opts.Store = s
	r.load(nil)
	r.publish(domains(20))
	s.full = true
	r.refreshAfter(time.Hour)
	r.expect(20, "")
	s.full = false
	r.refreshAfter(time.Hour)
	r.refreshAfter(time.Hour)
	r.load(nil).expect(20, "")
	r.expectAnswers(200, 200, 200, 304)
}

func TestTheLastGoodCopyIsTiedToItsURL(t *testing.T) {
	r := newFixture(t, "url", domains(3)).load(nil)
	r.fail(unavailable)
	r.load(nil).refreshAfter(0)
	r.expect(3, "status 503 Service Unavailable")
	r.source.URL += "&page=2"
	r.load(r.set).expect(-1, "status 503 Service Unavailable")
}

func TestNewSettingsApplyToTheLastGoodCopy(t *testing.T) {
	r := newFixture(t, "url", "domain,severity\na.example,suspend\nb.example,silence\n").load(nil)
	r.source.Severities, r.opts.Fetch = []string{"suspend"}, nil
	r.load(r.set).expect(1, "")
}

func TestAReloadNeedsNoStore(t *testing.T) {
	r := newFixture(t, "url", domains(3))
	r.opts.Store = nil
	r.load(nil).fail(unavailable)
	r.load(r.set).expect(3, "")
}

func TestAURLThatIsDownIsUnknownAndRetried(t *testing.T) {
	r := newFixture(t, "url", "")
	r.fail(unavailable)
	r.load(nil).expect(-1, "cannot download: fetch https://lists.test: status 503 Service Unavailable")
	for range 7 { // retries come after 5, 15 and 35 seconds
		r.refreshAfter(5 * time.Second)
	}
	r.publish(domains(900))
	r.refreshAfter(40 * time.Second)
	r.expect(900, "")
	r.expectAnswers(0, 0, 0, 0, 200)
	if len(r.problems) != 1 {
		t.Errorf("troubles: %q", r.problems)
	}
}

func TestRetryAfterIsObeyed(t *testing.T) {
	r := newFixture(t, "url", "")
	r.fail(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Retry-After", "600")
		w.WriteHeader(http.StatusTooManyRequests)
	})
	r.load(nil).publish(domains(1))
	r.refreshAfter(9 * time.Minute)
	r.expectAnswers(0)
	r.refreshAfter(time.Minute)
	r.expect(1, "")
}

func TestADownloadCutShortIsNoCopy(t *testing.T) {
	r := newFixture(t, "url", domains(3)).load(nil)
	r.fail(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Length", "999")
		_, _ = io.WriteString(w, domains(2))
	})
	r.refreshAfter(time.Hour)
	r.expect(3, "unexpected EOF")
}

func TestASilentServerDoesNotStopAStart(t *testing.T) {
	t.Parallel()
	r := newFixture(t, "url", "")
	r.fail(func(_ http.ResponseWriter, req *http.Request) { <-req.Context().Done() })
	r.load(nil).expect(-1, "deadline exceeded")
}

func TestOfflineAURLIsNotAsked(t *testing.T) {
	r := newFixture(t, "url", domains(3))
	r.opts.Fetch = nil
	r.load(nil).refreshAfter(time.Hour)
	r.expect(-1, "")
}

func TestATokenIsNeverLoggedOrStored(t *testing.T) {
	r := newFixture(t, "url", domains(3)).load(nil)
	r.fail(func(w http.ResponseWriter, req *http.Request) { http.Redirect(w, req, secretURL, http.StatusFound) })
	r.refreshAfter(time.Hour)
	r.expect(3, "too many redirects")
	stored, err := r.opts.Store.Get(t.Context(), store.Lists, "domains/blocked")
	all := fmt.Sprint(r.log.String(), r.problems, r.set.Status(), string(stored))
	if err != nil || strings.Contains(all, "hunter2") {
		t.Errorf("%v: %s", err, all)
	}
}

func TestADamagedStoredCopyIsFetchedAgain(t *testing.T) {
	r := newFixture(t, "url", domains(3)).load(nil)
	damaged := savedCopy{Origin: r.set.feeds[0].origin(), ETag: `"x"`, Gzip: []byte("junk")}
	err := store.PutJSON(t.Context(), r.opts.Store, store.Lazy, store.Change{Bucket: store.Lists, Key: "domains/blocked"}, damaged)
	if err != nil {
		t.Fatal(err)
	}
	r.load(nil).expect(3, "")
	r.expectAnswers(200, 200)
}

func TestAFileThatGoesKeepsItsCopy(t *testing.T) {
	r := newFixture(t, "file", domains(3)).load(nil)
	if err := os.Remove(r.source.File); err != nil {
		t.Fatal(err)
	}
	r.refreshAfter(0)
	r.expect(3, "no such file or directory")
	r.publish(domains(3))
	r.refreshAfter(0)
	r.expect(3, "")
}

func TestLoadErrors(t *testing.T) {
	t.Chdir(t.TempDir())
	write(t, "suffix.txt", "a.example\nco.uk\n")
	write(t, "latin1.txt", "a.example\nb\xfc.example\n")
	for _, c := range []struct {
		name   string
		source Source
		want   string
	}{
		{"a missing file", Source{File: "gone.txt"}, "stat gone.txt: no such file or directory"},
		{"a directory", Source{File: "."}, ". is not a regular file"},
		{"an unreadable line", Source{File: "latin1.txt"}, "latin1.txt: line 2 is not UTF-8 text"},
		{"a public suffix and no good copy", Source{File: "suffix.txt"}, `suffix.txt: refused: line 2: "co.uk" is a public suffix`},
		{"no source", Source{}, "give either a file or a url"},
		{"two sources", Source{File: "suffix.txt", URL: secretURL}, "give either a file or a url"},
		{"a bad URL", Source{URL: "lists.test/?token=hunter2"}, "the url is not an http or https address"},
		{"a bad severity", Source{URL: secretURL, Severities: []string{"ban"}}, `severity "ban" is not suspend, silence or noop`},
		{"a bad size", Source{URL: secretURL, Accept: []string{"many entries"}}, `accept: "many entries" is not a domain`},
	} {
		t.Run(c.name, func(t *testing.T) {
			c.source.Name = "blocked"
			_, err := Load(t.Context(), []Source{c.source}, Options{})
			if err == nil || !strings.HasPrefix(err.Error(), `list "blocked": `+c.want) || strings.Contains(err.Error(), "hunter2") {
				t.Errorf("error = %v", err)
			}
		})
	}
}

func TestOneNameAsTwoKinds(t *testing.T) {
	path := filepath.Join(t.TempDir(), "spam.txt")
	write(t, path, "spam.example\nfree money\n")
	words := Source{Name: "spam", Kind: listfile.Words, File: path}
	s, err := Load(t.Context(), []Source{{Name: "spam", File: path}, words, words}, Options{})
	if err != nil {
		t.Fatal(err)
	}
	_, found, _ := s.Get("spam", listfile.Words).Pattern().Find(match.NewText("Free money"))
	status := s.Status()
	if !found || s.Get("spam", listfile.Hashes) != nil || len(status) != 2 || status[0].Entries != 1 || len(status[0].Warnings) != 1 {
		t.Errorf("found %v; status %+v", found, status)
	}
}

func TestRunWaitsUntilAFileIsWhole(t *testing.T) {
	path := filepath.Join(t.TempDir(), "blocks.txt")
	write(t, path, domains(1))
	synctest.Test(t, func(t *testing.T) { // its clock is fake
		s, err := Load(t.Context(), []Source{{Name: "blocked", File: path}}, Options{})
		if err != nil {
			t.Fatal(err)
		}
		ctx, stop := context.WithCancel(t.Context())
		defer stop()
		go s.Run(ctx)
		var sizes []int
		for _, written := range []int{2, 3, 4, 0} {
			synctest.Wait()
			if written > 0 {
				write(t, path, domains(written))
			}
			<-time.After(checkInterval)
			synctest.Wait()
			sizes = append(sizes, s.Get("blocked", listfile.Domains).Len())
		}
		if !slices.Equal(sizes, []int{1, 1, 1, 4}) {
			t.Errorf("sizes after each tick: %v", sizes)
		}
	})
}
