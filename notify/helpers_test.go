package notify

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"fedigate/enforce"
	"fedigate/inspect"
	"fedigate/internal/config"
	"fedigate/internal/facts"
	"fedigate/internal/facts/deps"
	"fedigate/internal/moderation/mod"
	"fedigate/internal/record/alert"
	"fedigate/internal/record/journal"
	"fedigate/internal/record/ledger"
	"fedigate/internal/record/metrics"
	"fedigate/internal/record/problem"
	"fedigate/internal/store"
	"fedigate/internal/testing/testkit"
)

const (
	spam     = "buy at blogspam.example today"
	logTable = "[[notify]]\ntype = 'log'\n"
)

func rule(name, then string, more ...string) string {
	return fmt.Sprintf("[[rule]]\nname = %q\nwhen.text = 'blogspam\\.example'\nthen = [%s]\n%s\n", name, then, strings.Join(more, "\n"))
}

// inbox is a channel that keeps what it is sent.
type inbox struct {
	alert.Setup
	editor  bool
	address string
	// fail, if set, gives the error of each try.
	fail        func(alert.Message) error
	tried, sent []alert.Message
}

type editor struct{ *inbox }

func (editor) Edits() {}

func (i *inbox) Open(alert.Env) ([]alert.Destination, error) {
	if i.editor {
		return []alert.Destination{{Name: "room", Channel: editor{i}}}, nil
	}
	return []alert.Destination{{Name: "hook", Address: i.address, Channel: i}}, nil
}

func (i *inbox) Send(_ context.Context, m alert.Message) (string, error) {
	i.tried = append(i.tried, m)
	if i.fail != nil {
		if err := i.fail(m); err != nil {
			return "", err
		}
	}
	i.sent = append(i.sent, m)
	return m.Key, nil
}

func (i *inbox) last() alert.Message {
	if len(i.sent) == 0 {
		return alert.Message{Title: "nothing was sent"}
	}
	return i.sent[len(i.sent)-1]
}

type disk struct {
	store.Store
	full atomic.Bool
}

func (d *disk) Write(ctx context.Context, how store.Durability, changes ...store.Change) error {
	if d.full.Load() {
		return errors.New("no space left on device")
	}
	return d.Store.Write(ctx, how, changes...)
}

type fixture struct {
	*notifier
	t        *testing.T
	clock    *testkit.Clock
	disk     *disk
	cfg      *config.Config
	sources  *facts.Sources
	enforcer ledger.Enforcer
	commands mod.Dispatcher
	journal  *journal.Journal
	serial   int
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// newFixture puts an inbox in the place of each table's channel.
func newFixture(t *testing.T, text string, inboxes ...*inbox) *fixture {
	f := &fixture{t: t, clock: testkit.NewClock()}
	f.disk = &disk{Store: testkit.Store(t, f.clock.Now)}
	path := filepath.Join(t.TempDir(), "config.toml")
	must(0, os.WriteFile(path, []byte("[server]\nupstream = 'http://127.0.0.1:1'\ndomain = 'home.test'\n"+text), 0o600))
	draft := config.Read(path)
	log := slog.New(slog.DiscardHandler)
	sources := must(facts.Open(t.Context(), must(draft.Settings()), facts.Options{Store: f.disk, Now: f.clock.Now, Log: log}))
	t.Cleanup(sources.Close)
	sources.Identities = sources.Identities.Offline() // no server plays the authors' hosts
	f.cfg, f.journal = must(draft.Compile(t.Context(), sources.Env())), journal.New(f.disk, f.clock.Now)
	for i, in := range inboxes {
		f.cfg.Notify[i].Setup = in
	}
	f.sources = sources
	f.start(deps.Notifier{
		Store: f.disk, Now: f.clock.Now, Log: log, Problems: problem.NewBoard(),
		Identities: sources.Identities, Upstream: sources.Upstream,
		Channels: alert.Env{
			Transport: sources.Configured, Now: f.clock.Now, Log: log, Domain: "home.test", Store: f.disk, Backend: sources.Backend,
		},
	})
	return f
}

// start keeps nothing but the store.
func (f *fixture) start(src deps.Notifier) {
	current, m := func() *config.Config { return f.cfg }, metrics.New()
	f.enforcer = must(enforce.New(f.t.Context(), deps.Enforcer{
		Store: src.Store, Now: src.Now, Log: src.Log, Problems: src.Problems, Marks: f.sources.Marks,
		Backend: f.sources.Backend, Fediseer: f.sources.Fediseer,
		Actors: f.sources.Actors, Identities: src.Identities, Objects: f.sources.Objects, Facts: f.sources.All,
	}, current, m))
	f.commands = mod.Dispatcher{
		Sources: mod.Deps{
			Store: f.disk, Now: f.clock.Now, Marks: f.sources.Marks, Backend: f.sources.Backend,
			Identities: f.sources.Identities, Blocks: f.sources.Blocks, Facts: f.sources,
		},
		Enforcer: f.enforcer, Config: current,
	}
	f.notifier = must(New(src, current, m, f.commands.Do)).(*notifier)
}

// post returns a new spam post that "name@host" signed.
func (f *fixture) post(handle string) *inspect.Event {
	f.serial++
	name, host, _ := strings.Cut(handle, "@")
	author := "https://" + host + "/u/" + name
	return &inspect.Event{
		Kind: inspect.KindPost, ID: fmt.Sprintf(
			"https://%s/post/%d", host, f.serial,
		), Author: author, Host: host, Proof: inspect.ProvenAuthor,
		Carrier: inspect.Carrier{ID: author, Host: host, Verified: true}, Content: inspect.Content{
			Body: []string{spam}, Visibility: inspect.Public,
		},
	}
}

func relayed(ev *inspect.Event) *inspect.Event {
	copied := *ev
	copied.Proof, copied.Carrier = inspect.Unproven, inspect.Carrier{ID: "https://relay.test/actor", Host: "relay.test", Verified: true}
	return &copied
}

// judge records a decision as the gate does, and returns its id.
func (f *fixture) judge(ev *inspect.Event) string {
	ctx := f.t.Context()
	d := f.cfg.Policy.Evaluate(ctx, ev, f.clock.Now(), f.sources.Local(f.cfg))
	r := journal.Describe(ev, d, f.cfg.Log.KeepPrivate)
	var tx store.Tx
	tx.Add(must(f.journal.Stage(ctx, &r, f.cfg.Log.Retention))...)
	tx.Add(f.Stage(&r, ev, d, f.cfg.Server.Observe)...)
	must(0, f.enforcer.Commit(ctx, []ledger.Case{{Decision: r.ID, Event: ev, Actions: d.Actions, Stopped: true}}, &tx))
	return r.ID
}

// pass lets time go by in at most 60 steps, and does what falls due.
func (f *fixture) pass(d time.Duration) {
	step := max(time.Second, d/60)
	for ; d > 0; d -= step {
		f.clock.Advance(step)
		f.checkCounters()
		f.handleProblems(f.t.Context())
		f.watch.sends.Wait()
		f.folding.Drain(f.t.Context())
		f.sending.Drain(f.t.Context())
	}
}

// stored returns the records of a bucket whose keys have a prefix.
func (f *fixture) stored(bucket store.Bucket, prefix string) (values []string) {
	must(0, f.disk.Scan(f.t.Context(), store.WithPrefix(bucket, prefix), func(_ string, value []byte) bool {
		values = append(values, string(value))
		return true
	}))
	return values
}

func (f *fixture) say(command, about string) alert.Message {
	return roomCommands{f.notifier, f.tables[0]}.Do(f.t.Context(), "@mod:home.test", strings.Fields(command), about)
}

// text shows a stranger's words in «», names in backticks, and links in <>.
func text(m alert.Message) string {
	all := m.Title
	for _, line := range m.Lines {
		all += "\n"
		for _, s := range line {
			switch s.Style {
			case alert.Remote:
				all += "«" + s.Text + "»"
			case alert.Name:
				all += "`" + s.Text + "`"
			case alert.Link:
				all += s.Text + "<" + s.URL + ">"
			default:
				all += s.Text
			}
		}
	}
	return all
}

func says(t *testing.T, m alert.Message, wants ...string) {
	t.Helper()
	for _, want := range wants {
		if !strings.Contains(text(m), want) {
			t.Errorf("%q is missing from:\n%s", want, text(m))
		}
	}
}

func got(t *testing.T, in *inbox, want int) {
	t.Helper()
	if len(in.sent) != want {
		t.Fatalf("%d messages, want %d; the last:\n%s", len(in.sent), want, text(in.last()))
	}
}
