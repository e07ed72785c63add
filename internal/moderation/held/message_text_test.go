package held

import (
	"math/rand/v2"
	"regexp"
	"strings"
	"testing"
	"time"

	"fedigate/inspect"
	"fedigate/internal/backend"
	"fedigate/internal/backend/drivers"
)

func messageTextOf(text string) messageText {
	post := &inspect.Event{Kind: inspect.KindMessage, Proof: inspect.ProvenAuthor, Content: inspect.Content{Body: []string{text}}}
	return messageText{post: post, sender: "ann@a.test", received: time.Unix(1e9, 0)}
}

// checkParts checks that each part fits, that the text stays within its markup's quoting, and that none is lost.
func checkParts(t *testing.T, text string) {
	t.Helper()
	const limit = 300
	quoted := map[backend.Markup]*regexp.Regexp{
		backend.PlainText: regexp.MustCompile(`(?s)^(.*)$`),
		backend.Markdown:  regexp.MustCompile("(?m)^`([^`\n]+)`(?:  )?$"),
		backend.MFM:       regexp.MustCompile(`(?s)^<plain>(.*?)</plain>`),
	}
	essence := func(s string) string {
		s = strings.NewReplacer("\u2060", "", "ˋ", "`").Replace(strings.Map(keepVisible, s))
		return strings.Join(strings.Fields(s), "")
	}
	l := messageTextOf(text)
	for markup, quote := range quoted {
		var got strings.Builder
		for _, part := range l.parts(markup, limit, len(text)+1) {
			_, body, _ := strings.Cut(part, ".\n\n")
			if outside := strings.TrimSpace(quote.ReplaceAllString(body, "")); outside != "" || countedLength(part) > limit {
				t.Fatalf("markup %d: %d characters, %q is not quoted:\n%s", markup, countedLength(part), outside, part)
			}
			for _, match := range quote.FindAllStringSubmatch(body, -1) {
				got.WriteString(match[1])
			}
		}
		if want := essence(l.text(markup)); essence(got.String()) != want {
			t.Fatalf("markup %d: the parts hold %q, want %q", markup, essence(got.String()), want)
		}
	}
}

func TestAMessageIsEscapedAndWhole(t *testing.T) {
	pieces := []string{"word", " ", "\n", "\r", "`", "\\", "</plain>", "@bob", "#tag", "![x](https://a.test/p)", "$[x2 a]", "😀", "\u202e"}
	random := rand.New(rand.NewPCG(1, 2))
	for range 40 {
		var text strings.Builder
		for range random.IntN(200) {
			text.WriteString(pieces[random.IntN(len(pieces))])
		}
		checkParts(t, text.String())
	}
}

func FuzzMessageText(f *testing.F) {
	for _, seed := range []string{"", "`\n`", "</plain>@bob", strings.Repeat("x", 700)} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) { checkParts(t, strings.ToValidUTF8(text, "?")) })
}

func TestAMessageThatIsTooLongIsNotCut(t *testing.T) {
	if parts := messageTextOf(strings.Repeat("word ", 500)).parts(backend.PlainText, 500, 3); parts != nil {
		t.Errorf("got %d parts", len(parts))
	}
}

func TestPieFedFindsNoSpoilerInAMessage(t *testing.T) {
	if got := escape(backend.Markdown, ">! secret !<"); strings.Contains(got, ">!") {
		t.Errorf("got %q", got)
	}
}

func TestWhereAFetchNotifies(t *testing.T) {
	now := time.Unix(1e9, 0)
	for software, want := range map[string][2]bool{ // for a post of an hour ago, and of yesterday
		"lemmy": {}, "misskey": {}, "sharkey": {}, "gotosocial": {},
		"mastodon": {true, false}, "piefed": {true, true}, "akkoma": {true, true},
	} {
		in := drivers.For(software, "")[0].Inbox
		got := [2]bool{fetchNotifies(in, now.Add(-time.Hour), now), fetchNotifies(in, now.Add(-24*time.Hour), now)}
		if got != want {
			t.Errorf("%s: %v, want %v", software, got, want)
		}
	}
}
