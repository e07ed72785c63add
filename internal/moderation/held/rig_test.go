package held_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"fedigate/inspect"
	"fedigate/internal/app/wire"
	"fedigate/internal/config"
	"fedigate/internal/moderation/held"
	"fedigate/internal/record/journal"
	"fedigate/internal/store"
	"fedigate/internal/testing/doubles"
	"fedigate/internal/testing/doubles/lemmy"
	"fedigate/internal/testing/testkit"
	"fedigate/policy"
)

const (
	maxAge     = 24 * time.Hour
	configText = `
server  = { upstream = "%[1]s", domain = "home.test" }
backend = { token = "bot-token" }
fetch   = { connect_to = { "*" = "%[1]s" } }
hold    = { max_age = "1d" }

[[rule]]
name      = "spam"
when.text = "spam"
then      = ["hold"]
`
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

var errCrashed = errors.New("the process has crashed")

// crashingStore plays a process that dies: from some write on, nothing more is stored.
type crashingStore struct {
	store.Store
	// writesLeft counts down to the write that is the first to be lost. Zero means no crash is planned.
	writesLeft atomic.Int64
	hasCrashed atomic.Bool
}

func (s *crashingStore) Write(ctx context.Context, d store.Durability, changes ...store.Change) error {
	if s.writesLeft.Load() > 0 && s.writesLeft.Add(-1) == 0 {
		s.hasCrashed.Store(true)
	}
	if s.hasCrashed.Load() {
		return errCrashed
	}
	return s.Store.Write(ctx, d, changes...)
}

// rig is a gate in front of a Lemmy double. The test itself plays the server's inboxes.
type rig struct {
	t     *testing.T
	clock *testkit.Clock
	disk  *crashingStore
	world *doubles.World
	draft *config.Draft
	parts *wire.Parts
}

// newRig calls inbox for each delivery that reaches the server, and answers with the status
// that it returns. For zero, the server hangs up.
func newRig(t *testing.T, inbox func(path, body string) int) *rig {
	r := &rig{t: t, clock: testkit.NewClock()}
	r.disk = &crashingStore{Store: testkit.StoreWithGateKey(t, r.clock.Now)}
	r.world = doubles.NewWorld(r.clock.Now)
	api := must(lemmy.Doubles()[0].Serve(r.world, ""))
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		switch {
		case r.disk.hasCrashed.Load(): // a dead process sends nothing
			w.WriteHeader(http.StatusServiceUnavailable)
		case strings.HasSuffix(req.URL.Path, "/inbox"):
			status := inbox(req.URL.Path, string(must(io.ReadAll(req.Body))))
			if status == 0 {
				panic(http.ErrAbortHandler)
			}
			w.WriteHeader(status)
		default:
			api.ServeHTTP(w, req)
		}
	}))
	t.Cleanup(server.Close)

	file := filepath.Join(t.TempDir(), "config.toml")
	must(0, os.WriteFile(file, fmt.Appendf(nil, configText, server.URL), 0o600))
	r.draft = config.Read(file)
	r.start()
	t.Cleanup(r.stop)
	return r
}

func (r *rig) start() {
	ctx := r.t.Context()
	base := must(wire.Open(ctx, must(r.draft.Settings()), wire.Options{Store: r.disk, Now: r.clock.Now}))
	r.parts = must(base.Build(ctx, must(r.draft.Compile(ctx, base.Facts.Env()))))
}

func (r *rig) stop() {
	r.parts.Close()
	r.parts.Base.Close()
}

// restart builds a new gate, which has nothing of the old one but the store.
func (r *rig) restart() {
	r.stop()
	r.disk.writesLeft.Store(0)
	r.disk.hasCrashed.Store(false)
	r.start()
}

// newEvent returns a public post that its author has signed.
func newEvent(id, author, text string) *inspect.Event {
	host := strings.Split(author, "/")[2]
	return &inspect.Event{
		Kind: inspect.KindPost, ID: id, Author: author, Host: host, Proof: inspect.ProvenAuthor,
		Carrier: inspect.Carrier{ID: author, Host: host, Verified: true},
		Content: inspect.Content{Body: []string{text}, Visibility: inspect.Public},
	}
}

// newArrival wraps an Event in a request whose body is the Event's text. The request is dated so late that its
// signature never gets too old to replay. The end-to-end tests cover the other ways to release.
func newArrival(ev *inspect.Event, inbox string) *held.Arrival {
	text := ev.Content.Body[0]
	header := http.Header{"Date": {"Fri, 01 Jan 2100 00:00:00 GMT"}}
	return &held.Arrival{
		Subject: ev, Events: []inspect.Event{*ev}, Held: []*inspect.Event{ev}, Activity: text, Vouched: true,
		Request: &held.Request{Method: http.MethodPost, Target: inbox, Host: doubles.Domain, Header: header, Body: []byte(text)},
	}
}

// inTransaction changes the queue as the gate does for a delivery. After an error, the sender gets 503.
func (r *rig) inTransaction(change func(*held.Txn) error) error {
	tx, err := r.parts.Held.Begin(r.t.Context(), time.Minute)
	if err != nil {
		return err
	}
	defer tx.End()
	if err := change(tx); err != nil {
		return err
	}
	return tx.Commit(func(ctx context.Context, changes *store.Tx) error { return changes.Commit(ctx, r.disk) })
}

// offer gives the queue a delivery.
func (r *rig) offer(a *held.Arrival) (fate held.Admission, err error) {
	err = r.inTransaction(func(tx *held.Txn) error {
		fate, err = tx.Receive(a)
		if err != nil || fate != held.Kept {
			return err
		}
		record := journal.Describe(a.Subject, policy.Decision{Verdict: policy.Hold}, false)
		changes, err := journal.New(r.disk, r.clock.Now).Stage(r.t.Context(), &record, maxAge)
		tx.Add(changes...)
		tx.Keep(a, &record)
		return err
	})
	return fate, err
}
