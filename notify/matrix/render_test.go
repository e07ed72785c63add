package matrix

import (
	"encoding/json"
	"regexp"
	"slices"
	"strings"
	"testing"

	"maunium.net/go/mautrix/event"

	"fedigate/internal/record/alert"
)

func TestBothBodies(t *testing.T) {
	c := render(alert.Message{Severity: alert.Critical, Title: "a <rule>", Lines: []alert.Line{
		{{Text: "From & "}, {Style: alert.Remote, Text: "<b>@Room</b> https://x.test/\n@a:b.test. Hi: you"}},
		{
			{Style: alert.Strong, Text: "failed "}, {Style: alert.Link, Text: "post", URL: "https://x.test/1"},
			{Style: alert.Link, Text: "!", URL: "javascript:x"},
		},
	}})
	expect(t, "HTML", c.FormattedBody, "<strong>a &lt;rule&gt;</strong><blockquote>From &amp; "+
		`<code>&lt;b&gt;[@]Room&lt;/b&gt; https[:]//x[.]test/\n@a[:]b[.]test. Hi: you</code><br>`+
		`<strong>failed </strong><a href="https://x.test/1">post</a>!</blockquote>`)
	expect(t, "plain", c.Body, "a <rule>\nFrom & "+
		`<b>[@]Room</b> https[:]//x[.]test/\n@a[:]b[.]test. Hi: you`+"\nfailed post (https[:]//x[.]test/1)!")
	raw, _ := json.Marshal(c)
	contains(t, string(raw), `"m.mentions":{}`, `"com.beeper.linkpreviews":[]`, `"msgtype":"m.text"`)
	expect(t, "type of info", render(alert.Message{Severity: alert.Info}).MsgType, event.MsgNotice)
}

func TestANameIsOrdinaryTextInBothBodies(t *testing.T) {
	c := render(alert.Message{Lines: []alert.Line{{{Style: alert.Name, Text: "eve@a.test"}}, {{Style: alert.Name, Text: "eve@room.test"}}}})
	expect(t, "plain", c.Body, "eve@a.test\neve[@]room.test")
	contains(t, c.FormattedBody, "<code>eve@a.test</code>")
}

func TestTheLongestMessagesFitAnEvent(t *testing.T) {
	s := newFixture(t)
	_, c := s.open(byToken + inMods)
	for i, unit := range []string{"&", "a.", "\x00", "世", ""} {
		text := strings.Repeat(unit, 3000)
		m := message(string(rune('a' + i)))
		m.Title, m.Replaces, m.Lines = text, "$first", slices.Repeat([]alert.Line{{{Style: alert.Remote, Text: text}}}, 20_000)
		s.deliver(c, m)
		contains(t, s.posted()[i], "… (cut short)")
	}
}

func FuzzRemoteTextIsInert(f *testing.F) {
	for _, seed := range []string{
		"@room", "@@ROOM", "alice and Bob", "www.x.test", "10.0.0.1", "#a:b", "mailto:a@b", "</code><img src=x>",
		"a\u202e\r\nb", "\xff",
	} {
		f.Add(seed)
	}
	livePlain := regexp.MustCompile(`(?i)@room|[.:][\pL\pN]|://|\n`)
	liveHTML := regexp.MustCompile(`(?i)[<>]|@room|[.:][\pL\pN]|://`)
	f.Fuzz(func(t *testing.T, text string) {
		p := renderSpan(alert.Span{Style: alert.Remote, Text: text})
		if livePlain.MatchString(p.plain) || liveHTML.MatchString(strings.TrimSuffix(strings.TrimPrefix(p.html, "<code>"), "</code>")) {
			t.Errorf("%q became %q", text, p)
		}
	})
}
