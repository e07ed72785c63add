package replica

import (
	"errors"
	"testing"

	"fedigate/internal/store"
	"fedigate/internal/testing/testkit"
)

func TestAnExpiredLockNeitherWritesNorFreesItsSuccessor(t *testing.T) {
	t.Parallel()
	server := testkit.StartRedis(t)
	a, b := newIdleReplica(t, server), newIdleReplica(t, server)
	stale, unlockStale, err := a.Lock(t.Context(), "queue")
	check(t, err)
	server.Do("DEL test:1:lock:queue")
	fresh, unlockFresh, err := b.Lock(t.Context(), "queue")
	check(t, err)

	if err := a.Write(stale, store.Durable, ban("stale")); !errors.Is(err, errLockExpired) {
		t.Errorf("a write under the expired lock gives %v", err)
	}
	if _, err := a.Claim(stale, ban("stale")); !errors.Is(err, errLockExpired) {
		t.Errorf("a claim under the expired lock gives %v", err)
	}
	unlockStale()
	check(t, b.Write(fresh, store.Durable, ban("fresh")))
	if got := keys(a, store.Range{Bucket: store.Bans}); len(got) != 1 || got[0] != "fresh" {
		t.Errorf("the bans are %q", got)
	}

	unlockFresh()
	if server.Do("EXISTS test:1:lock:queue") != ":0" {
		t.Error("the lock is not free")
	}
}

func TestALockIsExtendedWhileItIsHeld(t *testing.T) {
	t.Parallel()
	server := testkit.StartRedis(t)
	_, unlock, err := newIdleReplica(t, server).Lock(t.Context(), "queue")
	check(t, err)
	defer unlock()
	const noExpiry = ":-1"
	for range 2 {
		server.Do("PERSIST test:1:lock:queue")
		eventually(t, "a new expiry", func() bool { return server.Do("PTTL test:1:lock:queue") != noExpiry })
	}
}

func TestAGateWaitsForALockButNotForEver(t *testing.T) {
	t.Parallel()
	server := testkit.StartRedis(t)
	r := newIdleReplica(t, server)
	server.Do("SET test:1:lock:of-a-dead-gate token PX 100")
	_, unlock, err := r.Lock(t.Context(), "of-a-dead-gate")
	check(t, err)
	unlock()

	server.Do("SET test:1:lock:of-a-busy-gate token")
	_, _, err = r.Lock(t.Context(), "of-a-busy-gate")
	if !errors.Is(err, errBusy) || r.Failure() != nil {
		t.Errorf("got %v, and the store's failure is %v", err, r.Failure())
	}
}
