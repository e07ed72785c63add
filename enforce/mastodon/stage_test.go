package mastodon

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"fedigate/internal/backend"
	"fedigate/internal/testing/conformance"
	"fedigate/internal/testing/doubles"
	double "fedigate/internal/testing/doubles/mastodon"
	"fedigate/internal/web/api"
)

func TestConformance(t *testing.T) { conformance.RunDoubles(t, Drivers(), double.Doubles()) }

func TestContent(t *testing.T) {
	all := double.Doubles()
	// GoToSocial cannot tell an actor id that holds neither a name nor its statuses; see TestActorIDs.
	serve := all[1].Serve
	all[1].Serve = func(w *doubles.World, specs string) (http.Handler, error) {
		doubles.Find(w.Accounts, func(a *doubles.Account) bool { return a.Name == "spammer" }).URL = "https://a.test/users/spammer"
		return serve(w, specs)
	}
	conformance.RunContent(t, Drivers(), all)
}

// routes are answered in place of the double's own.
type routes map[string]http.HandlerFunc

func answerWith(status int, body string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(status)
		_, _ = io.WriteString(w, body)
	}
}

// stage's World may be used without its lock, as no request outlives the call that made it.
type stage struct {
	*testing.T
	*conformance.Stage
	// overrides may be changed between calls.
	overrides routes
	// requests lists the requests so far.
	requests *[]string
}

const all = "Mastodon GoToSocial Akkoma"

// onServers runs a test against each of the named servers.
func onServers(t *testing.T, names string, test func(stage)) {
	for i, driver := range Drivers() {
		if !strings.Contains(names, driver.Name) {
			continue
		}
		t.Run(driver.Name, func(t *testing.T) {
			t.Parallel()
			instead, asked := routes{}, new([]string)
			serve := func(w *doubles.World, specs string) (http.Handler, error) {
				rest, err := double.Doubles()[i].Serve(w, specs)
				return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
					*asked = append(*asked, r.URL.String())
					mux := http.NewServeMux()
					mux.Handle("/", rest)
					for pattern, handler := range instead {
						mux.Handle(pattern, handler)
					}
					mux.ServeHTTP(w, r)
				}), err
			}
			test(stage{t, conformance.NewStage(t, driver, doubles.Double{Serve: serve}), instead, asked})
		})
	}
}

func (s stage) expect(got, want error) {
	s.Helper()
	if !errors.Is(got, want) {
		s.Fatalf("got %v, want %v", got, want)
	}
}

func (s stage) expectFailure(err error, kind api.FailureKind, message string) {
	s.Helper()
	if f := api.AsFailure(err); f == nil || f.Kind != kind || !strings.Contains(err.Error(), message) {
		s.Fatalf("got %v (%#v), want kind %d and %q", err, f, kind, message)
	}
}

func (s stage) expectEqual(what string, got, want any) {
	s.Helper()
	if fmt.Sprint(got) != fmt.Sprint(want) {
		s.Fatalf("%s: got %v, want %v", what, got, want)
	}
}

func (s stage) find(a *doubles.Account) backend.Account {
	s.Helper()
	found, err := s.Bot.Account(s.Context(), backend.Who{ID: a.URL, Host: a.Host, Name: a.Name}, false)
	s.expect(err, nil)
	return found
}

func (s stage) call(op backend.Op, domains ...string) backend.Call {
	s.Helper()
	c := backend.Call{Op: op, Account: s.find(s.Account), Text: "Spam", Key: "key", Domains: domains}
	if op == backend.Reply || op == backend.ReportItem || op == backend.Resolve {
		c.Item = backend.Item{ID: fmt.Sprint(s.PostItem.ID)}
	}
	return c
}

func (s stage) do(c backend.Call) backend.Receipt {
	s.Helper()
	r, err := s.Bot.Do(s.Context(), c)
	s.expect(err, nil)
	return r
}

func (s stage) try(c backend.Call) error {
	_, err := s.Bot.Do(s.Context(), c)
	return err
}

func (s stage) undo(c backend.Call, r backend.Receipt) error { return s.Bot.Undo(s.Context(), c, r) }

func (s stage) addBlock(name string, silenced bool) *doubles.Block {
	b := &doubles.Block{ID: s.World.NextID(), Domain: name, Text: "By a moderator", Silence: silenced}
	s.World.Blocks = append(s.World.Blocks, b)
	return b
}

func (s stage) addReport(about *doubles.Account, item *doubles.Item) *doubles.Report {
	r := &doubles.Report{ID: s.World.NextID(), By: s.World.Human, About: about, Item: item}
	s.World.Reports = append(s.World.Reports, r)
	return r
}

func (s stage) lastItem() *doubles.Item { return s.World.Items[len(s.World.Items)-1] }
