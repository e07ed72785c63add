package enforce_test

import (
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"fedigate/inspect"
	"fedigate/internal/app/wire"
	"fedigate/internal/backend/drivers"
	"fedigate/internal/config"
	"fedigate/internal/match/action"
	"fedigate/internal/record/journal"
	"fedigate/internal/record/ledger"
	"fedigate/internal/store"
	"fedigate/internal/testing/doubles"
	"fedigate/internal/testing/doubles/lemmy"
	"fedigate/internal/testing/testkit"
	"fedigate/policy"
)

// TestModel runs the enforcer against a double through random orders of decisions, repeats, edits,
// deletions, approvals, undos, failures of the backend and crashes. A simple model says what should
// be in force. These invariants must hold:
//
//   - Nothing is lost. An action that Commit has accepted is in the ledger at once, and on the server
//     when the backend works again. A ban holds at the gate all the while.
//   - Nothing happens twice. A repeated decision adds no action, and no message is sent twice. The one
//     exception is in docs/enforcement.md: Lemmy takes no idempotency key, so a message is sent again
//     if its answer was lost. The gate then may not know its id, and cannot undo it.
//   - An action that waits at the breaker has no effect until it is approved.
//   - Undo restores. After undoing everything the server is as it was, and what a moderator had
//     done there stays. No job is left.
//
// It uses the Lemmy family, on which all of these actions can be undone. The tag soak
// makes the search longer. A failure prints its steps, and -run repeats it.
func TestModel(t *testing.T) {
	servers := lemmy.Doubles()
	for seed := range testkit.SoakSize(200, 24) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				m := newModel(t, servers[seed%len(servers)], uint64(seed))
				for range 50 {
					m.step()
				}
				m.settleAndCheck()
				m.undoEverything()
			})
		})
	}
}

// These orders of steps are too rare for a short random search.
func TestModelWhenANewBanOvertakesAnUndo(t *testing.T) {
	for name, slowPath := range map[string]string{"the unban is late": "/ban", "a post comes back late": "/post/remove"} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				m := newModel(t, lemmy.Doubles()[0], 0)
				m.decide(m.publish(m.spammer))
				m.settleAndCheck()

				hasFailed := false
				m.process.backend = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
					if !hasFailed && strings.HasSuffix(r.URL.Path, slowPath) {
						hasFailed = true
						http.Error(w, "try again", http.StatusInternalServerError)
						return
					}
					m.backend.ServeHTTP(w, r)
				})
				m.undo(m.actions[0].id)
				time.Sleep(time.Second)
				m.decide(m.publish(m.spammer))
				m.settleAndCheck()
				if !hasFailed {
					t.Errorf("there was no request to %s", slowPath)
				}
				m.undoEverything()
			})
		})
	}
}

func TestModelWhenAnotherDecisionAsksForAnUndoneBan(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := newModel(t, lemmy.Doubles()[0], 0)
		ban := action.Request{Name: action.Ban, Rule: "ban"}
		m.commit(m.posts[0], []action.Request{ban})
		m.undo(m.actions[0].id)
		time.Sleep(time.Second)
		m.commit(m.posts[0], []action.Request{{Name: action.Remove, Rule: "remove"}, ban})
		m.settleAndCheck()
	})
}

const modelConfig = `
server  = { upstream = "http://127.0.0.1:1", domain = "home.test" }
backend = { token = "bot-token" }
enforce = { bans_per_hour = 2 }
`

// post is an item on the server, and what the model knows of it.
type post struct {
	*doubles.Item
	version int
	// actedOn holds, by rule, the version that the rule last acted on.
	actedOn map[string]int
	// restored is set once its removal was undone. Rules then leave it alone.
	restored bool
}

// modelAction is an action that the enforcer has accepted.
type modelAction struct {
	action.Request
	id, decision string
	post         *post
	since        time.Time
	// doubts counts the crashes and lost answers from its decision until the enforcer had next finished all work.
	doubts  int
	settled bool
	// ended is set once it was undone, or replaced by a longer ban.
	waiting, ended bool
}

// isOpen reports whether the action is in force or waits for approval.
func (a *modelAction) isOpen() bool {
	return !a.ended && (a.waiting || a.Duration == 0 || time.Since(a.since) < a.Duration)
}

func (a *modelAction) isInForce() bool { return a.isOpen() && !a.waiting }

type model struct {
	t          *testing.T
	random     *rand.Rand
	configFile string
	history    []string

	// These outlive a crash.
	store   store.Store
	world   *doubles.World
	backend http.Handler
	// These are replaced by a crash.
	process *process
	parts   *wire.Parts

	// A moderator has banned alreadyBanned before the test. Only spammer is banned with remove_all.
	authors                []*doubles.Account
	alreadyBanned, spammer *doubles.Account
	posts                  []*post
	actions                []*modelAction
	// repeats holds a function for each decision, which makes it again.
	repeats []func()
}

func newModel(t *testing.T, double doubles.Double, seed uint64) *model {
	m := &model{
		t: t, random: rand.New(rand.NewPCG(seed, 0)), configFile: filepath.Join(t.TempDir(), "config.toml"),
		store: testkit.StoreWithGateKey(t, time.Now), world: doubles.NewWorld(time.Now), history: []string{"on " + double.Driver},
	}
	m.backend = must(double.Serve(m.world, ""))
	must(0, os.WriteFile(m.configFile, []byte(modelConfig), 0o600))
	for _, name := range []string{"ann", "bob", "banned", "spammer"} {
		author := m.world.AddAccount(doubles.Account{URL: "https://a.test/u/" + name, Name: name, Host: "a.test", Stored: true})
		m.authors = append(m.authors, author)
		m.publish(author)
	}
	m.alreadyBanned, m.spammer = m.authors[2], m.authors[3]
	m.alreadyBanned.Banned = true
	m.start()
	t.Cleanup(m.stop)
	return m
}

func (m *model) start() {
	ctx, log := m.t.Context(), slog.New(slog.DiscardHandler)
	m.process = &process{Store: m.store, backend: m.backend, onLostAnswer: m.addDoubt}
	draft := config.Read(m.configFile)
	settings := must(draft.Settings())
	base := must(wire.Open(ctx, settings, wire.Options{Store: m.process, Now: time.Now, Log: log}))
	base.Facts.Identities = base.Facts.Identities.Offline()
	base.Facts.Backend.Close()
	base.Facts.Backend = drivers.Connect(drivers.Options{
		Settings: *settings.Backend, Domain: doubles.Domain, Hosts: settings.Server.Hosts,
		Transport: m.process, Store: m.process, Now: time.Now, Log: log,
	})
	m.parts = must(base.Build(ctx, must(draft.Compile(ctx, base.Facts.Env()))))
}

func (m *model) addDoubt() {
	for _, a := range m.actions {
		if !a.settled {
			a.doubts++
		}
	}
}

func (m *model) stop() {
	m.parts.Close()
	m.parts.Base.Close()
}

func (m *model) note(format string, args ...any) {
	m.history = append(m.history, time.Now().UTC().Format("15:04:05 ")+fmt.Sprintf(format, args...))
}

func (m *model) fail(format string, args ...any) {
	m.t.Helper()
	for _, e := range m.entries("") {
		m.note("ledger: %s %s %s is %s, applied %t: %s", e.ID, e.Name, e.Object(), e.State, e.Applied, e.Note)
	}
	m.t.Fatalf("%s\n%s", fmt.Sprintf(format, args...), strings.Join(m.history, "\n"))
}

// entries returns the ledger's actions whose ids start with prefix.
func (m *model) entries(prefix string) (entries []*ledger.Entry) {
	must(0, ledger.Each(m.t.Context(), m.store, func(e *ledger.Entry) bool {
		if strings.HasPrefix(e.ID, prefix) {
			entries = append(entries, e)
		}
		return true
	}))
	return entries
}

// succeeded reports whether a call worked. Only a crash may make it fail.
func (m *model) succeeded(err error) bool {
	if err != nil && !m.process.hasCrashed() {
		m.fail("unexpected error: %v", err)
	}
	return err == nil
}

func pick[T any](m *model, from []T) T { return from[m.random.IntN(len(from))] }

func (m *model) step() {
	time.Sleep(time.Second)
	roll := m.random.IntN(100)
	switch {
	case roll < 15:
		m.decide(m.publish(pick(m, m.authors)))
	case roll < 23:
		m.decide(pick(m, m.posts))
	case roll < 30 && len(m.repeats) > 0:
		pick(m, m.repeats)()
	case roll < 36:
		m.edit(pick(m, m.posts))
	case roll < 38:
		p := pick(m, m.posts)
		m.note("the author deletes %s", p.URL)
		p.Deleted = true
	case roll < 44:
		m.approve()
	case roll < 56:
		m.undoOne()
	case roll < 64:
		m.planFailure()
	case roll < 72:
		m.process.with(func() { m.process.crashIn = 1 + m.random.IntN(6) })
	case roll < 76:
		pause := pick(m, []time.Duration{time.Minute, 25 * time.Minute, 70 * time.Minute})
		m.note("%v pass", pause)
		time.Sleep(pause)
	case roll < 80:
		m.settleAndCheck()
	default:
		m.note("work")
		m.parts.Enforcer.Drain(m.t.Context())
	}
	m.restartIfCrashed()
	m.checkGate()
}

func (m *model) planFailure() {
	refusals, lostAnswers := m.random.IntN(4), m.random.IntN(2)
	m.note("the backend will refuse %d requests and lose %d answers", refusals, lostAnswers)
	m.process.with(func() { m.process.refusals, m.process.lostAnswers = refusals, lostAnswers })
}

func (m *model) restartIfCrashed() {
	if !m.process.hasCrashed() {
		return
	}
	m.stop()
	m.note("crash")
	m.addDoubt()
	if m.random.IntN(2) == 0 {
		m.note("%d lazy changes are lost", len(m.process.rollback))
		must(0, m.store.Write(m.t.Context(), store.Lazy, m.process.rollback...))
	}
	m.start()
}

func (m *model) publish(author *doubles.Account) *post {
	url := fmt.Sprint("https://a.test/post/", m.world.NextID())
	p := &post{Item: m.world.AddItem(doubles.Item{URL: url, Author: author, Stored: true}), actedOn: map[string]int{}}
	m.posts = append(m.posts, p)
	return p
}

func (m *model) edit(p *post) {
	p.version++
	m.decide(p)
}

// decide lets one or two rules fire on a post.
func (m *model) decide(p *post) {
	remove := action.Request{Name: action.Remove, Rule: "remove", Text: "Spam"}
	message := action.Request{Name: action.Message, Rule: "message", Text: fmt.Sprintf("About %d, version %d", p.ID, p.version)}
	ban := action.Request{Name: action.Ban, Rule: "ban", Text: "Spam"}
	shortBan := action.Request{Name: action.Ban, Rule: "short ban", Text: "Spam", Duration: time.Hour}
	requests := pick(m, [][]action.Request{{remove}, {ban}, {shortBan}, {shortBan}, {remove, message}, {remove, ban}})
	if p.Author == m.spammer {
		// The model does not know which of the older posts an undo has restored.
		p = m.publish(m.spammer)
		ban.RemoveAll = true
		requests = []action.Request{ban}
	}
	version := p.version
	commit := func() {
		if !p.Deleted && p.version == version {
			m.commit(p, requests)
		}
	}
	if p.Author != m.spammer {
		m.repeats = append(m.repeats, commit)
	}
	commit()
}

// commit hands a decision to the enforcer as the gate does, and compares the new actions with the model's.
func (m *model) commit(p *post, requests []action.Request) {
	ctx := m.t.Context()
	ev := &inspect.Event{
		Kind: inspect.KindPost, ID: p.URL, Author: p.Author.URL, Host: p.Author.Host, Edited: p.version > 0,
		Proof: inspect.ProvenAuthor, Carrier: inspect.Carrier{ID: p.Author.URL, Host: p.Author.Host, Verified: true},
		Content: inspect.Content{Body: []string{fmt.Sprint("version ", p.version)}},
	}
	decision := policy.Decision{Verdict: policy.Forward, Observed: policy.Forward, Actions: requests}
	for _, r := range requests {
		decision.Fired = append(decision.Fired, r.Rule)
	}
	record := journal.Describe(ev, decision, false)
	var tx store.Tx
	tx.Add(must(journal.New(m.store, time.Now).Stage(ctx, &record, 24*time.Hour))...)
	m.note("decision %s: %q on %s version %d by %s", record.ID, decision.Fired, p.URL, p.version, p.Author.Name)

	before := len(m.entries(record.ID))
	err := m.parts.Enforcer.Commit(ctx, []ledger.Case{{Decision: record.ID, Event: ev, Actions: requests}}, &tx)
	var wanted []action.Request
	if m.succeeded(err) {
		wanted = slices.DeleteFunc(slices.Clone(requests), func(r action.Request) bool { return !m.isNew(p, r) })
	}
	entries := m.entries(record.ID)
	if len(entries)-before != len(wanted) {
		m.fail("lost or repeated: the decision added %d actions, want %d", len(entries)-before, len(wanted))
	}

	for _, r := range wanted {
		entry := doubles.Find(entries, func(e *ledger.Entry) bool { return e.Rule == r.Rule })
		if shorter := m.openAction(r.Name, p); shorter != nil {
			shorter.ended = true
		}
		p.actedOn[r.Rule] = p.version
		m.actions = append(m.actions, &modelAction{
			Request: r, id: entry.ID, decision: record.ID, post: p, since: time.Now(), waiting: entry.State == ledger.Waiting,
		})
	}
}

// openAction returns the open ban on a post's author, or another open action on the post itself.
func (m *model) openAction(name action.Name, p *post) *modelAction {
	return doubles.Find(m.actions, func(a *modelAction) bool {
		sameTarget := a.post == p || name == action.Ban && a.post.Author == p.Author
		return a.Name == name && sameTarget && a.isOpen()
	})
}

// isNew is the model's rule for whether a request leads to an action.
func (m *model) isNew(p *post, r action.Request) bool {
	version, hasActed := p.actedOn[r.Rule]
	if p.restored || hasActed && version == p.version {
		return false
	}
	open := m.openAction(r.Name, p)
	return open == nil || open.isInForce() && open.Duration > 0 && r.Duration == 0
}

func (m *model) apply(verb ledger.Verb, id string) bool {
	m.note("%s %s", verb, id)
	_, err := m.parts.Enforcer.Apply(m.t.Context(), ledger.Command{Verb: verb, IDs: []string{id}, By: "mod", Confirmed: true})
	return m.succeeded(err)
}

func (m *model) approve() {
	if len(m.actions) == 0 {
		return
	}
	a := doubles.Find(m.actions, func(a *modelAction) bool { return a.waiting && !a.ended })
	if a == nil {
		a = pick(m, m.actions) // Approving anything else must change nothing.
	}
	if m.apply(ledger.Approve, a.id) && a.waiting {
		a.waiting, a.since = false, time.Now()
	}
}

// undoOne undoes one of the latest actions, which may still be on its way, or its whole decision.
func (m *model) undoOne() {
	if len(m.actions) > 0 {
		a := pick(m, m.actions[max(0, len(m.actions)-4):])
		m.undo(pick(m, []string{a.id, a.decision}))
	}
}

func (m *model) undo(id string) {
	if !m.apply(ledger.Undo, id) {
		return
	}
	for _, a := range m.actions {
		if a.id == id || a.decision == id {
			a.post.restored = a.post.restored || a.Name == action.Remove
			a.ended = true
		}
	}
}

func (m *model) banOn(author *doubles.Account) *modelAction {
	return doubles.Find(m.actions, func(a *modelAction) bool {
		return a.Name == action.Ban && a.post.Author == author && a.isInForce()
	})
}

func (m *model) checkGate() {
	for _, author := range m.authors {
		_, banned := m.parts.Facts.Marks.Banned(author.URL)
		if banned != (m.banOn(author) != nil) {
			m.fail("at the gate, %s is banned: %t", author.Name, banned)
		}
	}
}

// settleAndCheck ends all failures, lets the enforcer finish its work, and compares the server with the model.
func (m *model) settleAndCheck() {
	m.note("settle")
	m.process.with(func() { m.process.crashIn, m.process.refusals, m.process.lostAnswers = 0, 0, 0 })
	m.parts.Enforcer.Drain(m.t.Context())
	for minutes := 0; slices.ContainsFunc(m.entries(""), (*ledger.Entry).IsBusy); minutes++ {
		if minutes == 10 {
			m.fail("lost: an action is still not carried out")
		}
		time.Sleep(time.Minute)
		m.parts.Enforcer.Drain(m.t.Context())
	}
	for _, e := range m.entries("") {
		a := doubles.Find(m.actions, func(a *modelAction) bool { return a.id == e.ID })
		isUnknownMessage := e.Name == action.Message && e.Reversing && a.doubts > 0
		if e.State == ledger.Failed && !isUnknownMessage {
			m.fail("lost: action %s has failed", e.ID)
		}
	}
	for _, a := range m.actions {
		a.settled = true
	}
	m.checkBans()
	m.checkRemovals()
	m.checkMessages()
}

func (m *model) checkBans() {
	for _, author := range m.authors {
		banned := author.Banned && (author.BannedUntil.IsZero() || time.Now().Before(author.BannedUntil))
		if banned != (m.banOn(author) != nil || author == m.alreadyBanned) {
			m.fail("on the server, %s is banned: %t", author.Name, banned)
		}
	}
}

func (m *model) checkRemovals() {
	spammersBan := m.banOn(m.spammer)
	for _, p := range m.posts {
		want := m.openAction(action.Remove, p) != nil
		if p.Author == m.spammer && spammersBan != nil {
			if p.Published.After(spammersBan.since) {
				continue // That depends on when the ban reached the server.
			}
			want = true
		}
		if p.Removed != want && !p.Deleted {
			m.fail("on the server, %s is removed: %t", p.URL, p.Removed)
		}
	}
}

func (m *model) checkMessages() {
	for _, a := range m.actions {
		if a.Name != action.Message {
			continue
		}
		sent := 0
		for _, item := range m.world.Items {
			if item.To == a.post.Author && item.Text == a.Text {
				sent++
			}
		}
		if sent > 1+a.doubts || sent == 0 && !a.ended {
			m.fail("the message %q was sent %d times", a.Text, sent)
		}
	}
}

func (m *model) undoEverything() {
	for _, a := range m.actions {
		m.undo(a.id)
	}
	m.settleAndCheck()
	m.checkGate()

	time.Sleep(2 * time.Hour) // The jobs that would have ended the short bans become due.
	m.settleAndCheck()
	must(0, m.store.Scan(m.t.Context(), store.Range{Bucket: store.Outbox}, func(key string, _ []byte) bool {
		m.t.Errorf("a job is left: %s", key)
		return true
	}))
}
