package replica

import (
	"context"
	"testing"
	"time"

	"fedigate/internal/store"
	"fedigate/internal/testing/testkit"
)

// takeLease frees the lease as if it had expired, and lets r take it.
func takeLease(t *testing.T, server *testkit.Redis, r *Replica) {
	t.Helper()
	server.Do("DEL test:1:lease")
	check(t, r.renewLease(t.Context()))
	server.Do("PERSIST test:1:lease") // so that the test does not race with its expiry
}

func TestALeaderStopsWhenAnotherGateHasTheLease(t *testing.T) {
	t.Parallel()
	server := testkit.StartRedis(t)
	a, b := newIdleReplica(t, server), newIdleReplica(t, server)
	takeLease(t, server, a)
	term, _ := a.currentTerm()
	check(t, b.renewLease(t.Context()))
	if term == nil || b.Leads() {
		t.Fatalf("the first leads: %t, and the second: %t", term != nil, b.Leads())
	}

	takeLease(t, server, b)
	check(t, a.renewLease(t.Context()))
	if term.Err() == nil || a.Leads() || a.WasLastLeader() || !b.WasLastLeader() {
		t.Error("the first gate still acts as the leader")
	}
}

func TestOnlyTheHolderGivesUpTheLease(t *testing.T) {
	t.Parallel()
	server := testkit.StartRedis(t)
	a, b := newIdleReplica(t, server), newIdleReplica(t, server)
	takeLease(t, server, a)
	takeLease(t, server, b)

	a.releaseLease() // it does not know yet that it has lost the lease
	if holder := server.Do("GET test:1:lease"); holder != b.id {
		t.Errorf("the lease is now %q", holder)
	}
	b.releaseLease()
	if must(a.redis.InUse(t.Context())) || b.Leads() {
		t.Error("the lease is not free")
	}
}

func TestWorkStartsAgainWithEachTerm(t *testing.T) {
	t.Parallel()
	server := testkit.StartRedis(t)
	a, b := newIdleReplica(t, server), newIdleReplica(t, server)
	takeLease(t, server, b)
	check(t, a.renewLease(t.Context()))
	terms := make(chan context.Context, 2)
	go a.Lead(t.Context(), func(ctx context.Context) {
		terms <- ctx
		<-ctx.Done()
	})
	for range 2 {
		takeLease(t, server, a)
		eventually(t, "the work to start", func() bool { return len(terms) > 0 })
		work := <-terms
		takeLease(t, server, b)
		check(t, a.renewLease(t.Context()))
		eventually(t, "the work to be stopped", func() bool { return work.Err() != nil })
	}
}

// Exactly one gate has to alert the admin, even if the gates restart while Redis is away.
func TestALeaderThatRestartsWithoutRedisKnowsThatItLed(t *testing.T) {
	t.Parallel()
	server := testkit.StartRedis(t)
	leader, other := newIdleReplica(t, server), newIdleReplica(t, server)
	takeLease(t, server, leader)
	check(t, other.renewLease(t.Context()))
	server.Kill()
	for before, wasLeader := range map[*Replica]bool{leader: true, other: false} {
		after := must(Open(t.Context(), dialRedis(server, time.Now), before.local, quiet()))
		if after.WasLastLeader() != wasLeader || after.Leads() || store.Leads(after) {
			t.Errorf("a gate that led (%t) now thinks that it led (%t) or leads (%t)", wasLeader, after.WasLastLeader(), after.Leads())
		}
		check(t, after.Close())
	}
}
