package match

import (
	"os"
	"slices"
	"strings"
	"testing"
)

func staffWords() []string {
	return []string{"admin", "administrator", "moderator", "mod", "support", "staff", "official", "security", "help", "mod team"}
}

func mustResemble(t testing.TB, words ...string) *Pattern {
	t.Helper()
	p, err := Resembles(words)
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func TestResembles(t *testing.T) {
	for _, tc := range []findCase{
		{"itself", "admin", "Admin", "Admin", false},
		{"one part of a name", "support", "site_support", "support", false},
		{"a number after it", "admin", "admin2", "admin", false},
		{"a number before it", "admin", "24admin", "admin", false},
		{"after a small letter", "admin", "SiteAdminTeam", "Admin", false},
		{"after capitals", "admin", "XMLAdmin", "Admin", false},
		{"digits for letters", "moderator", "m0d3rat0r99", "m0d3rat0r", false},
		{"a sign for the first letter", "support", "the $upport", "$upport", false},
		{"rn for m", "admin", "adrnin", "adrnin", false},
		{"l for i", "admin", "admln", "admln", false},
		{"a capital I for l", "help", "heIp", "heIp", false},
		{"a small i is no l", "help", "heip", "", false},
		{"one digit for two letters", "official", "0ff1c1a1", "0ff1c1a1", false},
		{"separators", "admin", "a.d.m_i-n", "a.d.m_i-n", false},
		{"no space within a word", "admin", "an ad min", "", false},
		{"a phrase without its space", "mod team", "ModTeam", "ModTeam", false},
		{"a phrase with its space", "mod_team", "the mod team", "mod team", false},
		{"a doubled letter", "support", "suppport", "suppport", false},
		{"a lost letter of two", "support", "suport", "suport", false}, //nolint:misspell // on purpose
		{"a short word keeps its letters", "mod", "mood", "", false},
		{"other scripts' letters", "admin", "real_аdmіn", "аdmіn", true},
		{"styled letters", "admin", "⚠️𝐚𝐝𝐦𝐢𝐧", "𝐚𝐝𝐦𝐢𝐧", true},
		{"Cyrillic", "админ", "Админ_2", "Админ", false},
		{"Japanese", "運営", "公式運営チーム", "運営", false},
		{"not inside a word", "admin", "badminton_fan BADMINTON Badminton sysadmin", "", false},
		{"not the start of a word", "support", "supporter supportive", "", false},
		{"not inside katakana", "サポート", "サポートー", "", false},
		{"not a number", "sos", "505", "", false},
	} {
		t.Run(tc.name, func(t *testing.T) { tc.check(t, mustResemble(t, "other", tc.pattern)) })
	}
}

func TestResemblesRefusesWhatIsNoWord(t *testing.T) {
	for word, want := range map[string]string{"": "has no letter", "_.": "has no letter", strings.Repeat("ab", 40): "longer than 64"} {
		if _, err := Resembles([]string{word}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", word, err, want)
		}
	}
}

// The figures are in docs/measurements.md. Debian has the list in its package wamerican.
func TestResemblesHitsFewEnglishWords(t *testing.T) {
	raw, err := os.ReadFile("/usr/share/dict/american-english")
	if err != nil && os.Getenv("FEDIGATE_TEST_REQUIRE_ALL") != "" { // testkit.Missing would link the store into this test
		t.Fatal(err)
	} else if err != nil {
		t.Skip("no word list")
	}
	words := slices.DeleteFunc(strings.Fields(string(raw)), func(w string) bool { return strings.Contains(w, "'") })
	p, contained := mustResemble(t, staffWords()...), 0
	var hits []string
	for _, word := range words {
		lower := strings.ToLower(word)
		if slices.Contains(staffWords(), lower) {
			continue
		}
		if _, ok, _ := p.Find(NewText(word)); ok {
			hits = append(hits, word)
		}
		if slices.ContainsFunc(staffWords(), func(w string) bool { return strings.Contains(lower, w) }) {
			contained++
		}
	}
	t.Logf("of %d words, %d resemble one that is listed, and %d contain one", len(words), len(hits), contained)
	if len(hits) > 0 || contained == 0 {
		t.Errorf("false hits: %q", hits)
	}
}

func FuzzResembles(f *testing.F) {
	f.Add("lili", "1111111l")
	f.Add("mod team", "ｒn0d\xff_team")
	f.Fuzz(func(t *testing.T, word, s string) {
		p, err := Resembles([]string{word})
		if err != nil {
			return
		}
		if m, ok, _ := p.Find(NewText(s)); ok && (m.Start >= m.End || m.End > len(s)) {
			t.Errorf("%q in %q: got %+v", word, s, m)
		}
	})
}
