package match

import (
	"slices"
	"testing"
)

func TestCorrectedRegexesFindWhatWasMeant(t *testing.T) {
	for _, tc := range []struct{ typed, meant, text string }{
		{"\bcasino\b", `\bcasino\b`, "a casino"},
		{`spam\\.example`, `spam\.example`, "spam.example"},
		{`\\bcasino`, `\bcasino`, "a casino"},
		{`win \\d+`, `win \d+`, "win 5"},
		{`/casino/i`, `casino`, "casino"},
		{`/casino/`, `casino`, "casino"},
		{`/^buy.now$/gim`, `(?m)^buy.now$`, "a\nbuy now"},
		{`#casino#i`, `casino`, "casino"},
		{`/\\bcasino\\b/i`, `\bcasino\b`, "casino"},
		{"casino\npoker\n", `casino|poker`, "poker"},
		{`Earn $500`, `Earn \$500`, "Earn $500"},
		{`earn $\d+`, `earn \$\d+`, "Earn $500"},
		{`$BTC|$[0-9]`, `\$BTC|\$[0-9]`, "$BTC"},
		{`make $$$`, `make \$\$\$`, "make $$$"},
		{"Earn\u00A0$500", `Earn \$500`, "Earn $500"},
		{`don’t miss`, `don't miss`, "don't miss"},
		{`2^8`, `2\^8`, "2^8"},
		{`https://spam.example/go.php?id=1&amp;q=a+b`, `https://spam\.example/go\.php\?id=1&q=a\+b`,
			"https://spam.example/go.php?id=1&q=a+b"},
		{`https?://spam\.example/?ref=\d+`, `https?://spam\.example/\?ref=\d+`, "http://spam.example/?ref=1"},
		{`call +1 (555) 0100`, `call \+1 \(555\) 0100`, "call +1 (555) 0100"},
		{`wa.me/+4412`, `wa.me/\+4412`, "wa.me/+4412"},
		{`18+ only`, `18\+ only`, "18+ only"},
		{`jo+spam@mail`, `jo\+spam@mail`, "jo+spam@mail"},
		{`[URGENT] reply`, `\[URGENT\] reply`, "[URGENT] reply"},
		{`best [casino|poker] site`, `best (casino|poker) site`, "best poker site"},
		{`free*money`, `free.*money`, "free easy money"},
		{`https://*.spam.example`, `https://.*\.spam\.example`, "https://www.spam.example"},
		{`%casino%`, `casino`, "casino"},
		{`casino | poker`, `casino|poker`, "poker"},
		{`casino, poker, slots`, `casino|poker|slots`, "poker"},
		{`casino OR poker`, `casino|poker`, "poker"},
		{`\d{3, 5}`, `\d{3,5}`, "1234"},
		{`a.{,5}b`, `a.{0,5}b`, "a--b"},
		{`win [:digit:]`, `win [[:digit:]]`, "win 5"},
	} {
		c, ok := CorrectRegex(tc.typed, false)
		if !ok || c.Meant[0] != tc.meant {
			t.Errorf("%q: got %q, want %q", tc.typed, c.Meant, tc.meant)
			continue
		}
		_, before, _ := mustRegex(t, tc.typed).Find(NewText(tc.text))
		_, after, _ := mustRegex(t, tc.meant).Find(NewText(tc.text))
		if _, again := CorrectRegex(tc.meant, false); before || !after || again {
			t.Errorf("%q in %q: found as typed %t, corrected %t; corrected again %t", tc.typed, tc.text, before, after, again)
		}
	}
}

func TestRegexesThatHitTooMuchAreCorrected(t *testing.T) {
	for typed, meant := range map[string]string{`[removed]`: `\[removed\]`, `[AD]`: `\[AD\]`, `f*ck`: `f\*ck`} {
		if c, _ := CorrectRegex(typed, false); c.Meant[0] != meant {
			t.Errorf("%q: got %q, want %q", typed, c.Meant, meant)
		}
	}
}

func TestDeliberateRegexesAreLeftAlone(t *testing.T) {
	for _, expr := range []string{
		`\bcasino\b`, `^$`, `^\s*$`, `(^|\s)spam($|\s)`, `^a$|^b$`, `(?m)^buy$\s+^now$`, `[$€]\d+`, `\$\d`, `[^a]`, `^user\d+$`, `end$ *`,
		`C:\\Windows\\system32`, `a[\\/]b`, `¯\\_\(ツ\)_/¯`, `/r/`, `/wp-admin/img`, `/a/b/i`, `https?://t\.me/`, `colou?r=red`,
		`spam\.example/\?ref=`, `a +b`, `\d+ +\d+`, `\+1 555`, `fre+ money`, `v[i1]agra`, `[aeiou]{5}`, `[abc]`, `[xyz] `, `spam[.]example`,
		`(casino)`, `(casino|poker) bonus`, `free (money)?`, `(\w+) \1`, `goo*gle`, `lo*l`, `free.*money`, `casino*`, `100%`, `%20%`,
		`( a | b )x `, `no, no, no`, `hello, world`, `1,000,000`, `a{2,3}`, `[[:digit:]]`, `[a[:digit:]]`, "a\nb", `(?x) a | b $ `, `#tag`,
	} {
		if c, ok := CorrectRegex(expr, false); ok {
			t.Errorf("%q: got %+v", expr, c)
		}
	}
	if c, ok := CorrectRegex(`/casino/`, true); ok {
		t.Errorf("a path: got %+v", c)
	}
}

func TestCorrectWord(t *testing.T) {
	for _, tc := range []struct {
		word  string
		meant []string
		regex bool
	}{
		{"\bcasino\b", []string{"casino"}, false},
		{"casino, poker, slots", []string{"casino", "poker", "slots"}, false},
		{"don’t", []string{"don't"}, false},
		{"casino*", []string{`\bcasino`}, true},
		{"*casino*", []string{`casino`}, true},
		{`spam\.example`, []string{`spam\.example`}, true},
		{"casino|poker", []string{"casino|poker"}, true},
		{"c++", nil, false}, {"$btc", nil, false}, {"f*ck", nil, false}, {"sh*", nil, false}, {"[removed]", nil, false},
		{"spam.example", nil, false}, {"hello, world", nil, false}, {"18+", nil, false},
	} {
		c, ok := CorrectWord(tc.word)
		if ok != (tc.meant != nil) || !slices.Equal(c.Meant, tc.meant) || c.IsRegex != tc.regex {
			t.Errorf("%q: got %+v", tc.word, c)
		}
	}
}

func FuzzCorrectRegex(f *testing.F) {
	f.Add(`/\\b$5 [spam] +1/i`)
	f.Add("$$^\n")
	f.Fuzz(func(t *testing.T, expr string) {
		CorrectWord(expr)
		if c, ok := CorrectRegex(expr, false); ok {
			mustRegex(t, c.Meant[0])
		}
	})
}
