package listfile

import (
	"bytes"
	"image"
	"image/png"
	"slices"
	"strings"
	"testing"

	"fedigate/internal/match"
	"fedigate/internal/match/imagehash"
)

func matches(t *testing.T, l *List, text string) bool {
	t.Helper()
	_, found, err := l.Pattern().Find(match.NewText(text))
	if err != nil {
		t.Fatal(err)
	}
	return found
}

func TestWordsAndPatterns(t *testing.T) {
	for _, c := range []struct {
		name       string
		kind       Kind
		text       string
		hit, clear []string
		warnings   []string
	}{
		{"words are whole and literal", Words, "\ufeffcasino\r\n a.b \r\ncasino",
			[]string{"a CASINO!", "a.b"}, []string{"casinos", "axb"}, nil},
		{"a hashtag is no comment", Words, "# note\n##\n#crypto\nloan # why",
			[]string{"#crypto", "loan"}, []string{"# note", "crypto", "##"}, nil},
		{"words from a spreadsheet", Words, "sep=;\n\"buy, now\";;\n;;\n\"\"\nloan;",
			[]string{"buy, now", "loan"}, []string{"a;; b", `""`}, nil},
		{"a word may start like a tag", Words, "<3", []string{"i <3 u"}, nil, nil},
		{"blank words match nothing", Words, "\n \t\n\u200b\nloan", []string{"loan"}, nil,
			[]string{`line 3: "\u200b" is invisible, or too long for a word or phrase`}},
		{"no words", Words, "\n", nil, nil, nil},
		{"patterns", Patterns, "#old|new\n\n[0-9]+ btc\n\\#ad\\b\nfree(?! software)",
			[]string{"12 BTC", "#ad", "free money"}, []string{"new", "free software"}, nil},
		{"a pattern that is also JSON", Patterns, "[1]", []string{"1"}, nil, nil},
		{"no patterns", Patterns, "# none", nil, nil, nil},
		{"patterns that match everything", Patterns, "loan|\n.*\n.\n\\w+\nca[s5]ino", []string{"ca5ino"}, []string{"loan"}, []string{
			`line 1: "loan|" would match every text`, `line 2: ".*" would match every text`,
			`line 3: "." would match every text`, `line 4: "\\w+" would match every text`,
		}},
		{"a broken pattern", Patterns, "loan\n(a", []string{"loan"}, nil,
			[]string{"line 2: \"(a\" is not usable: pattern `(a`: missing closing ): `(a`"}},
	} {
		t.Run(c.name, func(t *testing.T) {
			l, warnings := mustParse(t, c.kind, c.text, Options{})
			if !slices.Equal(warnings, c.warnings) || l.Len() != len(c.hit) {
				t.Errorf("%d entries, warnings %q", l.Len(), warnings)
			}
			for _, text := range slices.Concat(c.hit, c.clear, []string{"", "Good morning, all"}) {
				if got := matches(t, l, text); got != slices.Contains(c.hit, text) {
					t.Errorf("match of %q = %v", text, got)
				}
			}
		})
	}
}

func TestWhatIsNotAListOfWords(t *testing.T) {
	for _, c := range []struct {
		name       string
		kind       Kind
		text, want string
	}{
		{"a page", Words, "<html>\nthe\n</html>", "this is an HTML or XML page, not a list"},
		{"a page that starts oddly", Patterns, "<div>\nthe\n</HTML>\n", "this is an HTML or XML page, not a list"},
		{"an error object", Words, `{"error":"gone"}`, "this is JSON, and a list of words has one entry a line"},
		{"only a pattern for everything", Patterns, ".*", `no row is usable in a list of patterns; line 1: ".*" would match every text`},
		{"domains for hashes", Hashes, "bad.example", `no row is usable in a list of hashes; line 1: ` +
			`"bad.example" is not an image hash as "fedigate hash" prints it; the file looks like a list of domains`},
		{"too many", Patterns, strings.Join(generated(10_001, "spam%d"), "\n"), "line 10001: a list holds at most 10000 patterns"},
	} {
		t.Run(c.name, func(t *testing.T) {
			if _, _, err := Parse(c.kind, []byte(c.text), Options{}); err == nil || err.Error() != c.want {
				t.Errorf("error = %v", err)
			}
		})
	}
}

func TestHashes(t *testing.T) {
	img := image.NewGray(image.Rect(0, 0, 64, 64))
	for i := range img.Pix {
		img.Pix[i] = uint8((i%64/9)*(i/64/7+3)*37 + i/64)
	}
	var file bytes.Buffer
	if err := png.Encode(&file, img); err != nil {
		t.Fatal(err)
	}
	seen, err := imagehash.NewDecoder().Print(t.Context(), file.Bytes(), false)
	if err != nil {
		t.Fatal(err)
	}
	hash := seen.Hash().String()
	text := "# spam\n" + hash + "  spam.png\n\"" + strings.ToUpper(hash) + "\",again\n" +
		strings.Repeat("0110", 16) + "\np:0000000000000000\n"
	l, warnings := mustParse(t, Hashes, text, Options{})
	if got, _, ok := l.Hashes().Nearest(seen, 100); !ok || got != seen.Hash() || l.Len() != 2 {
		t.Errorf("%d entries; nearest is %v, %v", l.Len(), got, ok)
	}
	want := []string{`line 5: "p:0000000000000000" is the hash of a flat picture, which matches nothing`}
	if !slices.Equal(warnings, want) {
		t.Errorf("warnings: %q", warnings)
	}
}

func FuzzEntries(f *testing.F) {
	f.Add([]byte("# note\n\"a, b\";\n#tag\nx|\np:8f373714acfcf4d0 a.png"))
	f.Fuzz(func(t *testing.T, raw []byte) {
		for _, kind := range []Kind{Words, Patterns, Hashes} {
			l, warnings, err := Parse(kind, raw, Options{})
			if len(warnings) > maxWarnings+1 || (l == nil) == (err == nil) {
				t.Fatalf("%d warnings, list %v, error %v", len(warnings), l, err)
			}
			if err == nil && kind != Hashes && l.Pattern().MatchesAll() {
				t.Errorf("these %s match everything", kind)
			}
		}
	})
}
