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

// backendWorld is a world whose gate has an admin API to act through.
type backendWorld struct {
	*world
	// db is the database of the API's double. Use it only in withDB, waitUntil and expectNow
	// while the gate runs.
	db *doubles.World
	// down makes the API answer 502.
	down atomic.Bool
	// calls counts the API's requests.
	calls atomic.Int64
	// table is the [backend] table of the configuration.
	table string
}

// newBackendWorld writes a config that ends in the [backend] table, without starting the gate.
func newBackendWorld(t testing.TB, driver, config string) *backendWorld {
	b := &backendWorld{db: doubles.NewWorld(time.Now)}
	all := allDoubles()
	double := all[slices.IndexFunc(all, func(d doubles.Double) bool { return d.Driver == driver })]
	api := must(double.Serve(b.db, testkit.CorpusIfAny(t, "api")))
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

func startBackendWorld(t testing.TB, driver, config string) *backendWorld {
	b := newBackendWorld(t, driver, config)
	b.start()
	return b
}

// withDB runs f with the server's database locked.
func (b *backendWorld) withDB(f func()) {
	b.db.Lock()
	defer b.db.Unlock()
	f()
}

// waitUntil waits for a condition on the server's database.
func (b *backendWorld) waitUntil(what string, holds func() bool) {
	b.t.Helper()
	eventually(b.t, what, func() (ok bool) {
		b.withDB(func() { ok = holds() })
		return ok
	})
}

// expectNow checks a condition on the server's database, without waiting.
func (b *backendWorld) expectNow(what string, holds func() bool) {
	b.t.Helper()
	b.withDB(func() {
		b.t.Helper()
		if !holds() {
			b.t.Errorf("not so: %s; the server's writes: %q", what, b.db.Writes)
		}
	})
}

// addRemoteAccount publishes an actor, and gives the server a record of it.
func (b *backendWorld) addRemoteAccount(handle string, a doubles.Account) (actor *standin.Actor, account *doubles.Account) {
	actor = b.actor(handle)
	a.URL, a.Host = actor.ID, actor.Host
	a.Name, _, _ = strings.Cut(handle, "@")
	b.withDB(func() { account = b.db.AddAccount(a) })
	return actor, account
}

// addItem adds a post or a comment to the server's database.
func (b *backendWorld) addItem(i doubles.Item) (item *doubles.Item) {
	b.withDB(func() { item = b.db.AddItem(i) })
	return item
}

func (w *world) actions(flags ...string) []ledger.Entry {
	w.t.Helper()
	var entries []ledger.Entry
	w.query(&entries, append([]string{"actions", "--json"}, flags...)...)
	return entries
}

// waitForActions waits until no action is under way, and lists each as "name state", sorted.
func (w *world) waitForActions() string {
	w.t.Helper()
	var all []string
	eventually(w.t, "the actions to settle", func() bool {
		all = nil
		for _, e := range w.actions() {
			if e.IsBusy() || e.State == ledger.Proving {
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
	if got := w.waitForActions(); got != want {
		w.t.Errorf("the actions are %q, want %q:\n%s", got, want, w.run("actions"))
	}
}

// onSpam returns a rule that matches the usual spam. then lists its actions with spaces
// between them, and lines is added to its table.
func onSpam(then, lines string) string {
	const rule = `
[[rule]]
name = "spam"
when.text = 'blogspam'
reason = "Spam"
then = ["%s"]
%s
`
	return fmt.Sprintf(rule, strings.ReplaceAll(then, " ", `", "`), lines)
}
