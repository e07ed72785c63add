package lemmy

import (
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"time"
	"unicode/utf16"
	"unicode/utf8"

	"fedigate/internal/backend"
	"fedigate/internal/testing/conformance"
	"fedigate/internal/testing/doubles"
	double "fedigate/internal/testing/doubles/lemmy"
	"fedigate/internal/web/api"
)

// allDoubles is shared so that each contract is loaded once.
var allDoubles = sync.OnceValue(double.Doubles)

func TestConformance(t *testing.T) { conformance.RunDoubles(t, Drivers(), allDoubles()) }

func TestContentConformance(t *testing.T) { conformance.RunContent(t, Drivers(), allDoubles()) }

// A interceptor stands before the double, as a proxy would.
type interceptor func(w http.ResponseWriter, r *http.Request, next http.Handler)

type stage struct {
	*testing.T
	*conformance.Stage
	server  *double.Server
	dialect dialect
	author  backend.Account
	front   interceptor
}

var (
	every   = []dialect{v018, v019, v1, piefed}
	lemmies = every[:3]
	before1 = every[:2]
	tagging = every[2:]
)

// unpaced takes the limits out, as the pacer would wait on the real clock after each refusal.
func unpaced(d backend.Driver) backend.Driver {
	open := d.Open
	d.Open = func(o backend.Options) backend.Backend {
		b := open(o)
		b.(*server).opts.API = o.API.Paced(api.Limits{RefusalCode: b.(*server).limits().RefusalCode})
		return b
	}
	return d
}

// pace gives the stage a new bot that keeps to the limits, by the clock of its Options.
func (s *stage) pace() {
	client := *s.Options.API
	client.Now = func() time.Time { return s.Options.Now() }
	s.Options.API, s.Driver = &client, Drivers()[s.dialect]
	s.Bot = s.Driver.Open(s.Options)
}

func run(t *testing.T, dialects []dialect, test func(*stage)) {
	for _, d := range dialects {
		t.Run(Drivers()[d].Name, func(t *testing.T) {
			s := &stage{T: t, dialect: d}
			s.Stage = conformance.NewStage(t, unpaced(Drivers()[d]), doubles.Double{Serve: func(w *doubles.World,
				specs string) (http.Handler, error) {
				h, err := allDoubles()[d].Serve(w, specs)
				s.server, _ = h.(*double.Server)
				return http.HandlerFunc(s.serve), err
			}})
			s.author = s.account(s.Author)
			test(s)
		})
	}
}

func (s *stage) serve(w http.ResponseWriter, r *http.Request) {
	if f := get(s, &s.front); f != nil {
		f(w, r, s.server)
	} else {
		s.server.ServeHTTP(w, r)
	}
}

func (s *stage) edit(change func()) {
	s.World.Lock()
	defer s.World.Unlock()
	change()
}

func get[T any](s *stage, field *T) (value T) {
	s.edit(func() { value = *field })
	return value
}

func set[T any](s *stage, field *T, value T) { s.edit(func() { *field = value }) }

// intercept hands the requests for one route, such as "PUT /site", to f.
func (s *stage) intercept(route string, f interceptor) {
	set(s, &s.front, func(w http.ResponseWriter, r *http.Request, next http.Handler) {
		if r.Method+" "+strings.TrimPrefix(r.URL.Path, s.dialect.prefix()) == route {
			f(w, r, next)
		} else {
			next.ServeHTTP(w, r)
		}
	})
}

func answerWith(status int, body string) interceptor {
	return func(w http.ResponseWriter, _ *http.Request, _ http.Handler) {
		w.WriteHeader(status)
		_, _ = io.WriteString(w, body)
	}
}

// loseAnswer lets the request through, and loses its answer.
func loseAnswer(w http.ResponseWriter, r *http.Request, next http.Handler) {
	next.ServeHTTP(httptest.NewRecorder(), r)
	w.WriteHeader(http.StatusGatewayTimeout)
}

func (s *stage) expect(got, want error) {
	s.Helper()
	if !errors.Is(got, want) {
		s.Fatalf("got %v, want %v", got, want)
	}
}

func (s *stage) expectFailure(err error, kind api.FailureKind, text string) {
	s.Helper()
	if !hasKind(err, kind) || !strings.Contains(err.Error(), text) {
		s.Fatalf("got %v (%+v), want kind %d with %q", err, api.AsFailure(err), kind, text)
	}
}

func (s *stage) account(who backend.Who) backend.Account {
	s.Helper()
	a, err := s.Bot.Account(s.Context(), who, false)
	s.expect(err, nil)
	return a
}

func (s *stage) call(op backend.Op) backend.Call {
	return backend.Call{
		Op:        op,
		Account:   s.author,
		Text:      "Spam & <eggs>",
		Community: s.Community,
		Domains:   []string{"spam.example"},
		Key:       "key",
	}
}

func (s *stage) callOn(op backend.Op, link string) backend.Call {
	s.Helper()
	c := s.call(op)
	var err error
	c.Item, err = s.Bot.Item(s.Context(), s.author, link)
	s.expect(err, nil)
	return c
}

func (s *stage) do(by backend.Backend, c backend.Call) backend.Receipt {
	s.Helper()
	r, err := by.Do(s.Context(), c)
	s.expect(err, nil)
	return r
}

func (s *stage) try(c backend.Call) error {
	_, err := s.Bot.Do(s.Context(), c)
	return err
}

func (s *stage) undo(c backend.Call, r backend.Receipt) error { return s.Bot.Undo(s.Context(), c, r) }

func (s *stage) itemsByBot() (items []doubles.Item) {
	s.edit(func() {
		for _, i := range s.World.Items {
			if i.Author == s.World.Bot {
				items = append(items, *i)
			}
		}
	})
	return items
}

func withExpiry(c backend.Call, d time.Duration) backend.Call {
	c.Until = time.Now().Add(d)
	return c
}

func TestAServerWithoutTheHelperRoutes(t *testing.T) {
	run(t, every, func(s *stage) {
		s.appointBot()
		calls := []backend.Call{
			s.call(backend.CommunityBan), s.call(backend.Ban), s.callOn(backend.Reply, s.Post),
			s.callOn(backend.Remove, s.Comment), s.callOn(backend.Lock, s.Post),
		}
		if s.dialect != piefed {
			calls = append(calls, s.callOn(backend.ReportItem, s.Post))
		}
		set(s, &s.front, func(w http.ResponseWriter, r *http.Request, next http.Handler) {
			if r.Method == http.MethodGet && !strings.HasSuffix(r.URL.Path, "/resolve_object") {
				http.NotFound(w, r)
				return
			}
			next.ServeHTTP(w, r)
		})
		s.Bot = s.Driver.Open(s.Options)
		if a := s.account(s.Author); a != s.author {
			s.Errorf("the author: %+v", a)
		}
		for _, c := range calls {
			before := len(get(s, &s.World.Writes))
			s.expect(s.undo(c, s.do(s.Bot, c)), nil)
			if writes := get(s, &s.World.Writes)[before:]; len(writes) < 2 {
				s.Errorf("%s and its undo wrote %q", c.Op, writes)
			}
		}
	})
}

func TestAMissingWriteRouteIsNotTakenForDone(t *testing.T) {
	run(t, every, func(s *stage) {
		c := s.callOn(backend.Remove, s.Post)
		r := s.do(s.Bot, c)
		s.intercept("POST /post/remove", answerWith(http.StatusNotFound, ""))
		s.expectFailure(s.undo(c, r), api.Refused, "/post/remove: 404")
	})
}

func TestBadCallsAreRefusedUnsent(t *testing.T) {
	run(t, every[1:2], func(s *stage) {
		for text, c := range map[string]backend.Call{
			`"9xyz" is not an id`:        {Op: backend.Ban, Account: backend.Account{ID: "9xyz"}},
			"ban needs an account":       {Op: backend.Ban},
			"remove needs a post":        {Op: backend.Remove},
			`"a b/c" is not a host name`: {Op: backend.BlockHost, Domains: []string{"ok.example", "a b/c"}},
		} {
			s.expectFailure(s.try(c), api.Refused, text)
		}
		if writes := get(s, &s.World.Writes); len(writes) > 0 {
			s.Errorf("wrote %q", writes)
		}
	})
}

func TestLongTextsAreCutToFit(t *testing.T) {
	run(t, every, func(s *stage) {
		for _, op := range []backend.Op{backend.CommunityBan, backend.Ban, backend.ReportItem, backend.Reply, backend.Message} {
			c := s.callOn(op, s.Post)
			c.Text = strings.Repeat("😀", 6000)
			s.do(s.Bot, c)
		}
	})
}

func TestRateLimits(t *testing.T) {
	run(t, every, func(s *stage) {
		reply := s.callOn(backend.Reply, s.Post)
		code := s.dialect.pick("400 rate_limit_error", "429", "429")
		s.edit(func() { s.server.Left[double.Comments] = 0 })
		s.pace()
		err := s.try(reply)
		s.expectFailure(err, api.RouteThrottled, code)
		if s.dialect == v1 && api.AsFailure(err).RetryAfter.Round(10*time.Second) != 40*time.Second {
			s.Errorf("RetryAfter is %v", api.AsFailure(err).RetryAfter)
		}
		s.edit(func() { s.server.Left[double.General] = 0 })
		s.expectFailure(s.try(s.call(backend.Ban)), api.Throttled, code)
		s.pace()
		_, err = s.Bot.Account(s.Context(), s.Author, false)
		s.expectFailure(err, api.Throttled, code)
		s.edit(func() { clear(s.server.Left) })
		s.pace()
		s.do(s.Bot, reply)
	})
}

func TestABusyDatabaseIsWorthAnotherTry(t *testing.T) {
	run(t, every[1:2], func(s *stage) {
		s.intercept("POST /user/ban",
			answerWith(http.StatusBadRequest, `{"error":"unknown","message":"Timeout occurred while waiting for a slot"}`))
		s.expectFailure(s.try(s.call(backend.Ban)), api.Flaky, "Timeout occurred")
	})
}

func FuzzCut(f *testing.F) {
	for _, text := range []string{"", "abc", "abcd", "abcde", "😀😀", "a😀😀", "ab😀é", "\xff\xff\xff\xff\xff"} {
		f.Add(text, uint8(3))
	}
	f.Fuzz(func(t *testing.T, text string, size uint8) {
		n, units := int(size)+1, func(s string) int { return len(utf16.Encode([]rune(s))) }
		got := truncate(text, n)
		whole := units(text) <= n
		if units(got) > n || whole != (got == text) || utf8.ValidString(text) && !utf8.ValidString(got) ||
			!whole && (units(got) < n-1 || !strings.HasPrefix(text, strings.TrimSuffix(got, "…"))) {
			t.Errorf("cut(%q, %d) = %q", text, n, got)
		}
	})
}

type roundTrip func(*http.Request) (*http.Response, error)

func (f roundTrip) RoundTrip(r *http.Request) (*http.Response, error) { return f(r) }

// Whatever a server answers, no other actor is taken for the one asked about, and nothing panics.
func FuzzAnswers(f *testing.F) {
	for _, seed := range []string{
		``, `null`, `[]`, `{"items":[{},null],"next_page":"x"}`, `{"posts":[null],"comments":7}`,
		`{"person":{"person":{"id":1,"actor_id":"https://a.test/u/b"}}}`,
		`{"person":{"person":{"id":1,"actor_id":"https://a.test/u/a"}},"person_view":{"person":{"id":1,"actor_id":"https://a.test/u/b"}}}`,
		`{"table":"post_report","id":1,` +
			`"post_reports":[{"post_report":{"id":1},"post":{"id":2,"language_id":3}}],"registrations":[{"user_id":4}]}`,
		`{"my_user":null,"banned":[{"mod_ban":null}],"federated_instances":{"blocked":[{}]}}`,
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, body string) {
		client := api.New("http://home.test", roundTrip(func(*http.Request) (*http.Response, error) {
			return &http.Response{StatusCode: http.StatusOK, Body: io.NopCloser(strings.NewReader(body))}, nil
		}), time.Now)
		for _, driver := range Drivers() {
			b := driver.Open(backend.Options{API: client, Domain: "home.test", Token: "token", Now: time.Now})
			who := backend.Who{ID: "https://a.test/u/a", Host: "a.test", Name: "a"}
			if a, err := b.Account(t.Context(), who, true); err == nil && a.URL != who.ID {
				t.Errorf("%s took %+v", driver.Name, a)
			}
			content := b
			_, _ = content.Find(t.Context(), who.ID)
			_, _ = content.Person(t.Context(), "a")
			_, _ = content.ReadWebhook(t.Context(), []byte(body))
			_, _ = content.List(t.Context(), backend.Query{Author: backend.Account{ID: "1"}}, "")
			for _, feed := range backend.Feeds() {
				first, _ := content.Poll(t.Context(), feed, "")
				_, _ = content.Poll(t.Context(), feed, first.Cursor)
			}
			for _, op := range backend.Ops() {
				c := backend.Call{
					Op:      op,
					Account: backend.Account{ID: "1"},
					Item:    backend.Item{ID: "2"},
					Text:    "x",
					Domains: []string{"b.test"},
				}
				r, _ := b.Do(t.Context(), c)
				_ = b.Undo(t.Context(), c, r)
			}
		}
	})
}
