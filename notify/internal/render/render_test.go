package render

import (
	"bytes"
	"regexp"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/yuin/goldmark"
	"github.com/yuin/goldmark/extension"

	"fedigate/internal/record/alert"
	"fedigate/internal/testing/channeltest"
)

func TestInert(t *testing.T) {
	for name, c := range map[string][2]string{
		"prose stays":             {`Hi: "so." Well... yes.`, `Hi: "so." Well... yes.`},
		"an address":              {"https://a.example/@b", "https[:]//a[.]example/[@]b"},
		"a bare IP address":       {"192.0.2.1", "192[.]0[.]2[.]1"},
		"a scheme without slash":  {"tel:123", "tel[:]123"},
		"an ideographic dot":      {"a。example", "a[。]example"},
		"a dot before an escape":  {"a.%63om", "a[.]%63om"},
		"a sign at the very end":  {"a #", "a [#]"},
		"a line break":            {"a\nb", `a\nb`},
		"defanged text stays put": {"[@]a[.]b[:]c", "[@]a[.]b[:]c"},
	} {
		if got := Defang(c[0]); got != c[1] {
			t.Errorf("%s: got %q, want %q", name, got, c[1])
		}
	}
}

func TestDialects(t *testing.T) {
	lines := Body(alert.Message{Lines: []alert.Line{{
		{Style: alert.Strong, Text: "a_b "},
		{Style: alert.Remote, Text: "`<x."}, {Style: alert.Remote, Text: "y"},
		{Text: " !"}, {Style: alert.Link, Text: "go", URL: "https://a.test/1"},
		{Style: alert.Link, Text: " bad", URL: `https://a.test/")`},
	}}})
	for want, d := range map[string]Dialect{
		"a_b `<x[.]y !go <https://a.test/1> bad":                                        Text(),
		"a_b `<x[.]y !go bad":                                                           TextWithoutURLs(),
		"a_b `<x[.]y !go (https://a.test/1) bad":                                        Status("a.test"),
		"a_b `<x[.]y !go (https[:]//a[.]test/1) bad":                                    Status("a.tes"),
		"**a\\_b** `ˋ<x[.]y` \\![go](https://a.test/1) bad":                             Markdown(),
		"**a\\_b** `ˋ<x[.]y` \\![go](<https://a.test/1>) bad":                           Discord(),
		"<b><plain>a_b </plain></b><plain>`‹x[.]y</plain> !?[go](https://a.test/1) bad": MFM(),
		"<strong>a_b </strong><bdi><code>`&lt;x[.]y</code></bdi> !<a href=\"https://a.test/1\" rel=\"noreferrer\">go</a> bad": HTML(),
	} {
		if got := d.Lines(lines); got != want {
			t.Errorf("got  %s\nwant %s", got, want)
		}
	}
}

func TestANameStaysInOnePiece(t *testing.T) {
	lines := Body(alert.Message{
		Lines: []alert.Line{{{Style: alert.Name, Text: "eve@a.test"}, {Text: " on "}, {Style: alert.Name, Text: "a.test"}}},
	})
	for want, d := range map[string]Dialect{
		"eve@a.test on a.test":     Text(),
		"eve@a.test on a[.]test":   Status("home.test"),
		"`eve@a.test` on `a.test`": Discord(),
	} {
		if got := d.Lines(lines); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestFitGivesUpTheLeastUsefulFirst(t *testing.T) {
	m := channeltest.Message(strings.Repeat("x", 500))
	id, quote := "Decision: "+channeltest.Decision, "Quote: "+strings.Repeat("x", 60)+"…\n"
	for _, want := range []string{
		quote + id + " · post <" + channeltest.Link + ">", quote + id, id + "\n(1 of 2 lines left out)",
		"Decision " + channeltest.Decision,
	} {
		lines, ok := Fit(m, func(lines []alert.Line) bool { return len(Text().Lines(lines)) <= len(want) })
		if got := Text().Lines(lines); !ok || got != want {
			t.Errorf("got %q, %v, want %q", got, ok, want)
		}
	}
	if _, ok := Fit(m, func([]alert.Line) bool { return false }); ok {
		t.Error("it fits where nothing does")
	}
}

// FuzzRemoteText reads the Markdown back with a real parser that links bare addresses.
func FuzzRemoteText(f *testing.F) {
	for _, seed := range []string{
		channeltest.Hostile, strings.Repeat(channeltest.Hostile, 9), "", " ", "`", `\`, "[@]a [.", "\xff.com",
		"www.a.com", strings.Repeat("😀", 300),
	} {
		f.Add(seed)
	}
	parser := goldmark.New(goldmark.WithExtensions(extension.GFM))
	live := regexp.MustCompile(`[@#][^\]]|[.:][\pL\pN]|://|[\r\n]`)
	tags := regexp.MustCompile(`<(?:[a-z!][^>]*)>`)
	expected := []string{"<p>", "<br>", "<code>", `<a href="` + channeltest.Link + `">`}
	f.Fuzz(func(t *testing.T, quote string) {
		if inert := Defang(quote); live.MatchString(inert) || !utf8.ValidString(inert) || Defang(inert) != inert {
			t.Fatalf("not inert: %q", inert)
		}
		m := channeltest.Message(quote)
		const limit = 200
		for _, part := range Markdown().Split(Body(m), limit) {
			var page bytes.Buffer
			if err := parser.Convert([]byte(part), &page); err != nil || Length(part) > limit {
				t.Fatalf("%v, or too long: %q", err, part)
			}
			for _, tag := range tags.FindAllString(page.String(), -1) {
				if !slices.Contains(expected, tag) {
					t.Fatalf("%s in %s", tag, &page)
				}
			}
		}
		line := Body(m)[0]
		if quote != "" && (strings.Count(MFM().Line(line), "<") != 4 || strings.Count(HTML().Line(line), "<") != 4) {
			t.Fatalf("a tag got in: %q, %q", MFM().Line(line), HTML().Line(line))
		}
		lines, ok := Fit(m, func(lines []alert.Line) bool { return Length(Text().Lines(lines)) <= limit })
		if text := Text().Lines(lines); !ok || Length(text) > limit || !strings.Contains(text, channeltest.Decision) {
			t.Fatalf("fitted to %q", text)
		}
	})
}
