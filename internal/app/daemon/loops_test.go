package daemon

import (
	"context"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"fedigate/internal/record/problem"
)

func started(t *testing.T) *Daemon {
	const settings = "admin.listen = ''\n[server]\ndomain = 'home.test'\nupstream = 'http://127.0.0.1:1'\nlisten = '127.0.0.1:0'\n"
	path := filepath.Join(t.TempDir(), "config.toml")
	if err := os.WriteFile(path, []byte(settings), 0o600); err != nil {
		t.Fatal(err)
	}
	d, err := Start(t.Context(), path, io.Discard, time.Now)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { d.Close() })
	return d
}

func expectPanicReported(t *testing.T, d *Daemon) {
	t.Helper()
	all := d.status().Problems
	if !slices.ContainsFunc(all, func(r problem.Report) bool { return r.Detail == "a planted bug" }) {
		t.Errorf("the troubles are %+v", all)
	}
}

func TestAPanicCostsALoopOneRound(t *testing.T) {
	d, rounds := started(t), 0
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	d.repeat(ctx, 0, func() {
		rounds++
		if rounds == 1 {
			panic("a planted bug")
		}
		stop()
	})
	expectPanicReported(t, d)
	if rounds != 2 {
		t.Errorf("it ran %d rounds", rounds)
	}
}

func TestAPanicInARequestIsToldAndNotAnswered(t *testing.T) {
	d := started(t)
	server := httptest.NewServer(d.containing(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { panic("a planted bug") })))
	defer server.Close()
	if resp, err := server.Client().Get(server.URL); err == nil {
		resp.Body.Close()
		t.Errorf("it was answered with %s", resp.Status)
	}
	expectPanicReported(t, d)
}
