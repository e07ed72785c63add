package listfile

import (
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"strings"
	"testing"
)

func TestMatchAgreesWithASearchOfEveryEntry(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	name := func() string {
		labels := make([]string, 2+random.IntN(3))
		for i := range labels {
			labels[i] = []string{"a", "b", "ab", "ba", "c-a", "d"}[random.IntN(6)]
		}
		return strings.Join(labels, ".")
	}
	for size := range 100 {
		names := make([]string, size)
		for i := range names {
			names[i] = name()
		}
		set := NewDomainSet(names)
		for range 100 {
			host, want := name(), ""
			for _, entry := range names {
				if strings.HasSuffix("."+host, "."+entry) && len(entry) > len(want) {
					want = entry
				}
			}
			if got, ok := set.Match(host); got != want || ok != (want != "") {
				t.Fatalf("%s in %q: got %q, want %q", host, names, got, want)
			}
		}
	}
}

func generated(n int, format string) []string {
	names := make([]string, n)
	for i := range names {
		names[i] = fmt.Sprintf(format, i)
	}
	return names
}

// Every host is a miss of three labels. Few hosts stay in the processor's cache,
// as a server's regular peers do; many do not.
func BenchmarkMatch(b *testing.B) {
	for _, size := range []int{10, 1_000_000} {
		set := NewDomainSet(generated(size, "server-%d.com"))
		for _, peers := range []int{1 << 10, 1 << 20} {
			hosts := generated(peers, "social.peer-%07d.org")
			b.Run(fmt.Sprintf("entries=%d/hosts=%d", size, peers), func(b *testing.B) {
				b.ReportAllocs()
				for i := 0; b.Loop(); i++ {
					set.Match(hosts[i&(peers-1)])
				}
			})
		}
	}
}

func BenchmarkParseAMillion(b *testing.B) {
	for name, text := range map[string]string{
		"plain": strings.Join(generated(1_000_000, "server-%d.com\n"), ""),
		"csv":   mastodonHeader + strings.Join(generated(1_000_000, "server-%d.com,suspend,false,false,spam,false\n"), ""),
	} {
		raw := []byte(text)
		b.Run(name, func(b *testing.B) {
			before := heapBytes()
			var l *List
			for b.Loop() {
				var err error
				l, _, err = Parse(Domains, raw, Options{})
				if err != nil {
					b.Fatal(err)
				}
			}
			b.ReportMetric((heapBytes()-before)/1e6, "MB-held")
			runtime.KeepAlive(l)
		})
	}
}

func heapBytes() float64 {
	runtime.GC()
	var m runtime.MemStats
	runtime.ReadMemStats(&m)
	return float64(m.HeapAlloc)
}

func TestAllYieldsEachNameOnceAndNoDigest(t *testing.T) {
	raw := `[{"domain":"b.example"},{"domain":"ma**ed.example","digest":"` + strings.Repeat("ab", 32) + `"},"A.example","b.example"]`
	l, _, err := Parse(Domains, []byte(raw), Options{})
	if err != nil {
		t.Fatal(err)
	}
	got := slices.Collect(l.Domains().All())
	if l.Len() != 3 || !slices.Equal(got, []string{"b.example", "a.example"}) {
		t.Errorf("got %q of %d entries", got, l.Len())
	}
	if !slices.ContainsFunc(slices.Collect(NewDomainSet([]string{strings.Repeat("a", 253)}).All()),
		func(n string) bool { return len(n) == 253 }) {
		t.Error("the longest name is lost")
	}
}
