package mod_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"fedigate/internal/app/wire"
	"fedigate/internal/config"
	"fedigate/internal/moderation/held"
	"fedigate/internal/moderation/mod"
	"fedigate/internal/record/ledger"
	"fedigate/internal/testing/doubles"
	"fedigate/internal/testing/doubles/lemmy"
	"fedigate/internal/testing/testkit"
)

const configText = `
server      = { upstream = "%[1]s", domain = "home.test" }
backend     = { token = "bot-token" }
fetch       = { connect_to = { "*" = "%[1]s" } }
reason.spam = { text = "Spam", message = "Please do not advertise here." }
`

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// site is a gate in front of a Lemmy double, on which one local user has written one post.
type site struct {
	t     *testing.T
	parts *wire.Parts
	world *doubles.World
	post  *doubles.Item
	// refusesRemovals makes the server answer each removal with an error.
	refusesRemovals atomic.Bool
}

func newSite(t *testing.T) *site {
	s := &site{t: t, world: doubles.NewWorld(time.Now)}
	author := s.world.AddAccount(doubles.Account{URL: "https://home.test/u/ann", Name: "ann", Host: doubles.Domain, Stored: true})
	s.post = s.world.AddItem(doubles.Item{Author: author, Stored: true, Text: "Buy now"})
	s.post.URL = fmt.Sprint("https://home.test/post/", s.post.ID)
	api := must(lemmy.Doubles()[0].Serve(s.world, ""))
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if s.refusesRemovals.Load() && strings.HasSuffix(r.URL.Path, "/remove") {
			w.Header().Set("Content-Type", "application/json")
			w.WriteHeader(http.StatusBadRequest)
			fmt.Fprint(w, `{"error":"couldnt_update_post"}`)
			return
		}
		api.ServeHTTP(w, r)
	}))
	t.Cleanup(server.Close)

	file := filepath.Join(t.TempDir(), "config.toml")
	must(0, os.WriteFile(file, fmt.Appendf(nil, configText, server.URL), 0o600))
	draft := config.Read(file)
	base := must(wire.Open(t.Context(), must(draft.Settings()), wire.Options{Store: testkit.StoreWithGateKey(t, time.Now), Now: time.Now}))
	t.Cleanup(base.Close)
	s.parts = must(base.Build(t.Context(), must(draft.Compile(t.Context(), base.Facts.Env()))))
	t.Cleanup(s.parts.Close)
	return s
}

// do carries out an Order and the work that follows from it.
func (s *site) do(order mod.Order) (mod.Outcome, mod.Result) {
	s.t.Helper()
	order.By = "kim"
	outcome, err := s.parts.Commands.Do(s.t.Context(), order)
	if err != nil {
		s.t.Fatalf("%s: %v", order.Command, err)
	}
	s.parts.Enforcer.Drain(s.t.Context())
	return outcome, must(mod.Await(s.t.Context(), s.parts.Store, outcome.Actions, 0))
}

func (s *site) expect(want string) {
	s.t.Helper()
	strikes, _, err := s.parts.Facts.Marks.Strikes(s.t.Context(), s.post.Author.URL)
	must(0, err)
	s.world.Lock()
	defer s.world.Unlock()
	messages := slices.DeleteFunc(slices.Clone(s.world.Items), func(i *doubles.Item) bool { return i.To == nil })
	got := fmt.Sprintf("removed %t, strikes %d, messages %d", s.post.Removed, strikes, len(messages))
	if got != want {
		s.t.Fatalf("got %s, want %s", got, want)
	}
}

func TestNobodyIsBlamedUntilTheRemovalHasWorked(t *testing.T) {
	s := newSite(t)
	s.refusesRemovals.Store(true)
	outcome, result := s.do(mod.Order{Command: "remove", Target: s.post.URL, Options: map[string]string{"reason": "spam"}})
	s.expect("removed false, strikes 0, messages 0")
	if result.Err() == nil || outcome.SummaryAfter(result) != "" {
		t.Errorf("after a failed removal, the error is %v and the summary %q", result.Err(), outcome.SummaryAfter(result))
	}

	s.refusesRemovals.Store(false)
	_, result = s.do(mod.Order{Command: mod.Retry, IDs: outcome.Actions})
	s.expect("removed true, strikes 1, messages 1")
	if len(result) != 3 || result.Err() != nil || !strings.Contains(outcome.SummaryAfter(result), "1 active") {
		t.Errorf("the retry shows %d actions, the error %v and the summary %q", len(result), result.Err(), outcome.SummaryAfter(result))
	}

	s.do(mod.Order{Command: mod.Undo, IDs: []string{result[0].Decision}})
	s.expect("removed false, strikes 0, messages 1")
}

func TestUnbanLiftsTheBanThatADecisionNames(t *testing.T) {
	s := newSite(t)
	order := mod.Order{Command: mod.BanServer, Target: "spam.test"}
	order.Set(mod.OptDuration, "7d")
	order.Switch(mod.OptGateOnly, true)
	_, result := s.do(order)
	if ban := result[0]; ban.Duration != 7*24*time.Hour || !ban.GateOnly || ban.By != "kim" {
		t.Errorf("the ban is %+v", ban)
	}
	s.do(mod.Order{Command: mod.LiftBans, Target: result[0].Decision})
	if _, isBlocked := s.parts.Facts.Marks.Defederated("spam.test"); isBlocked {
		t.Error("the server is still blocked")
	}
}

func TestCheckNamesTheMistake(t *testing.T) {
	order := func(name mod.Name, target string, options ...string) mod.Order {
		o := mod.Order{Command: name, Target: target}
		for pair := range slices.Chunk(options, 2) {
			o.Set(pair[0], pair[1])
		}
		return o
	}
	for want, o := range map[string]mod.Order{
		`there is no command "bann"`:                  order("bann", "ann"),
		"undo takes no target":                        order(mod.Undo, "ann"),
		"remove needs a URL":                          order("remove", " "),
		`unban has no option "duration"`:              order(mod.LiftBans, "ann", "duration", "1d"),
		"community-ban needs --community":             order("community-ban", "ann"),
		"appoint needs either --community or --admin": order("appoint", "ann"),
		"give either --add or --clear":                order("note", "ann", "add", "x", "clear", "true"),
		`"soon" is not a duration`:                    order(mod.BanAuthor, "ann", "duration", "soon"),
		"--reason is longer than":                     order("ban", "ann", "reason", strings.Repeat("x", 10_001)),
	} {
		if err := o.Check(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestEachGeneratedCommandIsFoundByItsName(t *testing.T) {
	for _, c := range mod.GeneratedFor(mod.CommandLine | mod.Console | mod.Room) {
		found, _ := mod.Lookup(c.Name)
		if found.Words != c.Words || c.Words == "" || c.Short == "" {
			t.Errorf("%q is declared twice, or lacks its words or its help", c.Name)
		}
	}
}

func TestAnOlderCommandLineLosesNoField(t *testing.T) {
	var got mod.Order
	run := mod.Runner(func(_ context.Context, o mod.Order) (mod.Outcome, error) {
		got = o
		return mod.Outcome{Question: "Really?", GateOnly: true}, o.Check()
	})

	ban := ledger.Command{Verb: ledger.Ban, IDs: []string{"eve@a.test"}, By: "kim", Term: 90 * time.Minute, GateOnly: true}
	_, err := run.RunLedgerCommand(t.Context(), ban)
	if q, ok := errors.AsType[*ledger.Question](err); !ok || !q.GateOnly {
		t.Errorf("the question came back as %v", err)
	}
	term := must(mod.ParseDuration(got.Options[mod.OptDuration]))
	if got.Command != mod.BanAuthor || got.Target != "eve@a.test" || term != ban.Term || got.Options[mod.OptGateOnly] == "" {
		t.Errorf("the ban became %+v", got)
	}

	// There and back again: from an older command line, and on to an older gate.
	release := held.Command{Verb: held.Release, IDs: []string{"a"}, Filter: &held.Filter{Rule: "r"}, Trust: true, By: "kim"}
	older := mod.OlderGate{Held: func(_ context.Context, c held.Command) ([]string, error) {
		if !reflect.DeepEqual(c, release) {
			t.Errorf("the release became %+v", c)
		}
		return c.IDs, nil
	}}
	if changed := must(mod.Runner(older.Do).RunQueueCommand(t.Context(), release)); !slices.Equal(changed, release.IDs) {
		t.Errorf("it changed %q", changed)
	}
}
