package campaign

import (
	"fmt"
	"math/rand/v2"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"

	"fedigate/internal/testing/testkit"
)

const (
	window = 10 * time.Minute
	bait   = "Claim your free crypto bonus before the wallet giveaway closes tonight"
)

func setup(capacity int) (*Tracker, *testkit.Clock) {
	clock := testkit.NewClock()
	return newTracker(clock.Now, 1, capacity), clock
}

// by returns a proven post by the nth author, who has a server to themselves.
func by(n int, text string) Item {
	host := fmt.Sprintf("host%d.example", n)
	it := Item{ID: fmt.Sprint("post", n), Author: fmt.Sprint("author", n), Host: host, Carrier: host, Text: text}
	for field := range strings.FieldsSeq(text) {
		if strings.HasPrefix(field, "https://") {
			it.Links = append(it.Links, field)
		}
	}
	return it
}

func expect(t *testing.T, tr *Tracker, it Item, wantAuthors, wantHosts int) {
	t.Helper()
	if authors, hosts := authorsAndHosts(tr.Observe(it, time.Hour).Count(window)); authors != wantAuthors || hosts != wantHosts {
		t.Fatalf("%s: got %d authors on %d hosts, want %d on %d", it.ID, authors, hosts, wantAuthors, wantHosts)
	}
}

func TestCountsDistinctAuthorsAndHosts(t *testing.T) {
	tr, _ := setup(Capacity)
	expect(t, tr, by(1, bait), 1, 1)
	expect(t, tr, by(1, bait), 1, 1)
	again := by(1, bait)
	again.ID = "cross-post"
	expect(t, tr, again, 1, 1)
	neighbour := by(2, bait)
	neighbour.Host = again.Host
	expect(t, tr, neighbour, 2, 1)
	expect(t, tr, by(3, bait), 3, 2)
}

func TestTime(t *testing.T) {
	tr, clock := setup(Capacity)
	expect(t, tr, by(1, bait), 1, 1)
	clock.Advance(window + time.Second)
	expect(t, tr, by(1, bait), 1, 1) // a retry does not make it new
	s := tr.Observe(by(2, bait), time.Hour)
	if short, _ := authorsAndHosts(s.Count(window)); short != 1 {
		t.Errorf("got %d authors in the window", short)
	}
	if long, _ := authorsAndHosts(s.Count(time.Hour)); long != 2 {
		t.Errorf("got %d authors in the hour", long)
	}
	clock.Advance(2 * time.Hour)
	if authors, _ := authorsAndHosts(tr.Observe(by(3, bait), time.Hour).Count(24 * time.Hour)); authors != 1 || tr.memory.all.size != 1 {
		t.Errorf("got %d authors and %d records after expiry", authors, tr.memory.all.size)
	}
}

func TestAnEditReplacesTheOriginal(t *testing.T) {
	tr, clock := setup(Capacity)
	expect(t, tr, by(1, "An ordinary remark concerning garden snails and their many habits"), 1, 1)
	clock.Advance(2 * window)
	expect(t, tr, by(1, bait), 1, 1)
	expect(t, tr, by(2, bait), 2, 2)
	expect(t, tr, by(1, "never mind"), 1, 1)
	expect(t, tr, by(3, bait), 2, 2)
}

func TestForgeriesCountOnlyForTheirCarrier(t *testing.T) {
	tr, _ := setup(Capacity)
	forged := func(n int, text string) Item {
		it := by(n, text)
		it.Scope, it.Carrier = "forger.example", "forger.example"
		return it
	}
	for n := 1; n <= 5; n++ {
		expect(t, tr, forged(n, bait), n, n)
	}
	expect(t, tr, by(6, bait), 1, 1)
	expect(t, tr, forged(6, "a forged edit"), 1, 1)
	expect(t, tr, by(7, bait), 2, 2)
	own := by(8, bait)
	own.Carrier = "forger.example"
	expect(t, tr, own, 8, 8)
}

func TestCountSaturates(t *testing.T) {
	tr, _ := setup(Capacity)
	for n := range maxPeers + 50 {
		tr.Observe(by(n, bait), time.Hour)
	}
	expect(t, tr, by(-1, bait), MaxCount, MaxCount)
}

func junk(rng *rand.Rand, n, words int) Item {
	var text strings.Builder
	for range words {
		for range 3 {
			text.WriteByte("bdfgklmnprst"[rng.IntN(12)])
			text.WriteByte("aeiou"[rng.IntN(5)])
		}
		text.WriteByte(' ')
	}
	return by(n, text.String())
}

func TestFloodsDoNotBlindIt(t *testing.T) {
	const capacity = 5000
	for name, flood := range map[string]func(rng *rand.Rand, n int) Item{
		"junk from the subdomains of 100 domains": func(rng *rand.Rand, n int) Item {
			it := junk(rng, n, 8)
			it.Carrier = fmt.Sprintf("s%d.flood%d.example", n, n%100)
			return it
		},
		"copies by one author": func(_ *rand.Rand, n int) Item {
			it := by(1, bait)
			it.ID = fmt.Sprint(n)
			return it
		},
	} {
		t.Run(name, func(t *testing.T) {
			tr, _ := setup(capacity)
			rng := rand.New(rand.NewPCG(1, 1))
			for n := 1; n <= 4; n++ {
				expect(t, tr, by(n, bait), n, n)
			}
			for n := range 3 * capacity {
				tr.Observe(flood(rng, 10+n), time.Hour)
			}
			expect(t, tr, by(5, bait), 5, 5)
		})
	}
}

func TestEverythingIsBoundedUnderConcurrentUse(t *testing.T) {
	const capacity = 600
	tr, _ := setup(capacity)
	pictures := somePictures(20)
	var wg sync.WaitGroup
	for g := range 4 {
		wg.Go(func() {
			rng := rand.New(rand.NewPCG(uint64(g), 1))
			for n := g * 1000; n < (g+1)*1000; n++ {
				it := junk(rng, n, 12)
				if n%20 == 0 {
					it.Pictures = pictures[n/20%len(pictures):][:1]
				}
				tr.Observe(it, time.Hour).Count(window)
			}
		})
	}
	wg.Wait()
	filed, want := 0, 0
	for _, p := range tr.index.heads {
		for ; p != nil; p = p.next {
			filed++
		}
	}
	for _, r := range tr.memory.byID {
		want += len(r.postings)
	}
	m := tr.memory
	if len(m.byID) != capacity || m.all.size != capacity || len(m.carriers) != capacity || filed != want {
		t.Errorf("%d ids, %d queued, %d carriers, %d postings of %d", len(m.byID), m.all.size, len(m.carriers), filed, want)
	}
}

func TestPage(t *testing.T) {
	for link, want := range map[string]string{
		"http://WWW.News.example/a/?utm_source=x&fbclid=1#top":  "news.example/a",
		"https://news.example/2026/a-long-story/amp?gift=token": "news.example/2026/a-long-story",
		"https://m.video.example/watch?v=abc&si=token":          "video.example/watch?v=abc",
	} {
		if got := pageOf(link); got != want {
			t.Errorf("%s: got %s, want %s", link, got, want)
		}
	}
}

func TestReadSeparatesWordsFromTheRest(t *testing.T) {
	got := parseText("@ann@a.example: Don’t miss :blobcat: #sale x9z 4.5/5 詳細https://a.example/x?y、b-c.example/d @bob.", 1, true)
	want := parseText("dont miss 詳細", 1, true)
	if fmt.Sprint(got.words) != fmt.Sprint(want.words) || len(got.mentions) != 2 || len(got.links) != 2 {
		t.Errorf("got %d words, want %d; %d mentions; links %q", len(got.words), len(want.words), len(got.mentions), got.links)
	}
}

func FuzzObserve(f *testing.F) {
	f.Add("@a@b.example "+bait+" #x :y: www.a/b", "https://a.example/?utm_x=1", true)
	f.Add("今年も限定セールです🟩\xFF", "", false)
	pictures := somePictures(1)
	f.Fuzz(func(t *testing.T, text, link string, hasPicture bool) {
		tr, _ := setup(2)
		for n := 1; n <= 3; n++ {
			it := by(n, text)
			it.Links = strings.Fields(link)
			if hasPicture {
				it.Pictures = pictures
			}
			authors, hosts := authorsAndHosts(tr.Observe(it, time.Hour).Count(window))
			if authors != hosts || authors != 1 && authors != n {
				t.Fatalf("copy %d: got %d authors on %d hosts", n, authors, hosts)
			}
		}
	})
}

// BenchmarkObserve reports the memory in use too; -benchtime 1000000x shows its bound.
func BenchmarkObserve(b *testing.B) {
	pictures := somePictures(200)
	for name, next := range map[string]func(rng *rand.Rand, n int) Item{
		"20 words": func(rng *rand.Rand, n int) Item { return junk(rng, n, 20) },
		"largest": func(rng *rand.Rand, n int) Item {
			it := junk(rng, n, maxWords)
			it.Pictures = pictures[rng.IntN(len(pictures)-maxImages):][:maxImages]
			return it
		},
		"saturated wave": func(_ *rand.Rand, n int) Item { return by(n, bait) },
	} {
		b.Run(name, func(b *testing.B) {
			tr, _ := setup(Capacity)
			rng := rand.New(rand.NewPCG(1, 1))
			for n := 0; b.Loop(); n++ {
				tr.Observe(next(rng, n), time.Hour).Count(window)
			}
			runtime.GC()
			var m runtime.MemStats
			runtime.ReadMemStats(&m)
			b.ReportMetric(float64(m.HeapAlloc)/1e6, "MB-kept")
			runtime.KeepAlive(tr)
		})
	}
}

func authorsAndHosts(s Size) (authors, hosts int) { return s.Authors, s.Hosts }
