package replica

import (
	"log/slog"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"fedigate/internal/store"
	"fedigate/internal/testing/testkit"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// newIdleReplica returns a Replica none of whose loops run, so nothing happens but what the test calls.
func newIdleReplica(t *testing.T, server *testkit.Redis) *Replica {
	redis := Dial(Address{Socket: server.Socket}, "test", time.Now)
	t.Cleanup(func() { redis.Close() })
	r := newReplica(redis, testkit.Store(t, time.Now), quiet())
	check(t, r.connect(t.Context()))
	return r
}

func ban(key string) store.Change {
	return store.Change{Bucket: store.Bans, Key: key, Value: []byte("banned")}
}

func TestAskingWhatIsMirroredAllocatesNothing(t *testing.T) {
	n := testing.AllocsPerRun(10, func() {
		if !isMirrored(store.Held, store.HeldTally) || isMirrored(store.Held, "item/1") {
			t.Error("the wrong part of the queue is mirrored")
		}
	})
	if n > 0 {
		t.Errorf("%v allocations", n)
	}
}

func TestOneNoticeBringsABanToAnotherGate(t *testing.T) {
	t.Parallel()
	server := testkit.StartRedis(t)
	a, b := newIdleReplica(t, server), newIdleReplica(t, server)
	banned := map[string]bool{}
	check(t, b.Follow(t.Context(), store.Range{Bucket: store.Bans}, func(changes ...store.Change) {
		banned[changes[0].Key] = changes[0].Value != nil
	}))
	for _, c := range []store.Change{ban("spammer"), {Bucket: store.Bans, Key: "spammer"}} {
		check(t, a.Write(t.Context(), store.Durable, c))
		check(t, b.readNotices(t.Context()))
		_, err := b.Near().Get(t.Context(), c.Bucket, c.Key)
		if want := c.Value != nil; banned[c.Key] != want || (err == nil) != want || b.mirror.needsSync.Load() {
			t.Errorf("after %+v, the follower has %v and the mirror %v", c, banned, err)
		}
	}
}

func TestAPostponedWriteThatFailsDoesNotOverwriteALaterOne(t *testing.T) {
	t.Parallel()
	server := testkit.StartRedis(t)
	r := newIdleReplica(t, server)
	set := func(key, value string) {
		check(t, r.Write(t.Context(), store.Eventual, store.Change{Bucket: store.Known, Key: key, Value: []byte(value)}))
	}
	set("twice", "old")
	set("once", "old")
	server.Signal(syscall.SIGSTOP)
	var flushing sync.WaitGroup
	flushing.Go(func() { r.flush(t.Context()) })
	for waiting := true; waiting; time.Sleep(time.Millisecond) {
		r.postponed.mu.Lock()
		waiting = len(r.postponed.changes) > 0 && r.Failure() == nil
		r.postponed.mu.Unlock()
	}
	set("twice", "new")
	server.Kill()
	flushing.Wait()

	server.Start()
	check(t, r.connect(t.Context()))
	r.flush(t.Context())
	for key, want := range map[string]string{"twice": "new", "once": "old"} {
		if got, err := r.Get(t.Context(), store.Known, key); string(got) != want {
			t.Errorf("%s is %q, %v", key, got, err)
		}
	}
}

func TestAChangeThatMeetsABugCostsOnlyItself(t *testing.T) {
	t.Parallel()
	server := testkit.StartRedis(t)
	a, b := newIdleReplica(t, server), newIdleReplica(t, server)
	var log strings.Builder
	b.log = slog.New(slog.NewTextHandler(&log, nil))
	var heard []string
	check(t, b.Write(t.Context(), store.Durable, ban("poison"), ban("stored")))
	check(t, b.readNotices(t.Context()))
	check(t, b.Follow(t.Context(), store.Range{Bucket: store.Bans}, func(changes ...store.Change) {
		if changes[0].Key == "poison" {
			panic("a planted bug")
		}
		heard = append(heard, changes[0].Key)
	}))
	check(t, a.Write(t.Context(), store.Durable, ban("poison"), ban("new")))
	check(t, b.readNotices(t.Context()))
	if !slices.Equal(heard, []string{"stored", "new"}) || strings.Count(log.String(), `panic="a planted bug"`) != 2 {
		t.Errorf("heard %q, and logged:\n%s", heard, &log)
	}
}
