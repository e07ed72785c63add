package replica

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"fedigate/internal/store"
	"fedigate/internal/testing/testkit"
)

// Two gates write and read notices in a random order, and some notices are lost. In the end
// each gate's copy, and what its follower was told, must be what Redis has.
func TestTheLocalCopiesEndUpEqualToRedis(t *testing.T) {
	t.Parallel()
	server := testkit.StartRedis(t)
	gates := []*Replica{newIdleReplica(t, server), newIdleReplica(t, server)}
	followed := []map[string]string{{}, {}}
	bans := store.Range{Bucket: store.Bans}
	for i, gate := range gates {
		check(t, gate.Follow(t.Context(), bans, func(changes ...store.Change) { applyToModel(followed[i], changes...) }))
	}
	catchUp := func(gate *Replica) {
		for server.Do("GET test:1:serial") != fmt.Sprint(gate.mirror.serial) {
			check(t, gate.readNotices(t.Context()))
			if gate.mirror.needsSync.Swap(false) {
				check(t, gate.connect(t.Context()))
			}
		}
	}

	random, want := rand.New(rand.NewPCG(1, 7)), map[string]string{}
	for step := range 300 {
		c := store.Change{Bucket: store.Bans, Key: fmt.Sprint(random.IntN(8))}
		if random.IntN(3) > 0 {
			c.Value = fmt.Append(nil, step)
		}
		if random.IntN(20) == 0 {
			server.Do("XTRIM test:1:changes MAXLEN 0")
		}
		write(t, gates[random.IntN(2)], c)
		applyToModel(want, c)
		if random.IntN(4) > 0 {
			continue
		}

		i := random.IntN(2)
		catchUp(gates[i])
		copied := map[string]string{}
		for _, key := range keys(gates[i].local, bans) {
			copied[key] = string(must(gates[i].Near().Get(t.Context(), store.Bans, key)))
		}
		if !maps.Equal(copied, want) || !maps.Equal(followed[i], want) {
			t.Fatalf("step %d: gate %d has %v and its follower %v, want %v", step, i, copied, followed[i], want)
		}
	}
}

func applyToModel(model map[string]string, changes ...store.Change) {
	for _, c := range changes {
		if c.Value == nil {
			delete(model, c.Key)
		} else {
			model[c.Key] = string(c.Value)
		}
	}
}

func TestWhileRedisIsAwayOnlyTheLocalCopyAndCachesWork(t *testing.T) {
	t.Parallel()
	server := testkit.StartRedis(t)
	r, ctx := newIdleReplica(t, server), t.Context()
	record := func(bucket store.Bucket, key string) store.Change {
		return store.Change{Bucket: bucket, Key: key, Value: []byte("v")}
	}
	write(t, r, ban("spammer"), record(store.Held, store.HeldRefs+"1"), record(store.Held, "item/1"))
	server.Kill()

	_, readErr := r.Get(ctx, store.Held, "item/1")
	_, _, lockErr := r.Lock(ctx, "queue")
	_, claimErr := r.Claim(ctx, record(store.Meta, "new"))
	for what, err := range map[string]error{
		"reading what is not mirrored":     readErr,
		"scanning what is partly mirrored": r.Scan(ctx, store.Range{Bucket: store.Held}, func(string, []byte) bool { return true }),
		"writing":                          r.Write(ctx, store.Durable, ban("refused")),
		"locking":                          lockErr,
		"a new claim":                      claimErr,
	} {
		if !errors.Is(err, store.ErrAway) {
			t.Errorf("%s gives %v", what, err)
		}
	}

	write(t, r, record(store.Actors, "alice"))
	check(t, r.Write(ctx, store.Eventual, record(store.Known, "alice")))
	must(r.Get(ctx, store.Bans, "spammer"))
	readable := slices.Concat(keys(r, store.Range{Bucket: store.Actors}), keys(r, store.Range{Bucket: store.Bans}),
		keys(r, store.WithPrefix(store.Held, store.HeldRefs)))
	if !slices.Equal(readable, []string{"alice", "spammer", store.HeldRefs + "1"}) {
		t.Errorf("meanwhile it reads %q", readable)
	}

	server.Start()
	eventually(t, "a new connection", func() bool { return r.connect(ctx) == nil })
	r.flush(ctx)
	if server.Do("EXISTS test:1:r:known:alice") != ":1" || server.Do("EXISTS test:1:r:actors:alice test:1:r:bans:refused") != ":0" {
		t.Errorf("Redis now has:\n%s", server.Do("KEYS *"))
	}
}
