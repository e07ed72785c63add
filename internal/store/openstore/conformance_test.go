package openstore

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"pgregory.net/rapid"

	"fedigate/internal/store"
	"fedigate/internal/store/replica"
	"fedigate/internal/testing/testkit"
)

// onBoth runs a test on an embedded store, and on one in a real Redis.
func onBoth(t *testing.T, test func(t *testing.T, s Store, clock *testkit.Clock)) {
	t.Parallel()
	t.Run("pebble", func(t *testing.T) {
		clock := testkit.NewClock()
		test(t, testkit.Store(t, clock.Now), clock)
	})
	t.Run("redis", func(t *testing.T) {
		clock := testkit.NewClock()
		test(t, openReplica(t, testkit.StartRedis(t), clock.Now), clock)
	})
}

func dialRedis(server *testkit.Redis, now func() time.Time) *replica.Redis {
	return replica.Dial(replica.Address{Socket: server.Socket}, "test", now)
}

func openReplica(t testing.TB, server *testkit.Redis, now func() time.Time) *replica.Replica {
	r := must(replica.Open(t.Context(), dialRedis(server, now), must(store.Memory(now)), quiet()))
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
	must(0, s.Scan(context.Background(), r, func(key string, _ []byte) bool { all = append(all, key); return key != "stop" }))
	return all
}

func TestScan(t *testing.T) {
	onBoth(t, func(t *testing.T, s Store, _ *testkit.Clock) {
		for _, key := range []string{"b", "a", "c", "stop", "z", "gone"} {
			write(t, s, store.Change{Bucket: store.Known, Key: key, Value: []byte{}},
				store.Change{Bucket: store.Known + "x", Key: "other", Value: []byte{}})
		}
		write(t, s, store.Change{Bucket: store.Known, Key: "gone"})
		for r, want := range map[store.Range]string{
			{}: "a b c stop", {From: "b", To: "stop"}: "b c", {To: "c", Reverse: true}: "b a", {From: "t"}: "z", {From: "c", To: "a"}: "",
		} {
			r.Bucket = store.Known
			if got := strings.Join(keys(s, r), " "); got != want {
				t.Errorf("%+v: %q, want %q", r, got, want)
			}
		}
	})
}

// Keys are any bytes, and ranges run over several pages.
func TestAStoreIsAnOrderedMap(t *testing.T) {
	onBoth(t, func(t *testing.T, s Store, clock *testkit.Clock) {
		key := rapid.Map(rapid.SliceOfN(rapid.SampledFrom([]byte("\x00:a([+-\xff")), 0, 3), func(b []byte) string { return string(b) })
		model := map[string]store.Change{}
		for seed := range 150 {
			var changes []store.Change
			for i := range 10 {
				c := store.Change{Bucket: store.Dropped, Key: key.Example(20*seed + i)}
				if i%4 > 0 {
					c.Value = []byte(key.Example(seed + i))
				}
				if i%3 == 0 {
					c.Expires = clock.Now().Add(time.Duration(i) * time.Hour)
				}
				changes, model[c.Key] = append(changes, c), c
			}
			write(t, s, changes...)
			clock.Advance(20 * time.Minute)
			maps.DeleteFunc(model, func(_ string, c store.Change) bool {
				return c.Value == nil || !c.Expires.IsZero() && !c.Expires.After(clock.Now())
			})

			r := store.Range{Bucket: store.Dropped, From: key.Example(20*seed + 10), To: key.Example(20*seed + 11), Reverse: seed%2 == 0}
			want := slices.DeleteFunc(slices.Sorted(maps.Keys(model)), func(k string) bool { return !r.Has(r.Bucket, k) })
			if r.Reverse {
				slices.Reverse(want)
			}
			if got := keys(s, r); !slices.Equal(got, want) {
				t.Fatalf("%+q: %q, want %q", []string{r.From, r.To}, got, want)
			}
			value, err := s.Get(t.Context(), r.Bucket, r.From)
			if c, ok := model[r.From]; ok == errors.Is(err, store.ErrNotFound) || string(value) != string(c.Value) {
				t.Fatalf("%q is %q, %v; want %+v", r.From, value, err, c)
			}
		}
	})
}

func TestExpiry(t *testing.T) {
	onBoth(t, func(t *testing.T, s Store, clock *testkit.Clock) {
		const life = 50 * time.Millisecond // Redis frees the records by its own clock
		var changes []store.Change
		for i := range 2500 {
			changes = append(changes, store.Change{
				Bucket: store.Known, Key: fmt.Sprint(i), Value: []byte("v"), Expires: clock.Now().Add(life),
			})
		}
		write(t, s, append(changes, store.Change{Bucket: store.Known, Key: "7", Value: []byte("kept")})...)
		write(t, s, store.Change{Bucket: store.Marks, Key: "later", Value: []byte("v"), Expires: clock.Now().Add(time.Hour)})
		clock.Advance(life)
		if _, err := s.Get(t.Context(), store.Known, "1"); !errors.Is(err, store.ErrNotFound) {
			t.Errorf("an expired record gives %v", err)
		}
		swept := 0
		eventually(t, "the sweep", func() bool { swept += must(s.Sweep(t.Context())); return swept >= 2499 })
		left := append(keys(s, store.Range{Bucket: store.Known}), keys(s, store.Range{Bucket: store.Marks})...)
		if swept != 2499 || !slices.Equal(left, []string{"7", "later"}) {
			t.Errorf("swept %d, and left %q", swept, left)
		}
	})
}

func TestOneClaimWins(t *testing.T) {
	onBoth(t, func(t *testing.T, s Store, clock *testkit.Clock) {
		for _, round := range []string{"first", "once that has expired"} {
			results := make([]string, 20)
			var all sync.WaitGroup
			for i := range results {
				all.Go(func() {
					results[i] = string(must(s.Claim(t.Context(),
						store.Change{Bucket: store.Meta, Key: "k", Value: fmt.Append(nil, round, i), Expires: clock.Now().Add(time.Hour)})))
				})
			}
			all.Wait()
			if len(slices.Compact(slices.Clone(results))) != 1 || !strings.HasPrefix(results[0], round) {
				t.Fatalf("results differ: %v", results)
			}
			clock.Advance(time.Hour)
		}
	})
}

func TestASpentBudgetCutsNoWriteShort(t *testing.T) {
	onBoth(t, func(t *testing.T, s Store, _ *testkit.Clock) {
		spent, cancel := context.WithCancel(t.Context())
		cancel()
		must(0, s.Write(spent, store.Durable, store.Change{Bucket: store.Marks, Key: "k", Value: []byte("v")}))
		must(0, s.Write(spent, store.Eventual, store.Change{Bucket: store.Marks, Key: "later", Value: []byte("v")}))
		must(s.Get(spent, store.Marks, "k"))
		err := s.Scan(spent, store.Range{Bucket: store.Marks}, func(string, []byte) bool { return true })
		if !errors.Is(err, context.Canceled) || s.Failure() != nil {
			t.Errorf("a scan that was called off: %v, %v", err, s.Failure())
		}
		eventually(t, "the write that can wait", func() bool { return len(keys(s, store.Range{Bucket: store.Marks})) == 2 })
	})
}

func TestACopyHasEveryRecord(t *testing.T) {
	onBoth(t, func(t *testing.T, s Store, clock *testkit.Clock) {
		from, want := testkit.Store(t, clock.Now), Counts{}
		for _, bucket := range append(store.Buckets(), store.History) {
			for i := range 30 {
				if bucket != store.Gates && bucket != store.Actors { // which each gate has for itself
					write(t, from, store.Change{
						Bucket: bucket, Key: fmt.Sprintf("%016x%d", i%3, i), Value: []byte{byte(i)},
						Expires: clock.Now().Add(time.Duration(2+i) * time.Hour),
					})
					want[bucket]++
				}
			}
		}
		back := testkit.Store(t, clock.Now)
		for _, counts := range []Counts{must(Copy(t.Context(), from, s, clock.Now())), must(Copy(t.Context(), s, back, clock.Now()))} {
			if !maps.Equal(counts, want) {
				t.Errorf("counted %v", counts)
			}
		}
		dump := func(s store.Exporter) (all []string) {
			must(0, s.Export(t.Context(), func(c store.Change) error { all = append(all, fmt.Sprint(c)); return nil }))
			return all
		}
		if !slices.Equal(dump(from), dump(back)) {
			t.Error("the records have changed")
		}
		series := keys(s, store.Range{Bucket: store.History, From: strings.Repeat("0", 16), To: strings.Repeat("0", 16) + "~"})
		if len(series) != 10 {
			t.Errorf("a series has %q", series)
		}
		write(t, back, store.Change{Bucket: store.Bans, Key: "stray", Value: []byte{}})
		_, err := Copy(t.Context(), s, back, clock.Now())
		if err == nil || !strings.Contains(err.Error(), "does not add up") {
			t.Errorf("a copy into a store with other records: %v", err)
		}
	})
}

func eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !done(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}
