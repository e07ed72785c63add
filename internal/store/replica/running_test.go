package replica

import (
	"context"
	"errors"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"fedigate/internal/facts/behaviour"
	"fedigate/internal/match/history"
	"fedigate/internal/store"
	"fedigate/internal/testing/testkit"
)

func startTwoReplicas(t *testing.T) (server *testkit.Redis, a, b *Replica) {
	t.Parallel()
	server = testkit.StartRedis(t)
	return server, openReplica(t, server, time.Now), openReplica(t, server, time.Now)
}

func mirrorHasBan(s store.Shared, key string) bool {
	_, err := s.Near().Get(context.Background(), store.Bans, key)
	return err == nil
}

func TestEveryBucketIsListed(t *testing.T) {
	ast.Inspect(must(parser.ParseFile(token.NewFileSet(), "../store.go", nil, 0)), func(n ast.Node) bool {
		if spec, ok := n.(*ast.ValueSpec); ok && fmt.Sprint(spec.Type) == "Bucket" {
			bucket := store.Bucket(must(strconv.Unquote(spec.Values[0].(*ast.BasicLit).Value)))
			if !slices.Contains(append(store.Buckets(), store.History, store.Campaigns), bucket) {
				t.Errorf("%s would be left out of a copy", bucket)
			}
		}
		return true
	})
}

func TestTheMirrorFollowsAndOutlastsRedis(t *testing.T) {
	server, a, b := startTwoReplicas(t)
	var heard sync.Map
	write(t, a, ban("early"))
	eventually(t, "the first ban", func() bool { return mirrorHasBan(b, "early") })
	must(0, b.Follow(t.Context(), store.Range{Bucket: store.Bans}, func(changes ...store.Change) {
		heard.Store(changes[0].Key, changes[0].Value != nil)
	}))
	key := must(a.Claim(t.Context(), store.Change{Bucket: store.Meta, Key: "key", Value: []byte("secret")}))
	write(t, a, ban("late"), store.Change{Bucket: store.Bans, Key: "early"})
	eventually(t, "the changes", func() bool {
		early, _ := heard.Load("early")
		late, _ := heard.Load("late")
		return mirrorHasBan(b, "late") && !mirrorHasBan(b, "early") && early == false && late == true
	})

	server.Kill()
	err := b.Write(t.Context(), store.Durable, ban("refused"))
	if !errors.Is(err, store.ErrAway) || !mirrorHasBan(b, "late") || mirrorHasBan(b, "refused") {
		t.Errorf("while Redis is away: %v", err)
	}
	existing := must(b.Claim(t.Context(), store.Change{Bucket: store.Meta, Key: "key", Value: []byte("new")}))
	if string(existing) != string(key) {
		t.Errorf("the key is now %q", existing)
	}
	server.Start()
	eventually(t, "recovery", func() bool { return a.Failure() == nil && a.Write(t.Context(), store.Durable, ban("after")) == nil })
	eventually(t, "a change after it", func() bool { return mirrorHasBan(b, "after") && mirrorHasBan(b, "late") })

	server.Do("FLUSHALL")
	eventually(t, "the loss to show", func() bool { return !mirrorHasBan(a, "late") && !mirrorHasBan(b, "late") })
	eventually(t, "word of it", func() bool { return a.TakeLost() || b.TakeLost() })
	if existing := must(dialRedis(server, time.Now).Get(t.Context(), store.Meta, "key")); string(existing) != string(key) {
		t.Errorf("the key is now %q", existing)
	}
}

// A gate that polled for changes would never be seen to block.
func TestAGateWaitsInRedisForTheNextChange(t *testing.T) {
	server, a, b := startTwoReplicas(t)
	eventually(t, "both to wait", func() bool { return strings.Contains(server.Do("INFO clients"), "blocked_clients:2\r") })
	write(t, a, ban("spammer"))
	eventually(t, "the ban", func() bool { return mirrorHasBan(b, "spammer") })
}

func TestAGateThatFallsBehindCopiesAllAnew(t *testing.T) {
	server, _, b := startTwoReplicas(t)
	plain := dialRedis(server, time.Now)
	defer plain.Close()
	var many []store.Change
	for i := range 1200 {
		many = append(many, ban(fmt.Sprint(i)))
	}
	write(t, plain, many...)
	eventually(t, "the bans", func() bool { return mirrorHasBan(b, "1199") })
	// As if the notices of these two changes had been trimmed.
	server.Do("DEL test:1:r:bans:700")
	server.Do(`SET test:1:r:bans:5 "\x00\x00\x00\x00\x00\x00\x00\x00changed"`)
	server.Do("INCR test:1:serial")
	write(t, plain, ban("next"))
	eventually(t, "the comparison", func() bool {
		value, _ := b.Near().Get(t.Context(), store.Bans, "5")
		return !mirrorHasBan(b, "700") && mirrorHasBan(b, "701") && mirrorHasBan(b, "next") && string(value) == "changed"
	})
}

func TestAMutexHoldsAcrossGates(t *testing.T) {
	server, a, b := startTwoReplicas(t)
	var all sync.WaitGroup
	for _, s := range []store.Store{a, b} {
		mu := &store.Mutex{Name: "count"}
		for range 50 {
			all.Go(func() {
				ctx, unlock, err := mu.Lock(t.Context(), s)
				if err != nil {
					t.Error(err)
					return
				}
				defer unlock()
				n, _ := store.GetJSON[int](ctx, s, store.Marks, "n")
				must(0, store.PutJSON(ctx, s, store.Lazy, store.Change{Bucket: store.Marks, Key: "n"}, n+1))
			})
		}
	}
	all.Wait()
	if must(store.GetJSON[int](t.Context(), a, store.Marks, "n")) != 100 {
		t.Error("a change was lost")
	}
	locked, unlock, err := a.Lock(t.Context(), "count")
	must(0, err)
	defer unlock()
	locked, unlockInner, err := a.Lock(locked, "inner")
	must(0, err)
	defer unlockInner()
	must(0, a.Write(locked, store.Lazy, ban("fresh")))
	server.Do("DEL test:1:lock:count")
	if err := a.Write(locked, store.Lazy, ban("stale")); err == nil || mirrorHasBan(a, "stale") || a.Failure() != nil {
		t.Errorf("a write under a lock that has lapsed: %v", err)
	}
}

func TestOneGateLeads(t *testing.T) {
	server, a, b := startTwoReplicas(t)
	var working [2]atomic.Bool
	for i, s := range []*Replica{a, b} {
		go s.Lead(t.Context(), func(ctx context.Context) {
			working[i].Store(true)
			if working[1-i].Load() {
				t.Error("both lead")
			}
			<-ctx.Done()
			working[i].Store(false)
		})
	}
	eventually(t, "the first to lead", working[0].Load)
	if b.Leads() || b.WasLastLeader() || !a.WasLastLeader() {
		t.Error("the second acts as if it led")
	}
	server.Signal(syscall.SIGSTOP)
	eventually(t, "it to stop work without Redis", func() bool { return !working[0].Load() })
	must(0, a.Close())
	server.Signal(syscall.SIGCONT)
	eventually(t, "the second to take over", working[1].Load)
}

func TestHistoryIsShared(t *testing.T) {
	_, a, b := startTwoReplicas(t)
	logs := []*history.Shared{history.NewShared(behaviour.Exchange{Store: a}), history.NewShared(behaviour.Exchange{Store: b})}
	alone, start := history.New(nil), time.Now()
	series := []history.Series{{Key: 1, Add: true, Keep: time.Hour, Depth: 20}, {Key: 2, Keep: time.Hour, Depth: 20}}
	// New items, second copies and edits, each at either gate, must count as at one.
	for i := range 300 {
		e := &history.Entry{
			Item: history.Digest(i - i%3*(i%2)), At: start.Add(time.Duration(i) * time.Millisecond).UTC(),
			Marks: history.Marks{Text: history.Digest(i / 4)},
		}
		got, want := must(logs[i/7%2].Record(t.Context(), e, series)), must(alone.Record(t.Context(), e, series))
		for j := range want {
			same := func(a, b *history.Entry) bool { return a.Item == b.Item && a.At.Equal(b.At) && a.Equal(&b.Marks) }
			if !got[j].Seen.Equal(want[j].Seen) || !slices.EqualFunc(got[j].Entries, want[j].Entries, same) {
				t.Fatalf("item %d: %d entries, seen %v; want %d, seen %v", i,
					len(got[j].Entries), got[j].Seen, len(want[j].Entries), want[j].Seen)
			}
		}
	}
}

func TestANewerFormatInRedisIsRefused(t *testing.T) {
	t.Parallel()
	server := testkit.StartRedis(t)
	server.Do(fmt.Sprint("SET test:format ", store.FormatVersion+1))
	_, err := Open(t.Context(), dialRedis(server, time.Now), must(store.Memory(time.Now)), quiet())
	if err == nil || !strings.Contains(err.Error(), "upgrade fedigate") {
		t.Errorf("got %v", err)
	}
}

func TestAFullRedisIsAway(t *testing.T) {
	server, a, _ := startTwoReplicas(t)
	server.Do("SETRANGE ballast 45000000 x")
	server.Do("CONFIG SET maxmemory 58000000")
	eventually(t, "history to give way", func() bool {
		_, err := a.Exchange(t.Context(), store.History, []store.Append{{Limit: 1}})
		return err != nil
	})
	write(t, a, ban("there is room for this"))
	server.Do("CONFIG SET maxmemory 1")
	eventually(t, "the refusal to show", func() bool { return a.Failure() != nil })
	server.Do("CONFIG SET maxmemory 0")
	eventually(t, "recovery", func() bool { return a.Write(t.Context(), store.Durable, ban("after")) == nil })
}

func TestSentinelLeadsToTheNewMaster(t *testing.T) {
	t.Parallel()
	first, second, watching := testkit.FreePort(t), testkit.FreePort(t), testkit.FreePort(t)
	master := testkit.StartRedis(t, fmt.Sprint("port ", first), "repl-diskless-sync-delay 0")
	standby := testkit.StartRedis(t, fmt.Sprint("port ", second), fmt.Sprint("replicaof 127.0.0.1 ", first))
	eventually(t, "replication", func() bool { return strings.Contains(master.Do("INFO replication"), "state=online") })
	sentinel := testkit.StartRedis(t, fmt.Sprint("port ", watching), fmt.Sprintf("sentinel monitor main 127.0.0.1 %d 1", first),
		"sentinel failover-timeout main 2000", "sentinel down-after-milliseconds main 1000")
	place := must(ParseAddress(fmt.Sprintf("redis+sentinel://127.0.0.1:%d/main", watching)))
	r := must(Open(t.Context(), Dial(place, "test", time.Now), must(store.Memory(time.Now)), quiet()))
	defer r.Close()
	eventually(t, "the first write", func() bool { return r.Write(t.Context(), store.Durable, ban("before")) == nil })
	eventually(t, "the standby", func() bool {
		return standby.Do("EXISTS test:1:r:bans:before") == ":1" &&
			strings.Contains(sentinel.Do("SENTINEL replicas main"), "master-link-status\nok")
	})
	master.Kill()
	eventually(t, "the failover", func() bool { return r.Write(t.Context(), store.Durable, ban("after")) == nil })
	if got := keys(r, store.Range{Bucket: store.Bans}); !slices.Equal(got, []string{"after", "before"}) {
		t.Errorf("the bans are %q", got)
	}
}
