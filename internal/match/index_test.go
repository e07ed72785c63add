package match

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"fedigate/internal/match/fold"
)

func TestRequiredLiterals(t *testing.T) {
	for _, tc := range []struct{ name, expr, want string }{
		{"a literal", `Blog\.Spam`, "blog.spam"},
		{"alternatives with a common start", `spam|spit`, "spam spit"},
		{"small classes", `v[i1]agr[a@]`, "v1agr@ v1agra viagr@ viagra"},
		{"optional parts", `e-?mails?`, "e-mail e-mails email emails"},
		{"the longer side of a gap", `\bbuy\b.*\bfollowers\b`, "followers"},
		{"not what every link has", `https://\w+\.evil/`, ".evil/"},
		{"both sides of a repeat", `fre+ money`, "e money"},
		{"counted repeats", `(ha){3,}`, "hahaha"},
		{"a long literal is cut", `https://www.example\.org/a/very/long/path/indeed`, "/a/very/long/path/indeed"},
		{"what a lookahead demands", `^(?=.*crypto)(?!.*cryptography)`, "crypto"},
		{"across a counted gap", `(?<!no )buy.{0,9}pills`, "pills"},
		{"none with a count that only one engine reads", `(?!x)a{02}`, ""},
		{"beside a backreference", `(.)\1 bonus`, " bonus"},
		{"none in a wide class", `\d{5}`, ""},
		{"none if one branch has none", `spam|\d+`, ""},
		{"none where the engines differ", `(?x) s p a m (?!x)`, ""},
	} {
		t.Run(tc.name, func(t *testing.T) {
			p, got := mustRegex(t, tc.expr), ""
			if NewIndex([]*Pattern{p}).Filtered(0) {
				got = strings.Join(p.regex.needs[0], " ")
			}
			if got != tc.want {
				t.Errorf("got %q, want %q", got, tc.want)
			}
		})
	}
}

func candidates(x *Index, text string) (visited []int) {
	x.Candidates(func(i int) { visited = append(visited, i) }, NewText(text))
	slices.Sort(visited)
	return visited
}

func TestCandidatesAreOnlyWhatMayMatch(t *testing.T) {
	large := randomWords(largeListSize)
	x := NewIndex([]*Pattern{
		mustRegex(t, `she`), mustRegex(t, `he`), mustRegex(t, `absent`), mustWords(t, "us"), mustWords(t, "ushers"),
		mustWords(t, large...), mustRegex(t, `\d`),
	})
	if got := candidates(x, strings.Repeat("ｕSHErs 1 ", 1000)); !slices.Equal(got, []int{0, 1, 4}) {
		t.Errorf("got %v, want 0, 1 and 4 once each", got)
	}
	if got := candidates(x, "a "+large[77]); !slices.Contains(got, 5) {
		t.Errorf("got %v, want the large list", got)
	}
}

func TestAutomatonBeyondItsTable(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	random := func(n int) string {
		b := make([]byte, n)
		for i := range b {
			b[i] = "abc"[rng.IntN(3)]
		}
		return string(b)
	}
	keys := []string{"0123456789defghijklmnopqrstuvwxyz"} // widens the rows
	for range 20_000 {
		keys = append(keys, random(7+rng.IntN(8)))
	}
	slices.Sort(keys)
	keys = slices.Compact(keys)
	a := newAutomaton(keys)
	if int(a.rows) > len(a.label)/2 {
		t.Fatalf("%d of %d states have a row", a.rows, len(a.label))
	}
	text := random(5000)
	var got, want []string
	a.scan(strings.ToUpper(text), func(key int32, end int) bool {
		for ; key != noKey; key = a.suffix[key] {
			got = append(got, fmt.Sprint(keys[key], end))
		}
		return true
	})
	for end := range len(text) + 1 {
		for start := max(0, end-14); start < end; start++ {
			if _, ok := slices.BinarySearch(keys, text[start:end]); ok {
				want = append(want, fmt.Sprint(text[start:end], end))
			}
		}
	}
	if len(want) == 0 || !slices.Equal(got, want) {
		t.Errorf("got %d hits, want %d", len(got), len(want))
	}
}

func TestSieveLosesNoKey(t *testing.T) {
	// "@" and "`" differ as capitals do, and are not the same letter.
	letters := rapid.SampledFrom([]byte("ab@`\x00\xff"))
	check(t, func(t *rapid.T) {
		var keys []string
		for _, key := range rapid.SliceOfN(rapid.SliceOfN(letters, 1, 12), 0, 8).Draw(t, "keys") {
			keys = append(keys, string(key))
		}
		slices.Sort(keys)
		keys = slices.Compact(keys)
		text := strings.Join(rapid.SliceOfN(rapid.SampledFrom(append([]string{"a", "b", "@", "-"}, keys...)), 0, 40).Draw(t, "text"), "")

		var got, want []string
		a := newAutomaton(keys)
		a.scan(strings.ReplaceAll(text, "b", "B"), func(key int32, end int) bool {
			for ; key != noKey; key = a.suffix[key] {
				got = append(got, fmt.Sprint(keys[key], end))
			}
			return true
		})
		for end := range len(text) + 1 {
			for start := range end {
				if slices.Contains(keys, text[start:end]) {
					want = append(want, fmt.Sprint(text[start:end], end))
				}
			}
		}
		if !slices.Equal(got, want) {
			t.Fatalf("got %q, want %q", got, want)
		}
	})
}

func TestTextsTogetherHaveTheCandidatesOfEachAlone(t *testing.T) {
	rng, total := rand.New(rand.NewPCG(1, 2)), 0
	random := func(n int) string {
		b := make([]byte, n)
		for i := range b {
			b[i] = "abcd"[rng.IntN(4)]
		}
		return string(b)
	}
	for range 300 {
		first := random(rng.IntN(120))
		from := rng.IntN(len(first) + 1)
		second := first[:from] + random(rng.IntN(3)) + first[min(len(first), from+rng.IntN(40)):]
		var patterns []*Pattern
		for size, at := 1+rng.IntN(maxLiteral), 0; at+size <= len(second); at++ {
			patterns = append(patterns, mustRegex(t, second[at:at+size]))
		}
		x := NewIndex(patterns)
		var got []int
		x.Candidates(func(i int) { got = append(got, i) }, NewText(first), NewText(second))
		slices.Sort(got)
		total += len(got)
		if len(got) != len(patterns) || !slices.Equal(got, candidates(x, second)) {
			t.Fatalf("after %q, only %v of %d parts of %q are found", first, got, len(patterns), second)
		}
	}
	if total < 5000 {
		t.Errorf("a weak sample: %d candidates", total)
	}
}

// check runs a property from a fixed seed, unless -rapid.seed gives another.
func check(t *testing.T, property func(*rapid.T)) {
	t.Helper()
	for name, value := range map[string]string{"rapid.seed": "1", "rapid.checks": "1500", "rapid.nofailfile": "true"} {
		if f := flag.Lookup(name); f.Value.String() == f.DefValue {
			if err := f.Value.Set(value); err != nil {
				t.Fatal(err)
			}
		}
	}
	rapid.Check(t, property)
}

func genExpr(t *rapid.T, depth int, backtracking bool) string {
	atoms := []string{
		"a", "b", "k", "S", "ab", "ks", "ſ", "\u212A", "é", "я", "σ", "İ", " ", `\.`, "[ab]", "[k-l]", "[Яς]", "[^a]", ".",
		`\w`, `\W`, `[^\W\db-z]`, `\b`, `\B`, "^", "$", "(?-i:A)",
	}
	forms := []string{"%s%s", "%s%s", "%s%s", "(?:%s|%s)", "(%s)?%s", "%s(?:%s)+", "(?:%s)*?%s", "(?:%s){2}%s",
		"%s(?:%s){1,3}", "(?:%s|)%s"}
	if backtracking {
		forms = append(forms, "(?=%s)%s", "%s(?!%s)", "(?<=%s)%s", "(?<!%s)%s", `(%s)%s\1`)
	}
	if depth == 0 || rapid.IntRange(0, 4).Draw(t, "leaf") == 4 {
		return rapid.SampledFrom(atoms).Draw(t, "atom")
	}
	return fmt.Sprintf(rapid.SampledFrom(forms).Draw(t, "form"), genExpr(t, depth-1, backtracking), genExpr(t, depth-1, backtracking))
}

func genText(alphabet string) *rapid.Generator[string] {
	return rapid.StringOfN(rapid.SampledFrom([]rune(alphabet)), 0, 16, -1)
}

const mixedAlphabet = "aabbksAKS .l\nſ\u212AéЯяΣςİiıａа\u200B\u0301字"

// agree fails unless p, with its prefilter and through an index, answers as it does with neither.
func agree(t interface{ Fatalf(string, ...any) }, p *Pattern, s string) (matched bool) {
	bare := *p.regex
	bare.needs = nil
	want, matched, err := bare.find(NewText(s))
	if err != nil {
		return false
	}
	if got, ok, err := p.Find(NewText(s)); err == nil && (ok != matched || got != want) {
		t.Fatalf("%q on %+q: got %+v, want %+v; needs %q", bare.expr, s, got, want, p.regex.needs)
	}
	if x := NewIndex([]*Pattern{p}); matched && x.Filtered(0) && candidates(x, s) == nil {
		t.Fatalf("%q on %+q: not a candidate; needs %q", bare.expr, s, p.regex.needs)
	}
	if p.MatchesAll() && !matched || want.Start > want.End || want.End > len(s) {
		t.Fatalf("%q on %+q: got %+v, %v", bare.expr, s, want, matched)
	}
	return matched
}

func TestPrefilterNeverChangesAResult(t *testing.T) {
	filteredHits := 0
	check(t, func(t *rapid.T) {
		p, err := Regex(genExpr(t, 3, rapid.IntRange(0, 3).Draw(t, "engine") == 0))
		if err != nil {
			t.Fatal(err)
		}
		for _, s := range rapid.SliceOfN(genText(mixedAlphabet), 8, 8).Draw(t, "texts") {
			if agree(t, p, s) && len(p.regex.needs) > 0 {
				filteredHits++
			}
		}
	})
	if filteredHits < 500 {
		t.Errorf("only %d cases put the prefilter to the test", filteredHits)
	}
}

func TestWalkerAgreesWithRegexpOnASCII(t *testing.T) {
	check(t, func(t *rapid.T) {
		expr, s := genExpr(t, 3, false), genText("aabbkSl_ .\n").Draw(t, "text")
		walk, err := compilePikeVM(expr)
		if err != nil {
			t.Fatal(err)
		}
		if got, want := walk(s), regexp.MustCompile("(?i)"+expr).FindStringIndex(s); !slices.Equal(got, want) {
			t.Fatalf("%q on %q: got %v, want %v", expr, s, got, want)
		}
	})
}

func TestWordsAgreeWithBoundedRegex(t *testing.T) {
	check(t, func(t *rapid.T) {
		word := rapid.StringMatching(`[abя字カバ]{1,2}( [abяカ]{1,2})?`).Draw(t, "word")
		text := NewText(genText("aAbяЯ字カバー  \n.é").Draw(t, "text"))
		words, _ := Words([]string{word})
		engine := rapid.SampledFrom([]string{"", "(?!#)"}).Draw(t, "engine")
		re, _ := Regex(engine + `\b` + strings.ReplaceAll(word, " ", `\s+`) + `\b`)
		if engine != "" {
			re.regex.backtracker.MatchTimeout = time.Hour // a busy machine must not fail this test
		}
		got, ok, _ := words.Find(text)
		want, matched, _ := re.Find(text)
		if ok != matched || got.Start != want.Start || got.End != want.End {
			t.Fatalf("%q in %q: got %+v, want %+v", word, text, got, want)
		}
	})
}

func FuzzPrefilter(f *testing.F) {
	f.Add(`v[i1]a(gra|GRA)+s?`, "V1AGRAſ")
	f.Add(`(?<=\bb)(a|k{2})\1(?!x)[]\W]`, "baa]")
	f.Add(`[^\W\d]\Qa\E\u00e9[[:alpha:]]`, "яaéb")
	f.Fuzz(func(t *testing.T, expr, s string) {
		if p, err := Regex(expr); err == nil {
			agree(t, p, s)
		}
	})
}

func FuzzWords(f *testing.F) {
	f.Add("buy now", "ｂuy\u00A0 NOW")
	f.Add("c++", "é")
	f.Fuzz(func(t *testing.T, word, s string) {
		p, err := Words([]string{word})
		if err != nil {
			return
		}
		s += " " + word + " "
		m, ok, _ := p.Find(NewText(s))
		if fold.ClassOf([]rune(word)[0]) != fold.Attached && !ok || m.Start > m.End || m.End > len(s) {
			t.Fatalf("%+q in %+q: got %+v, %v", word, s, m, ok)
		}
	})
}
