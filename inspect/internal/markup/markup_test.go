package markup

import (
	"slices"
	"strings"
	"testing"
	"unicode/utf8"
)

func TestRenditions(t *testing.T) {
	for _, tt := range []struct {
		name   string
		read   func(string) Text
		source string
		want   []string
	}{
		{"markup is not text", HTML, `<p><span class="x"><a rel="nofollow" href="/">a</a></span></p>`, []string{"a"}},
		{"entities", HTML, "s&#112;&#x61;m &amp; &eacute;", []string{"spam & é"}},
		{"inline tags and comments join", HTML, "s<b>p</b><!-- x -->a<wbr><foo></div>m", []string{"spam"}},
		{"blocks break", HTML, "<p>a</p>b<br>c<ul><li>d<li>e</ul>", []string{"a\nb\nc\nd\ne"}},
		{"white space collapses", HTML, " a \n <b> b</b>\tc ", []string{"a b c"}},
		{"Akkoma unwraps a div", HTML, "sp<div>am</div>", []string{"sp\nam", "spam"}},
		{"invisible span", HTML, `sp<span class="a invisible">x<b>y</b></span>am`, []string{"spxyam", "spam"}},
		{"invisible ends with its paragraph", HTML, `<p><span class=invisible>x<p>y`, []string{"x\ny", "y"}},
		{"dropped or unwrapped", HTML, "sp<script>x</script>am", []string{"spam", "spxam"}},
		{"noscript holds elements", HTML, "<noscript>sp<b></b>am</noscript>", []string{"spam"}},
		{"CDATA in SVG", HTML, "<svg><![CDATA[spam]]></svg>", []string{"spam"}},
		{"a paragraph ends SVG", HTML, "<svg>x<p>spam", []string{"spam", "x\nspam"}},
		{"text beside cells moves up", HTML, "sp<table><td>x</td>am</table>", []string{"sp\nx\nam", "spxam", "spam"}},
		{"MFM within HTML", HTML, "$[x2 sp]&lt;plain>am&lt;/plain>", []string{"$[x2 sp]<plain>am</plain>", "spam"}},
		{"MFM", Plain, "$[spin.speed=1s,x $[x2 s]p]**a**?[m](https://x.test)",
			[]string{"$[spin.speed=1s,x $[x2 s]p]**a**?[m](https://x.test)", "spam"}},
		{"what is no link on Misskey stays", Plain, "[a](/$[x2 sp]am)", []string{"[a](/$[x2 sp]am)", "a(/spam)"}},
		{"snake case is no markup", Plain, "a_b_c", []string{"a_b_c"}},
		{"Markdown without markup", Markdown, "a\nb\n\nc", []string{"a\nb\n\nc", "a b\nc"}},
	} {
		t.Run(tt.name, func(t *testing.T) {
			if got := tt.read(tt.source).Renditions; !slices.Equal(got, tt.want) {
				t.Errorf("got %q, want %q", got, tt.want)
			}
		})
	}
}

func TestDepthChangesNoRendition(t *testing.T) {
	const source = `<ul><li>a<li><span class="invisible">b</span>c</b></ul><p>d<p>e</p>sp<table><td>x</td>am</table>`
	want := HTML(source).Renditions
	for depth := range 2 * maxScannedDepth {
		if got := HTML(strings.Repeat("<i>", depth) + source).Renditions; !slices.Equal(got, want) {
			t.Errorf("within %d elements: got %q, want %q", depth, got, want)
		}
	}
}

// Markup within a word never hides it, however much padding comes with it.
func TestMarkdownJoinsWords(t *testing.T) {
	paddings := []string{"", "\n\n" + strings.Repeat("*", maxMarks+1), "\n\n" + strings.Repeat("x", maxMarkdown)}
	for _, source := range []string{
		"s*p*__a__m", "s*p***a**m", "sp~~a~~m", "sp^a^m", "sp~a~m", "sp`a`m", "sp&#97;m",
		"s[pa](https://x.test \"t\")m", "s[pa](x)m", "s[pa]()m",
		"s[pa][r]m\n\n[r]: https://x.test", "s[pa]m\n\n[pa]: https://x.test", "sp<b></b>am", "<div>\nsp*a*m",
		"::: spoiler x\nsp*a*m\n:::", "sp![](https://x.test)am",
	} {
		for i, padding := range paddings {
			got := Markdown(source + padding).Renditions
			if !slices.ContainsFunc(got, func(s string) bool { return strings.Contains(s, "spam") }) || got[0] != source+padding {
				t.Errorf("%q with padding %d gives %.40q", source, i, got)
			}
		}
	}
	for _, source := range []string{`a\-b`, "    a*-*b", "a<i></i>-b", "$[x2 a]-b"} {
		if got := Title(source).Renditions; !slices.Contains(got, "a-b") {
			t.Errorf("title %q gives %q", source, got)
		}
	}
}

func TestLinksAndImages(t *testing.T) {
	for _, tt := range []struct {
		name string
		text Text
		want string
	}{
		{"as a browser reads href",
			HTML("<a href=' ht\ntps://x.test/?a&amp;b'></a><a href='/\\y.test'></a><a href='/local'></a>"),
			"https://x.test/?a&b https://y.test"},
		{"a label is no link", HTML(`<a href="https://x.test/long"><span class=invisible>https://</span>x.test/lo</a>`),
			"https://x.test/long"},
		{"bare URL across tags", HTML("HTTPS://x.<b>test</b>/a, and"), "HTTPS://x.test/a"},
		{"bare URL around hidden text", HTML("https://x.<script>y</script>test"), "https://x.ytest https://x.test"},
		{"image with its texts", HTML(`<img src="https://x.test/i" alt="a" title="b">`), "https://x.test/i a b"},
		{"Markdown escapes in a target", Markdown(`[a](https://x\.te&#115;t)`), "https://x.test"},
		{"image by reference", Markdown("![a][r]\n\n[r]: https://x.test/i"), "https://x.test/i a"},
		{"image by reference, read roughly", Markdown("![a][r]\n\n[r]: https://x.test/i\n\n" +
			strings.Repeat("*", maxMarks+1)), "https://x.test/i https://x.test/i"},
	} {
		t.Run(tt.name, func(t *testing.T) {
			var got []string
			for _, link := range tt.text.Links {
				got = append(got, link.URL)
			}
			if got := strings.Join(slices.Concat(got, tt.text.Images, tt.text.Alts), " "); got != tt.want {
				t.Errorf("got %q, want %q", got, tt.want)
			}
		})
	}
}

func FuzzMarkup(f *testing.F) {
	f.Add(`<p>a<a href="https://x.test" class=mention>@b</a><svg><![CDATA[c]]><table><td>&amp;`)
	f.Add("::: spoiler a\n> - *b* [c][d] ![e](<https://x.test>) $[x2 `f`]\n\n[d]: //y.test")
	f.Fuzz(func(t *testing.T, source string) {
		if !utf8.ValidString(source) {
			return
		}
		for _, read := range []func(string) Text{Plain, Either, Markdown, Title, Rough} {
			// A word in front of the source is always shown.
			got := read("word " + source).Renditions
			if !slices.ContainsFunc(got, func(s string) bool { return strings.HasPrefix(s, "word") }) {
				t.Errorf("the first word is lost: %q", got)
			}
			for _, s := range got {
				if !utf8.ValidString(s) || strings.Contains(s, "\x00") {
					t.Errorf("rendition %q", s)
				}
			}
		}
	})
}

// BenchmarkHostile reads 120 KB of patterns that make Markdown and HTML parsers
// quadratic, in one run and in paragraphs that just keep within the limits.
func BenchmarkHostile(b *testing.B) {
	const size = 120_000
	for _, pattern := range []string{"[a](", "[", "*a_ ", "> ", "- a\n", "`a``", "<a ", "<b><p>", "$[x ", "[a]: b\n",
		"&a", "https://", "a\n", "\\", "[a](<b"} {
		for name, unit := range map[string]string{"run": pattern, "paragraphs": strings.Repeat(pattern, 130) + "\n\n"} {
			source := "*a* <\n\n" + strings.Repeat(unit, size/len(unit))
			b.Run(name+" "+pattern, func(b *testing.B) {
				b.SetBytes(int64(len(source)))
				for b.Loop() {
					Markdown(source)
				}
			})
		}
	}
}
