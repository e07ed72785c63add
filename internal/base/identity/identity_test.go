package identity

import (
	"strings"
	"testing"
)

func TestParseHandle(t *testing.T) {
	for text, want := range map[string]string{
		"Eve@M.test": "eve@m.test", " @eve@m.test ": "eve@m.test", "acct:eve@m.test": "eve@m.test", "!news@l.test": "news@l.test",
		"eve@bücher.test": "eve@xn--bcher-kva.test", "https://m.test/@eve/": "eve@m.test", "https://home.test/@eve@m.test": "eve@m.test",
		"\u212Aate@m.test": "\u212Aate@m.test",
		"":                 "", "eve": "", "@m.test": "", "eve@a@m.test": "", "e ve@m.test": "", "e\u202eve@m.test": "", "eve@m.test/x": "",
		"https://m.test/users/eve": "", "https://m.test/@eve/115": "",
	} {
		if h, ok := ParseHandle(text); ok != (want != "") || ok && h.Key() != want {
			t.Errorf("%q gives %q, %t; want %q", text, h.Key(), ok, want)
		}
	}
}

func TestOnlyUsualIDsSpellAName(t *testing.T) {
	for id, want := range map[string]bool{
		"https://m.test/users/eve": true, "https://l.test/u/eve": true, "https://l.test/c/news": true,
		"https://m.test/ap/users/115": false, "https://m.test/users/9x7k2m9q4z": false, "https://m.test/files/eve": false,
		"https://m.test/users/bob/eve": false, "https://m.test/users/eve?as=bob": false, "https://m.test/?author=1": false,
	} {
		if _, got := HandleInID(id); got != want {
			t.Errorf("%s: got %t", id, got)
		}
	}
}

func FuzzParseHandle(f *testing.F) {
	for _, seed := range []string{"@eve@m.test", "acct:!a@b", "https://m.test/@a@b.test/", "https://m.test/@%40"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		h, ok := ParseHandle(text)
		if ok && (strings.Count(h.String(), "@") != 1 || strings.ContainsAny(h.String(), "/ \n\x00")) {
			t.Errorf("%q gives %q", text, h)
		}
	})
}
