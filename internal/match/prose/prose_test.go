package prose

import (
	"slices"
	"strings"
	"testing"
	"unicode/utf8"
)

func TestOf(t *testing.T) {
	const link = "https://www.news.example/casino-closes-its-doors"
	for _, tc := range []struct{ name, text, link, want string }{
		{"plain words", "a casino, e.g. here.there", link, "a casino, e.g. here.there"},
		{"a URL", "read " + link + " now", link, "read now"},
		{"a URL that is not among the links", "read HTTP://a.example/casino_(x) now", "", "read now"},
		{"only a URL", link, link, ""},
		{"a label cut short", "read news.example/casino-closes-its… now", link, "read … now"},
		{"a label that is the host", "on News.example.", link, "on"},
		{"a long host cut short", "the-very-best-casino-in-the-wo", "https://the-very-best-casino-in-the-world.example/", ""},
		{"a decoded label", "ja.example/wiki/カジノ です", "https://ja.example/wiki/%E3%82%AB%E3%82%B8%E3%83%8E", "です"},
		{"a Unicode host", "see bücher.example/casino", "https://xn--bcher-kva.example/casino", "see"},
		{"a label of words", "casino", "https://casino.example/", "casino"},
		{"a host that is no link", "see casino.example", link, "see casino.example"},
		{"the start of a link's host", "see news.ex", link, "see news.ex"},
		{"www", "see www.casino.example/x", "", "see"},
		{"a word before a URL", "casino" + link, link, "casino"},
		{"a word after a link", link + "casino", link, "casino"},
		{"Japanese around a link", "これnews.example/aカジノ", "https://news.example/a", "これ カジノ"},
		{"Markdown's source", "[a casino](" + link + ") [b](/c/casino)", link, "[a casino]( ) [b] )"},
		{"mentions", "@casino @casino@casino.example, hi !casino@a.example. /u/casino", "", ", hi ."},
		{"a mention in Japanese", "ねえ@casinoカジノ", "", "ねえ カジノ"},
		{"no mentions", "jo@casino.example wow!casino !casino @ 5 @カジノ", "", "jo@casino.example wow!casino !casino @ 5 @カジノ"},
		{"a hashtag is a word", "#casino", "", "#casino"},
	} {
		if got := strings.Join(Of([]string{tc.text}, []string{tc.link}), "|"); got != tc.want {
			t.Errorf("%s: got %q, want %q", tc.name, got, tc.want)
		}
	}
}

func TestRenditionsThatDifferOnlyInALinkBecomeOne(t *testing.T) {
	got := Of([]string{"see https://a.example/b", "see a.example/b", "@bob"}, []string{"https://a.example/b"})
	if !slices.Equal(got, []string{"see"}) {
		t.Errorf("got %q", got)
	}
}

func FuzzOf(f *testing.F) {
	f.Add("](/ http://www. @a@b.c www.a.b/é,a.b/X,a.b/X", "https://a.b/")
	f.Add("a.b/é", "https://a.b/%C3")
	f.Fuzz(func(t *testing.T, text, link string) {
		for _, words := range Of([]string{text}, []string{link}) {
			if len(words) > len(text) || utf8.ValidString(text) && !utf8.ValidString(words) {
				t.Errorf("%q became %q", text, words)
			}
		}
	})
}
