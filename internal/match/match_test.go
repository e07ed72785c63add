package match

import (
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"
	"unicode"
)

func mustRegex(t testing.TB, expr string) *Pattern {
	t.Helper()
	p, err := Regex(expr)
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func mustWords(t testing.TB, words ...string) *Pattern {
	t.Helper()
	p, err := Words(words)
	if err != nil {
		t.Fatal(err)
	}
	return p
}

// findCase wants the span hit, or no match if that is empty.
type findCase struct {
	name, pattern, text, hit string
	folded                   bool
}

func (tc findCase) check(t *testing.T, p *Pattern) {
	t.Helper()
	for _, p := range []*Pattern{p, Any([]*Pattern{mustRegex(t, "unrelated"), p})} {
		m, ok, err := p.Find(NewText(tc.text))
		if err != nil || ok != (tc.hit != "") {
			t.Fatalf("got %+v, %v, %v", m, ok, err)
		}
		if got := tc.text[m.Start:m.End]; ok && (got != tc.hit || m.Folded != tc.folded || m.Pattern != tc.pattern) {
			t.Errorf("got %q from %+v, want %q, folded %v", got, m, tc.hit, tc.folded)
		}
	}
}

func TestRegex(t *testing.T) {
	for _, tc := range []findCase{
		{"ignores case", `blogspam\.example`, "see BlogSpam.Example now", "BlogSpam.Example", false},
		{"can be told to heed case", `(?-i)SPAM`, "spam", "", false},
		{"Kelvin sign and long s", `kiss`, "\u212Aiſs", "\u212Aiſs", false},
		{"final sigma", `ΟΔΟΣ`, "οδος", "οδος", false},
		{"a folded span is in the written text", `spam\.example`, "→ ｓｐ\u200Bаｍ。example!", "ｓｐ\u200Bаｍ。example", true},
		{"invisible characters can be looked for", `\u200b{2}`, "a\u200B\u200Bb", "\u200B\u200B", false},
		{"Cyrillic with a zero-width space", `спам`, "сп\u200Bам", "сп\u200Bам", true},
		{"Cyrillic with a Latin letter", `спам`, "buy спaм now", "спaм", true},
		{"a combining accent in the text", `café`, "cafe\u0301", "cafe\u0301", true},
		{"a combining accent in the pattern", "cafe\u0301", "café", "café", false},
		{"an accent in the pattern is demanded", `får`, "far", "", false},
		{"half-width kana", `スパム`, "ｽﾊﾟﾑです", "ｽﾊﾟﾑ", true},
		{"dakuten matter", `ハス`, "バス", "", false},
		{"Russian is not English", `cop`, "Не выноси сор из избы", "", false},
		{"twins amid English", `cop`, "call a сор today", "сор", true},
		{"boundaries round Cyrillic", `\bспам\b`, "спамер шлёт спам.", "спам", false},
		{"no boundary before an accented letter", `\bspam\b`, "spamé éspam", "", false},
		{"no boundary at a soft hyphen", `\bass\b`, "ass\u00ADess", "", false},
		{"boundaries inside Japanese", `\bspam\b|\bスパム\b`, "これはスパムです", "スパム", false},
		{"no boundary inside katakana", `\bバカ\b`, "バカンスとバカー", "", false},
		{"no boundary inside katakana, with lookaround", `\bバカ\b(?!!)`, "バカンスとバカー", "", false},
		{"a boundary between Latin and Japanese", `\bspam\b`, "これはspamです", "spam", false},
		{"word characters of any script", `купи\w+`, "купите!", "купите", false},
		{"letters are not non-word characters", `a[\W_]{3}b`, "aжщюb", "", false},
		{"letters as a negated class", `x[^\W\da-y]`, "xж", "xж", false},
		{"an escaped backslash before w", `a\\w`, `é a\w`, `a\w`, false},
		{"quoted text is not rewritten", `\Q\w(?=\E`, `é \w(?=`, `\w(?=`, false},
		{"lookahead", `free(?! software)`, "free software, FREE money", "FREE", false},
		{"lookbehind on folded text", `(?<=buy )pills`, "é buy ｐills", "ｐills", true},
		{"all of two", `^(?=.*crypto)(?=.*profit).+`, "profit by crypto", "profit by crypto", false},
		{"a backreference", `\b(\w+) \1\b`, "ну да да", "да да", false},
		{"a named backreference", `(?<c>[a-z])\k<c>{3}`, "wooool", "oooo", false},
		{"boundaries with lookaround", `\bspam\b(?!!)`, "spamé これはspamです", "spam", false},
		{"class subtraction with lookaround", `(?=x)x[a-c-[b]]`, "xb xc", "xc", false},
		{"bytes that are not UTF-8", `a.b(?!c)`, "\xFFa\xFEb", "a\xFEb", false},
	} {
		t.Run(tc.name, func(t *testing.T) { tc.check(t, mustRegex(t, tc.pattern)) })
	}
}

func TestWords(t *testing.T) {
	for _, tc := range []findCase{
		{"a whole word", "ass", "class assets, ASS!", "ASS", false},
		{"not part of a word", "ass", "class ass_et ass1 assé ass\u00ADess", "", false},
		{"a phrase over any white space", "buy  now", "x Buy\n\t\u00A0now", "Buy\n\t\u00A0now", false},
		{"a phrase needs its space", "buy now", "buynow", "", false},
		{"space round an entry is dropped", " spam ", "spam", "spam", false},
		{"signs at the end", "c++", "abc++ or C++, then", "C++", false},
		{"signs at the start", "$btc", "$btcx btc $BTC", "$BTC", false},
		{"signs are not regex", "a.c", "abc", "", false},
		{"emoji inside a word", "🍆", "a🍆b", "🍆", false},
		{"emoji without its selector", "❤\uFE0F", "I ❤ it", "❤", false},
		{"Cyrillic", "Спам", "спамер СПАМ", "СПАМ", false},
		{"Chinese anywhere", "赌场", "在线赌场开业", "赌场", false},
		{"Thai anywhere", "พนัน", "เว็บพนันออนไลน์", "พนัน", false},
		{"not inside a run of katakana", "バカ", "夏のバカンス、サバカレー、バカー、ﾊﾞｶﾝｽ", "", false},
		{"katakana between other scripts", "バカ", "バカンスで大バカだ", "バカ", false},
		{"katakana after a long vowel in hiragana", "バカ", "ねーバカ", "バカ", false},
		{"katakana beside Latin", "カジノ", "VIPカジノbonus", "カジノ", false},
		{"Latin beside katakana", "bonus", "カジノbonusコード", "bonus", false},
		{"a middle dot divides katakana", "カジノ", "オンライン・カジノ", "カジノ", false},
		{"half-width katakana", "バカ", "このﾊﾞｶ!", "ﾊﾞｶ", true},
		{"katakana with an invisible character", "バカ", "バ\u200Bカ", "バ\u200Bカ", true},
		{"Korean alone", "카지노", "온라인 카지노", "카지노", false},
		{"Korean with a particle", "카지노", "온라인 카지노에서 만나요", "카지노", false},
		{"Korean with several particles", "카지노", "카지노들에서는", "카지노", false},
		{"Korean after a consonant", "도박", "도박은", "도박", false},
		{"Korean after ㄹ", "대출", "대출로", "대출", false},
		{"a Korean phrase with a particle", "온라인 카지노", "온라인 카지노를", "온라인 카지노", false},
		{"a particle in the wrong form is none", "시발", "시발가 시발를", "", false},
		{"not the start of a longer Korean word", "시발", "시발점에서 시발역", "", false},
		{"not the end of a longer Korean word", "지노", "카지노에서", "", false},
		{"one Korean syllable takes no particle", "년", "년도 3년", "", false},
		{"decomposed Korean", "도박", "\u1103\u1169\u1107\u1161\u11A8은", "\u1103\u1169\u1107\u1161\u11A8", true},
		{"Latin with a Korean particle", "casino", "Casino에서", "Casino", false},
		{"Latin amid Japanese", "spam", "これはspamです", "spam", false},
		{"a vowel sign continues a Hindi word", "कम", "कमी", "", false},
		{"disguised", "free money", "ꜰʀᴇᴇ\u2800m\u200Dоney", "ꜰʀᴇᴇ\u2800m\u200Dоney", true},
		{"a zero-width space for a space", "spam", "buy\u200Bspam", "spam", false},
		{"a styled entry is not the plain word", "𝐟𝐫𝐞𝐞", "free", "", false},
	} {
		t.Run(tc.name, func(t *testing.T) { tc.check(t, mustWords(t, "other", tc.pattern, "other words")) })
	}
}

func TestKoreanWordsAreFoundThroughAnIndex(t *testing.T) {
	for _, others := range [][]string{nil, randomWords(largeListSize)} {
		x := NewIndex([]*Pattern{mustWords(t, append(others, "카지노", "온라인 카지노 추천")...)})
		if got := candidates(x, "온라인 카지노에서"); len(got) != 1 {
			t.Errorf("among %d other words, the candidates are %v", len(others), got)
		}
	}
}

func TestBadInputIsExplained(t *testing.T) {
	regex := func(expr string) error { _, err := Regex(expr); return err }
	words := func(list ...string) error { _, err := Words(list); return err }
	for _, tc := range []struct {
		name string
		err  error
		want string
	}{
		{"empty", regex(""), "the pattern is empty"},
		{"unclosed", regex("(spam"), "pattern `(spam`: missing closing ): `(spam`"},
		{"a glob", regex("*.example"), `write .* for "anything"`},
		{"a bare plus", regex("c++"), `put \ before a +`},
		{"a huge count", regex("a{2000}"), "up to 1000"},
		{"unclosed lookaround", regex(`\b(?=a`), "pattern `\\b(?=a`: missing closing )"},
		{"a reference to no group", regex(`(a)\2`), "undefined group number 2"},
		{"control characters are escaped", regex("(\n\x1b"), `pattern "(\n\x1b"`},
		{"too long", regex(strings.Repeat("a", maxRegex+1)), "a…` is longer than 262144 bytes"},
		{"not UTF-8", regex("\xFF"), "is not UTF-8"},
		{"a blank word", words("a", " \t"), "word 2 of the list is empty"},
		{"an invisible word", words("\u200D"), "word 1 of the list is empty"},
		{"a huge word", words(strings.Repeat("a", maxWord+1)), "longer than 1024 bytes"},
		{"a word that is not UTF-8", words("caf\xE9"), `word "caf\xe9" is not UTF-8`},
	} {
		t.Run(tc.name, func(t *testing.T) {
			if tc.err == nil || !strings.Contains(tc.err.Error(), tc.want) || len(tc.err.Error()) > 200 {
				t.Errorf("got %v, want %s", tc.err, tc.want)
			}
		})
	}
}

func TestTimeLimit(t *testing.T) {
	slow := mustRegex(t, `(?=a)(a|aa)+\1$`)
	text := NewText(strings.Repeat("a", 80) + "! secret")
	if _, ok, err := slow.Find(text); ok || !errors.Is(err, errTimeLimit) || strings.Contains(err.Error(), "secret") {
		t.Errorf("alone: got %v, %v", ok, err)
	}
	many := make([]*Pattern, 5000) // unbounded, these would outlast the test's own limit
	for i := range many {
		many[i] = slow
	}
	if _, ok, err := Any(many).Find(text); ok || !errors.Is(err, errTimeLimit) {
		t.Errorf("in a list: got %v, %v", ok, err)
	}
	if m, ok, err := Any(append(many, mustRegex(t, "secret"))).Find(text); !ok || err != nil {
		t.Errorf("another member matches: got %+v, %v, %v", m, ok, err)
	}
}

func TestMatchesAll(t *testing.T) {
	for expr, want := range map[string]bool{
		`.*`: true, `spam|`: true, `(spam)?`: true, `^`: true, `x*$`: true, `(?s)^.*$`: true, `(?m)^.*$`: true, `a(?!b)|`: true,
		`spam`: false, `^$`: false, `^\s*$`: false, `.+`: false, `\b`: false, `(?!spam)`: false, `^(?=a).*`: false,
	} {
		p := mustRegex(t, expr)
		if p.MatchesAll() != want || Any([]*Pattern{mustWords(t, "a"), p}).MatchesAll() != want {
			t.Errorf("%s: want %v", expr, want)
		}
	}
}

func TestEmptyListsMatchNothing(t *testing.T) {
	for _, p := range []*Pattern{Any(nil), mustWords(t)} {
		if m, ok, err := p.Find(NewText("text é")); ok || err != nil {
			t.Errorf("got %+v, %v, %v", m, ok, err)
		}
	}
}

func TestAnyReportsItsFirstMemberFromManyGoroutines(t *testing.T) {
	p := Any([]*Pattern{mustRegex(t, "none"), Any([]*Pattern{mustRegex(t, `\blate\b`), mustWords(t, "early")}), mustRegex(t, `\w`)})
	text := NewText("early é ｌate")
	var wg sync.WaitGroup
	for range 8 {
		wg.Go(func() {
			if m, _, _ := p.Find(text); m.Pattern != `\blate\b` {
				t.Errorf("got %+v", m)
			}
		})
	}
	wg.Wait()
}

func TestCaselessAgreesWithRegexFolding(t *testing.T) {
	for r := range rune(0x20000) {
		if other := unicode.SimpleFold(r); caseless(r) != caseless(other) {
			t.Errorf("%U and %U differ", r, other)
		}
	}
}

func TestBacktrackerFoldsNoFurther(t *testing.T) {
	var cased []rune
	for r := range rune(0x20000) {
		if unicode.SimpleFold(r) != r || unicode.ToLower(r) != r || unicode.ToUpper(r) != r {
			cased = append(cased, r)
		}
	}
	for _, r := range cased {
		re := mustRegex(t, fmt.Sprintf(`\x{%X}(?!\n)`, r)).regex.backtracker
		re.MatchTimeout = time.Hour // a busy machine must not fail this test
		hits, err := re.FindAllRunesIndex(cased, -1)
		if err != nil || len(hits) == 0 {
			t.Fatalf("%U: got %v, %v", r, hits, err)
		}
		for _, hit := range hits {
			if other := cased[hit[0]]; caseless(other) != caseless(r) {
				t.Errorf("%U matches %U, which the prefilter would miss", r, other)
			}
		}
	}
}
