package misskey

import (
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"fedigate/internal/backend"
	"fedigate/internal/testing/conformance"
	"fedigate/internal/testing/doubles"
	double "fedigate/internal/testing/doubles/misskey"
	"fedigate/internal/testing/testkit"
	"fedigate/internal/web/api"
)

func TestConformance(t *testing.T) { conformance.RunDoubles(t, Drivers(), double.Doubles()) }

// rig is a Stage whose endpoints can be replaced, and whose clock stands still.
type rig struct {
	*conformance.Stage
	t      *testing.T
	clock  *testkit.Clock
	real   http.Handler
	author backend.Account

	mu       sync.Mutex
	replaced map[string]http.HandlerFunc
	calls    []string
}

func onEachDriver(t *testing.T, test func(*testing.T, *rig)) {
	for i, d := range Drivers() {
		t.Run(d.Name, func(t *testing.T) { test(t, newRig(t, i)) })
	}
}

func newRig(t *testing.T, driver int) *rig {
	r := &rig{t: t, clock: testkit.NewClock(), replaced: map[string]http.HandlerFunc{}}
	r.Stage = conformance.NewStage(t, Drivers()[driver], doubles.Double{Serve: func(w *doubles.World,
		specs string) (_ http.Handler, err error) {
		w.Now, w.DefaultLimits = r.clock.Now, true
		r.real, err = double.Doubles()[driver].Serve(w, specs)
		return r, err
	}})
	r.author = r.find(r.Account)
	return r
}

func (r *rig) ServeHTTP(w http.ResponseWriter, req *http.Request) {
	name := strings.TrimPrefix(req.URL.Path, "/api/")
	r.mu.Lock()
	r.calls = append(r.calls, name)
	serve := r.replaced[name]
	r.mu.Unlock()
	if serve == nil {
		serve = r.real.ServeHTTP
	}
	serve(w, req)
}

func (r *rig) replace(serve http.HandlerFunc, endpoints ...string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, name := range endpoints {
		r.replaced[name] = serve
	}
}

func (r *rig) callCount(endpoint string) int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return len(slices.DeleteFunc(slices.Clone(r.calls), func(name string) bool { return name != endpoint }))
}

func answerWith(status int, body string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(status)
		_, _ = w.Write([]byte(body))
	}
}

// world runs use under the World's lock.
func (r *rig) world(use func(w *doubles.World)) {
	r.World.Lock()
	defer r.World.Unlock()
	use(r.World)
}

func (r *rig) addAccount(name, host string, stored bool) (a *doubles.Account) {
	r.world(func(w *doubles.World) {
		a = w.AddAccount(doubles.Account{Name: name, Host: host, Stored: stored})
		a.URL = fmt.Sprintf("https://%s/users/%010d", host, a.ID)
	})
	return a
}

func who(a *doubles.Account) backend.Who { return backend.Who{ID: a.URL, Host: a.Host, Name: a.Name} }

func (r *rig) find(a *doubles.Account) backend.Account {
	r.t.Helper()
	found, err := r.Bot.Account(r.t.Context(), who(a), false)
	r.expect(err, nil)
	return found
}

func (r *rig) call(op backend.Op, domains ...string) backend.Call {
	return backend.Call{
		Op:      op,
		Account: r.author,
		Text:    "Spam",
		Domains: domains,
		Item:    backend.Item{ID: fmt.Sprintf("%010d", r.PostItem.ID), URL: r.Post},
	}
}

func (r *rig) do(c backend.Call) error {
	_, err := r.Bot.Do(r.t.Context(), c)
	return err
}

func (r *rig) undo(c backend.Call) error { return r.Bot.Undo(r.t.Context(), c, backend.Receipt{}) }

func (r *rig) expect(got, want error) {
	r.t.Helper()
	if !errors.Is(got, want) {
		r.t.Fatalf("got %v, want %v", got, want)
	}
}

// expectFailure returns the pause that err asks for.
func (r *rig) expectFailure(err error, kind api.FailureKind, text string) time.Duration {
	r.t.Helper()
	f := api.AsFailure(err)
	if f == nil || f.Kind != kind || !strings.Contains(f.Error(), text) {
		r.t.Fatalf("got %#v, want kind %d and %q", err, kind, text)
	}
	return f.RetryAfter
}

func TestPenaltiesThatWouldGive500AreNotSent(t *testing.T) {
	onEachDriver(t, func(_ *testing.T, r *rig) {
		for _, op := range []backend.Op{backend.Ban, backend.Silence, backend.PurgeAccount} {
			c := r.call(op)
			c.Account = r.find(r.World.Human)
			r.expectFailure(r.do(c), api.Refused, "the account is a moderator's")
			c.Account.ID = "nobody"
			if op != backend.PurgeAccount {
				r.expect(r.do(c), backend.ErrUnknown)
				r.expect(r.undo(c), backend.ErrAlready)
			}
		}
		if r.callCount("admin/suspend-user")+r.callCount("admin/delete-account")+len(r.World.Writes) > 0 {
			r.t.Errorf("called %q", r.calls)
		}
	})
}

func TestFailuresAreSorted(t *testing.T) {
	for _, row := range []struct {
		name, code string
		status     int
		kind       api.FailureKind
		text       string
	}{
		{"a 500 is tried only a few times", "INTERNAL_ERROR", 500, api.Flaky, "500 INTERNAL_ERROR"},
		{"a missing scope is named", "PERMISSION_DENIED", 403, api.Refused, "lacks the scope write:admin:suspend-user"},
		{"a suspended bot cannot act", "YOUR_ACCOUNT_SUSPENDED", 403, api.Unauthorized, "YOUR_ACCOUNT_SUSPENDED"},
		{"a limit holds up one endpoint", "RATE_LIMIT_EXCEEDED", 429, api.RouteThrottled, "429"},
		{"the front proxy's limit holds up all", "", 429, api.Throttled, "429"},
		{"a missing action is no success", "UNKNOWN_API_ENDPOINT", 404, api.Refused, "admin/suspend-user: 404"},
		{"an echoed token is struck", doubles.BotToken, 400, api.Refused, "400 [secret]"},
	} {
		t.Run(row.name, func(t *testing.T) {
			r := newRig(t, 0)
			r.replace(answerWith(row.status, `{"error":{"code":"`+row.code+`"}}`), "admin/suspend-user")
			r.expectFailure(r.do(r.call(backend.Ban)), row.kind, row.text)
		})
	}
}

func TestWrongToken(t *testing.T) {
	r := newRig(t, 0)
	r.Options.Token = "wrong-token"
	_, err := r.Driver.Open(r.Options).Self(t.Context())
	r.expectFailure(err, api.Unauthorized, "401 AUTHENTICATION_FAILED")
}

func TestSilenceNeedsARoleOnlyOnMisskey(t *testing.T) {
	for _, role := range []string{"", "Silenced"} {
		onEachDriver(t, func(_ *testing.T, r *rig) {
			r.Options.SilenceRole = role
			r.Bot = r.Driver.Open(r.Options)
			if err := r.do(r.call(backend.Silence)); r.Driver.Name == "Sharkey" {
				r.expect(err, nil)
			} else {
				r.expectFailure(err, api.Refused, "backend.silence_role")
			}
		})
	}
}

func TestUnbanLeavesAModeratorsLaterBan(t *testing.T) {
	r := newRig(t, 0)
	ban := r.call(backend.Ban)
	r.expect(r.do(ban), nil)
	ban.ExtendOwn = true
	r.expect(r.do(ban), nil)
	r.world(func(*doubles.World) { r.Account.Banned = false })
	_, err := r.Human.Do(t.Context(), ban)
	r.expect(err, nil)
	r.expect(r.undo(ban), backend.ErrSuperseded)
	r.replace(answerWith(403, `{"error":{"code":"PERMISSION_DENIED"}}`), "admin/show-moderation-logs")
	r.expect(r.undo(ban), nil)
}

func TestRefinementsDegradeOnASimplerServer(t *testing.T) {
	onEachDriver(t, func(t *testing.T, r *rig) {
		r.replace(http.NotFound, "admin/show-users", "admin/show-user", "admin/show-moderation-logs", "users/followers",
			"notes/show", "ap/show")
		for _, op := range []backend.Op{backend.Ban, backend.Silence, backend.Note} {
			c := r.call(op)
			c.Account = r.find(r.Account)
			r.expect(r.do(c), nil)
			r.expect(r.do(c), backend.ErrAlready)
			r.expect(r.undo(c), nil)
		}
		r.replace(nil, "ap/show")
		r.replace(http.NotFound, "users/show")
		_, err := r.Bot.Account(t.Context(), r.Stranger, true)
		r.expect(err, nil)
		r.expect(r.do(r.call(backend.Ban)), nil)
		r.expect(r.undo(r.call(backend.Ban)), nil)
		r.expectFailure(r.do(r.call(backend.Note)), api.Refused, "would be lost")
	})
}

func TestDeletingIsRationed(t *testing.T) {
	r := newRig(t, 0)
	r.expect(r.do(r.call(backend.Remove)), nil)
	second := r.call(backend.Remove)
	second.Item.ID = fmt.Sprintf("%010d", r.CommentItem.ID)
	r.clock.Advance(r.expectFailure(r.do(second), api.RouteThrottled, "429"))
	r.expect(r.do(second), nil)
	r.expect(r.undo(second), backend.ErrUnsupported)
}

func TestTextIsCutToFitAndCanBeUndoneWithoutAReceipt(t *testing.T) {
	r := newRig(t, 0)
	r.world(func(*doubles.World) { r.Account.Note = "Warned once.\n" })
	for _, op := range []backend.Op{backend.Report, backend.ReportItem, backend.Reply, backend.Message, backend.Note} {
		c := r.call(op)
		c.Text = strings.Repeat("迷惑\n", 4000)
		r.expect(r.do(c), nil)
		r.expect(r.undo(c), nil)
		r.clock.Advance(time.Second)
		r.expect(r.undo(c), backend.ErrAlready)
	}
	if r.Account.Note != "Warned once.\n" || !r.PostItem.Visible() {
		t.Errorf("the note is %q, and the post %+v", r.Account.Note, r.PostItem)
	}
	r.world(func(*doubles.World) { r.Account.Note = strings.Repeat("x", 8190) })
	r.expectFailure(r.do(r.call(backend.Note)), api.Refused, "note is full")
}

func TestOnlyTheReportsMeantAreResolved(t *testing.T) {
	r := newRig(t, 0)
	texts := []string{"Spam", "Note: " + r.Post + "0", "Note: " + r.Post + "\n-----\nRude", "Rude\n[\n  \"" + r.Post + "\"\n]"}
	r.world(func(w *doubles.World) {
		for _, text := range texts {
			w.Reports = append(w.Reports, &doubles.Report{ID: w.NextID(), By: w.Human, About: r.Account, Text: text})
		}
		for range 150 {
			w.Reports = append(w.Reports, &doubles.Report{ID: w.NextID(), By: w.Human, About: r.StrangerAccount, Text: texts[2]})
		}
	})
	r.expect(r.undo(r.call(backend.Report)), backend.ErrAlready)
	r.expect(r.do(r.call(backend.Resolve)), nil)
	for i, report := range r.World.Reports {
		if report.Resolved != (i == 2 || i == 3) {
			t.Errorf("report %d: %+v", i, report)
		}
	}
}

// changeAfterServing serves an endpoint for real, and calls change before the client hears back.
func (r *rig) changeAfterServing(endpoint string, change func(w *doubles.World)) {
	r.replace(func(w http.ResponseWriter, req *http.Request) {
		recorded := httptest.NewRecorder()
		r.real.ServeHTTP(recorded, req)
		r.world(change)
		answerWith(recorded.Code, recorded.Body.String())(w, req)
	}, endpoint)
}
