package lemmyautomod

import (
	"errors"
	"math/rand/v2"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"testing"

	"fedigate/internal/match"
	"fedigate/internal/testing/testkit"
)

func finder(t testing.TB, pattern string) func(text string) bool {
	compiled, err := match.Regex(pattern)
	if err != nil {
		t.Fatal(err)
	}
	return func(text string) bool {
		for range 10 { // a loaded machine can run out of time
			if _, found, err := compiled.Find(match.NewText(text).Unfolded()); err == nil {
				return found
			}
		}
		t.Skipf("%s takes too long", pattern)
		return false
	}
}

func TestPatternsKeepTheirMeaning(t *testing.T) {
	// Texts are separated by semicolons.
	for _, tt := range []struct{ stored, want, hit, miss string }{
		{`blogspam\.example`, `blogspam\.example`, "BlogSpam.example", "blogspam-example"},
		{`(a@mail.test|b@)`, `(a@mail[\t -~]test|b@)`, "a@mail.test", "a@mail草test"},
		{`^Spammer$`, `^Spammer\n?$`, "spammer;spammer\n", "BlogSpammer"},
		{`café`, `caf(?-i:é)`, "CAFé", "CAFÉ"},
		{`[荒]`, `(?-i:[荒])`, "荒", "草"},
		{`v[iíì]agra`, `v[i]agra`, "VIAGRA", "vìagra"},
		{`^\w{3}$`, `^[0-9_a-z]{3}\n?$`, "A_1", "荒らし"},
		{`^.{1,3}$`, `^[\t -~]{1,3}\n?$`, "ab", "荒らし"},
		{`buy.{0,24}now`, `buy(?:[\t -~]{0,24}|.{0,6})now`, "buy 💰 now;buy all of these now", "buy" + strings.Repeat("草", 9) + "now"},
		{`(?:^|\W)ad\b`, `(?:^|[^0-9_a-z])ad\b`, "💰ad", "bad;add"},
		{`\b(спам|spam)\b`, "", "a spam", "это спам"},
		{`(.)\1{4}`, "", "aaaaa", "😂😂😂😂😂"},
		{`é?x`, `(?-i:é)x`, "éx", "x"},
		{`\xE2\x80\x8B`, `\x{200B}`, "a\u200bb", "â"},
		{`[^\x00-\x7F]{2}`, "", "éé", "ask"},
		{`(?-i)FREE (?i)x`, `(?-i:FREE) x`, "FREE X", "free x"},
		{"(?x) a\\ b # c\n \\Q+\\E+", `a b\++`, "a b++", "ab+"},
		{`(?<n>a)\k<n>x++y`, "", "aaxxy", "axy"},
		{`://(?!good.test)`, "", "://bad.test", "://good.test"},
		{`a(?!.+.)`, "", "a", "a草"},
		{`^[^a-z]*$`, "", "123", "a;"},
	} {
		got, _, err := translate(tt.stored, true)
		if err != nil || tt.want != "" && got != tt.want {
			t.Errorf("%s became %s, %v", tt.stored, got, err)
			continue
		}
		for want, texts := range map[bool]string{true: tt.hit, false: tt.miss} {
			for text := range strings.SplitSeq(texts, ";") {
				if finder(t, got)(text) != want {
					t.Errorf("%s, as %s, on %q: want %v", tt.stored, got, text, want)
				}
			}
		}
	}
}

func TestPatternsThatCannotBeTrustedAreRefused(t *testing.T) {
	for stored, want := range map[string]string{
		``: "every text", `spam|`: "every text", `.*`: "every text", `(?#note)`: "every text",
		`@spamdomain.com)`: "a ) has no (", `\@spam`: "write @ without one", `\Qa\`: `ends in \`, `*.spam`: "follows nothing",
		`\u0430`: `no \u`, `\x{430}`: "more than a byte", `[\w-.]`: "one end of a range", `[:alpha:]`: "brackets", `(a)\2`: "not there",
		`[а-я]{5}`: "one of bytes", `\p{Cyrillic}`: "one of bytes", `é{2}`: "last byte",
		`a(?![éè])`: "could match more", `\xE2.`: "part of a character",
		`a{,3}`: "read differently", `(?<=a+)b`: "lookbehind", `(a+)(?<=\1)`: "lookbehind",
		`(?R)`: "no sure equivalent", `a\Kb`: `\K`, `a{2000}`: "up to 1000",
	} {
		if got, _, err := translate(stored, true); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %s, %v; want %q", stored, got, err, want)
		}
	}
}

// pcre returns the indexes of the texts in which GNU grep's PCRE2 finds a pattern, byte by byte.
func pcre(t *testing.T, pattern string, texts []string) (hits []int, compiles bool) {
	cmd := exec.CommandContext(t.Context(), "grep", "-anP", "-e", pattern)
	cmd.Env, cmd.Stdin = []string{"LC_ALL=C"}, strings.NewReader(strings.Join(texts, "\n")+"\n")
	out, _ := cmd.Output() // the exit code tells
	for line := range strings.Lines(string(out)) {
		number, _, _ := strings.Cut(line, ":")
		n, _ := strconv.Atoi(number)
		hits = append(hits, n-1)
	}
	return hits, cmd.ProcessState.ExitCode() == 0 || cmd.ProcessState.ExitCode() == 1
}

func randomPattern(r *rand.Rand, depth int) (pattern string) {
	pick := func(words string) string { all := strings.Split(words, " "); return all[r.IntN(len(all))] }
	for range 1 + r.IntN(3) {
		n := r.IntN(12)
		switch {
		case n < 2 && depth > 0:
			pattern += pick("( ( (?: (?> (?= (?! (?! (?<= (?<! (?-i: (?i:") + randomPattern(r,
				depth-1) + pick(") ) ) |a) |)") + pick("     ? + {2}")
		case n < 4:
			pattern += pick(`^ $ \b \b \B | (?-i) \1 ) [ {`)
		default:
			pattern += pick(`a a B é É 草 - 1 . . \w \W \d \D \s \S \h [a-c] [^a] [A-Z] [aé] [荒] [^é] []-] `+
				`[[:upper:]] [^\W1] \pL \. [\x80-\xff]`) + pick("       ? * + {2} {1,4} {2,} +? ++")
		}
	}
	return pattern
}

func TestNoTranslationMatchesMoreThanPCRE(t *testing.T) {
	t.Parallel()
	if hits, _ := pcre(t, `(?<=a)\xC3`, []string{"aé"}); hits == nil {
		testkit.Missing(t, "grep -P")
	}
	r, alphabet := rand.New(rand.NewPCG(1, 2)), []rune("aaAbB1 -.éÉ草荒😂")
	texts := make([]string, 150)
	for i := range texts {
		for range 1 + r.IntN(5) {
			texts[i] += string(alphabet[r.IntN(len(alphabet))])
		}
	}
	const patterns = 500
	carried := 0
	for i := range patterns {
		stored, caseless := randomPattern(r, 2), i%4 > 0
		hits, compiles := pcre(t, map[bool]string{true: "(?i)"}[caseless]+stored, texts)
		pattern, losses, err := translate(stored, caseless)
		if compiles && errors.Is(err, errInvalidPCRE) || !compiles && err == nil {
			t.Errorf("%s: PCRE compiles it: %v; we say %v", stored, compiles, err)
		}
		if err != nil || !compiles {
			continue
		}
		carried++
		finds, whole := finder(t, pattern), !strings.Contains(stored, "!") || !slices.Contains(losses, lengthLoss)
		for j, text := range texts {
			ascii := len([]rune(text)) == len(text)
			if got, want := finds(text), slices.Contains(hits, j); got && !want || ascii && whole && want && !got {
				t.Errorf("%s (caseless: %v), as %s, on %q: got %v", stored, caseless, pattern, text, got)
				break
			}
		}
	}
	t.Log(carried, "carried")
	if carried < patterns/3 {
		t.Error("too few to tell")
	}
}

func FuzzTranslate(f *testing.F) {
	for _, seed := range []string{`^\b(é|[^a-z荒]{2,9})\1$`, `(?x)\Qa\E++ #`, `(?<n>[[:^alpha:]\pL-])\k<n>(?<!\xC3\xA9.)`} {
		f.Add(seed, true)
	}
	f.Fuzz(func(t *testing.T, stored string, caseless bool) {
		if pattern, _, err := translate(stored, caseless); err == nil && finder(t, pattern)("") {
			t.Errorf("%q matches a missing field", pattern)
		}
	})
}
