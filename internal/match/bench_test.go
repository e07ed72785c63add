package match

import (
	"fmt"
	"math/rand/v2"
	"runtime"
	"strings"
	"testing"
)

const post = `The harbour was quiet this morning, so we walked along the old sea wall and counted the boats that had come
back overnight. Someone has repainted the lighthouse door a startling green. I keep meaning to write up how the tide
tables are made, because the history is stranger than you would expect: brass machines, wartime secrecy, and a clerk who
checked every figure twice. Notes so far are at https://www.example.org/2026/03/tides and corrections are welcome.
In other news, the library has finally extended its opening hours, the bakery on the corner changed hands again, and my
neighbour's cat has learned to open the kitchen window. We upgraded the server on Sunday without much trouble, although
the search index took four hours to rebuild and I forgot to renew one certificate. If you notice missing pictures or
slow timelines, please tell me. Next month we hope to organise a small picnic for everybody who lives nearby; bring
something to share, a blanket, and perhaps an umbrella, given what happened last year. #coast #history #admin`

// randomWords have English letter frequencies, so that a scan follows them some way.
func randomWords(n int) []string {
	const letters = "eeeeeetttttaaaaooooiiiinnnnsssrrrhhhllddccuummffppggwybvkxjqz"
	rng := rand.New(rand.NewPCG(3, 4))
	words := make([]string, n)
	for i := range words {
		b := make([]byte, 7+rng.IntN(5))
		for j := range b {
			b[j] = letters[rng.IntN(len(letters))]
		}
		words[i] = string(b)
	}
	return words
}

func randomRegexes(b *testing.B, n int) []*Pattern {
	forms := []string{`%s\.example`, `\b%ss?\b`, `(buy|cheap)\s+%s`, `https?://\w+\.%s\.(com|net)`, `%s[-_ ]?\d{2,}`}
	patterns := make([]*Pattern, n)
	for i, word := range randomWords(n) {
		patterns[i] = mustRegex(b, fmt.Sprintf(forms[i%len(forms)], word))
	}
	return patterns
}

func BenchmarkCandidates(b *testing.B) {
	for _, n := range []int{10, 1000, 10_000} {
		x := NewIndex(randomRegexes(b, n))
		for _, tc := range [][2]string{{"ascii", post}, {"typographic", strings.ReplaceAll(post, "'", "’") + " ❤\uFE0F"}} {
			b.Run(fmt.Sprint(tc[0], "/", n), func(b *testing.B) {
				b.ReportAllocs()
				for b.Loop() {
					x.Candidates(func(i int) { b.Fatal("candidate", i) }, NewText(tc[1]))
				}
			})
		}
	}
}

func BenchmarkWords(b *testing.B) {
	for _, n := range []int{10, 100_000} {
		p := mustWords(b, randomWords(n)...)
		b.Run(fmt.Sprint(n), func(b *testing.B) {
			for b.Loop() {
				if m, ok, _ := p.Find(NewText(post)); ok {
					b.Fatal(m)
				}
			}
		})
	}
}

func BenchmarkCompile(b *testing.B) {
	words := randomWords(100_000)
	for name, build := range map[string]func(b *testing.B) *Pattern{
		"10000 regexes": func(b *testing.B) *Pattern { return Any(randomRegexes(b, 10_000)) },
		"100000 words":  func(b *testing.B) *Pattern { return mustWords(b, words...) },
	} {
		b.Run(name, func(b *testing.B) {
			before := liveBytes()
			var p *Pattern
			for b.Loop() {
				p = build(b)
			}
			b.ReportMetric((liveBytes()-before)/1e6, "MB-kept")
			runtime.KeepAlive(p)
		})
	}
}

func liveBytes() float64 {
	runtime.GC()
	var m runtime.MemStats
	runtime.ReadMemStats(&m)
	return float64(m.HeapAlloc)
}
