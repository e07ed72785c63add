package replica

import (
	"context"
	"log/slog"
	"testing"
	"time"

	"fedigate/internal/store"
	"fedigate/internal/testing/testkit"
)

func quiet() *slog.Logger { return slog.New(slog.DiscardHandler) }

func dialRedis(server *testkit.Redis, now func() time.Time) *Redis {
	return Dial(Address{Socket: server.Socket}, "test", now)
}

func openReplica(t testing.TB, server *testkit.Redis, now func() time.Time) *Replica {
	r := must(Open(t.Context(), dialRedis(server, now), must(store.Memory(now)), quiet()))
	t.Cleanup(func() { r.Close() })
	return r
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func write(t testing.TB, s store.Store, changes ...store.Change) {
	t.Helper()
	if err := s.Write(t.Context(), store.Lazy, changes...); err != nil {
		t.Fatal(err)
	}
}

func keys(s store.Reader, r store.Range) (all []string) {
	must(0, s.Scan(context.Background(), r, func(key string, _ []byte) bool { all = append(all, key); return true }))
	return all
}

func eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !done(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}
