package daemon

import (
	"context"
	"errors"
	"net/http"
	"testing"
	"time"

	"fedigate/internal/moderation/held"
	"fedigate/internal/moderation/mod"
	"fedigate/internal/store/control"
	"fedigate/internal/testing/testkit"
)

func TestOrdersReachAGateOfAnEarlierRelease(t *testing.T) {
	mux := control.Handler(testkit.Store(t, time.Now))
	control.Call[held.Command, []string]("/held").Serve(mux, func(_ context.Context, c held.Command) ([]string, error) {
		return []string{string(c.Verb) + " " + c.IDs[0]}, nil
	})
	control.Call[mod.Order, mod.Outcome]("/mod").Serve(mux, func(_ context.Context, o mod.Order) (mod.Outcome, error) {
		return mod.Outcome{Summary: string(o.Command) + " " + o.Target}, nil
	})
	dir := t.TempDir()
	listener, err := control.Listen(dir)
	if err != nil {
		t.Fatal(err)
	}
	server := &http.Server{Handler: mux}
	go func() { _ = server.Serve(listener) }()
	defer server.Close()
	gate := control.Dial(t.Context(), dir)
	defer gate.Close()
	run := OrderRunner(gate)

	outcome, err := run(t.Context(), mod.Order{Command: mod.Discard, IDs: []string{"a"}})
	if err != nil || len(outcome.Items) != 1 || outcome.Items[0] != "discard a" {
		t.Errorf("discard: %+v, %v", outcome, err)
	}
	outcome, err = run(t.Context(), mod.Order{Command: "lock", Target: "b"})
	if err != nil || outcome.Summary != "lock b" {
		t.Errorf("mod lock: %+v, %v", outcome, err)
	}
	// That gate would ignore "gate-only", and so could delete an account without asking.
	if _, err = run(t.Context(), mod.Order{Command: mod.BanAuthor, Target: "c"}); !errors.Is(err, control.ErrOlderGate) {
		t.Errorf("ban: %v", err)
	}
}
