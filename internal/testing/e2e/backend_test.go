package e2e

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"fedigate/internal/app/standin"
	"fedigate/internal/record/ledger"
	"fedigate/internal/testing/doubles"
	lemmydouble "fedigate/internal/testing/doubles/lemmy"
	mastodondouble "fedigate/internal/testing/doubles/mastodon"
	misskeydouble "fedigate/internal/testing/doubles/misskey"
	"fedigate/internal/testing/testkit"
)

// allDoubles is made once, so that all tests share the OpenAPI documents that the doubles load.
var allDoubles = sync.OnceValue(func() []doubles.Double {
	return slices.Concat(lemmydouble.Doubles(), mastodondouble.Doubles(), misskeydouble.Doubles())
})

// backed is a world whose gate has an admin API to act through.
type backed struct {
	*world
	db *doubles.World
	// down makes the API answer 502; calls counts its requests.
	down  atomic.Bool
	calls atomic.Int64
	table string
}

// newBacked writes a config that ends in the [backend] table, without starting the gate.
func newBacked(t testing.TB, driver, config string) *backed {
	b := &backed{db: doubles.NewWorld(time.Now)}
	all := allDoubles()
	api := must(all[slices.IndexFunc(all, func(d doubles.Double) bool { return d.Driver == driver })].Serve(b.db, testkit.CorpusIfAny(t, "api")))
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		b.calls.Add(1)
		if b.down.Load() {
			w.WriteHeader(http.StatusBadGateway)
			return
		}
		api.ServeHTTP(w, r)
	}))
	t.Cleanup(func() {
		server.Close()
		if len(b.db.Faults) > 0 {
			t.Errorf("requests broke the API's contract: %q", b.db.Faults)
		}
	})
	b.table = fmt.Sprintf("\n[backend]\nurl = %q\ntoken = %q\n", server.URL, doubles.BotToken)
	b.world = newWorld(t, config+b.table)
	return b
}

func startBacked(t testing.TB, driver, config string) *backed {
	b := newBacked(t, driver, config)
	b.start()
	return b
}

// with runs f on the server's database.
func (b *backed) with(f func()) {
	b.db.Lock()
	defer b.db.Unlock()
	f()
}

func (b *backed) until(what string, holds func() bool) {
	b.t.Helper()
	eventually(b.t, what, func() (ok bool) {
		b.with(func() { ok = holds() })
		return ok
	})
}

func (b *backed) now(what string, holds func() bool) {
	b.t.Helper()
	b.with(func() {
		b.t.Helper()
		if !holds() {
			b.t.Errorf("not so: %s; the server's writes: %q", what, b.db.Writes)
		}
	})
}

// member publishes an actor, and gives the server a record of it.
func (b *backed) member(handle string, a doubles.Account) (actor *standin.Actor, account *doubles.Account) {
	actor = b.actor(handle)
	a.URL, a.Host = actor.ID, actor.Host
	a.Name, _, _ = strings.Cut(handle, "@")
	b.with(func() { account = b.db.AddAccount(a) })
	return actor, account
}

func (b *backed) item(i doubles.Item) (item *doubles.Item) {
	b.with(func() { item = b.db.AddItem(i) })
	return item
}

func (w *world) actions(flags ...string) []ledger.Entry {
	w.t.Helper()
	var entries []ledger.Entry
	w.query(&entries, append([]string{"actions", "--json"}, flags...)...)
	return entries
}

// settled waits until no action is under way, and lists each as "name state", sorted.
func (w *world) settled() string {
	w.t.Helper()
	var all []string
	eventually(w.t, "the actions to settle", func() bool {
		all = nil
		for _, e := range w.actions() {
			if e.Busy() || e.State == ledger.Proving {
				return false
			}
			all = append(all, fmt.Sprint(e.Name, " ", e.State))
		}
		return true
	})
	slices.Sort(all)
	return strings.Join(all, ", ")
}

func (w *world) expectSettled(want string) {
	w.t.Helper()
	if got := w.settled(); got != want {
		w.t.Errorf("the actions are %q, want %q:\n%s", got, want, w.run("actions"))
	}
}

// onSpam is a rule on the usual spam, with actions and further lines.
func onSpam(then, lines string) string {
	return fmt.Sprintf("\n[[rule]]\nname = \"spam\"\nwhen.text = 'blogspam'\nreason = \"Spam\"\nthen = [\"%s\"]\n%s\n", strings.ReplaceAll(then, " ", `", "`), lines)
}
