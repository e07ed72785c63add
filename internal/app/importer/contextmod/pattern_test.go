package contextmod

import (
	"testing"

	"fedigate/internal/match"
)

func TestPatternsMeanWhatTheyDoInJavaScript(t *testing.T) {
	t.Parallel()
	for _, row := range []struct{ regex, hit, miss string }{
		{`/Spam/`, "Spam", "spam"},
		{`/Spam/i`, "sPAM", "spa"},
		{`/^b$/m`, "a\nb\nc", "ab"},
		{`/a.b/s`, "a\nb", "ab"},
		{`/b/y`, "ba", "ab"},
		{`/\w{4}/`, "a_b1", "слово"},
		{`/^[\W_]+$/i`, "é_!", "k"},
		{`/a\W/i`, "aé", "ak"},
		{`/a\sb/`, "a\u00a0b", "a_b"},
		{`/^\S+$/`, "ab", "a\u3000b"},
		{`/^[.-\w]+$/`, "a-b.c", "a:b"},
		{`/^[[:a]$/`, "[", "b"},
		{`/a[^]b|[]/`, "a\nb", "ab"},
		{`/\Aa\/\z/`, "Aa/z", "a/"},
		{`/\ud83d\ude00\u00e9/`, "😀é", "😀e"},
		{`/\p{Lu}\u{1F600}/u`, "É😀", "é😀"},
		{`/(.)\1{2}/`, "aaa", "aab"},
	} {
		// A lookahead moves a pattern to the policy's other engine.
		for _, engine := range []string{"", "(?=)"} {
			p, err := readPattern(row.regex, "g")
			if err != nil {
				t.Fatalf("%s: %v", row.regex, err)
			}
			compiled, err := match.Regex(engine + p.expr)
			if err != nil {
				t.Fatalf("%s: %v", row.regex, err)
			}
			for text, want := range map[string]bool{row.hit: true, row.miss: false} {
				if _, got, err := compiled.Find(match.NewText(text).Unfolded()); got != want || err != nil {
					t.Errorf("%s as %s%s on %q: got %v, %v", row.regex, engine, p.expr, text, got, err)
				}
			}
		}
	}
}
