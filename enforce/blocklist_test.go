package enforce

import (
	"context"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"fedigate/internal/config"
	"fedigate/internal/facts"
	"fedigate/internal/facts/deps"
	"fedigate/internal/record/problem"
	"fedigate/internal/store"
	"fedigate/internal/testing/testkit"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

type panickingStore struct{ store.Store }

func (panickingStore) Scan(context.Context, store.Range, func(string, []byte) bool) error {
	panic("a planted bug")
}

func TestAPanicFailsOnlyTheSync(t *testing.T) {
	dir := t.TempDir()
	must(0, os.WriteFile(filepath.Join(dir, "blocked.txt"), []byte("a.test\n"), 0o600))
	must(0, os.WriteFile(filepath.Join(dir, "config.toml"), []byte(`
server = { upstream = "unix:`+dir+`/none", domain = "home.test" }
backend = { software = "misskey", token = "token" }
list.blocked = { file = "blocked.txt", sync = true }
`), 0o600))
	draft := config.Read(filepath.Join(dir, "config.toml"))
	records, log := testkit.Store(t, time.Now), slog.New(slog.DiscardHandler)
	sources := must(facts.Open(t.Context(), must(draft.Settings()), facts.Options{Store: records, Now: time.Now, Log: log}))
	defer sources.Close()
	cfg := must(draft.Compile(t.Context(), sources.Env()))
	cfg.Lists.Refresh(t.Context())
	src := deps.Enforcer{Store: panickingStore{records}, Now: time.Now, Log: log, Problems: problem.NewBoard(), Backend: sources.Backend}

	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	running.Go(func() { (&enforcer{src: src, config: func() *config.Config { return cfg }}).keepBlocklistSynced(ctx) })
	<-src.Problems.News()
	cancel()
	running.Wait()
	got := src.Problems.Take()
	if len(got) != 1 || got[0].Key != syncProblem || !strings.Contains(got[0].Detail, "a planted bug") {
		t.Errorf("got %+v", got)
	}
}
