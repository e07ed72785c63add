package markup

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"golang.org/x/net/html"
	"golang.org/x/net/html/atom"
)

func tokensOf(z tokenizer) (tokens []string) {
	for kind := z.Next(); kind != html.ErrorToken; kind = z.Next() {
		if kind == html.TextToken {
			tokens = append(tokens, fmt.Sprintf("%q", z.Text()))
			continue
		}
		name, more := z.TagName()
		for tokens = append(tokens, fmt.Sprintf("%v %q", kind, name)); more; {
			var key, value []byte
			key, value, more = z.TagAttr()
			tokens = append(tokens, fmt.Sprintf("%q=%q", key, value))
		}
	}
	return tokens
}

// isTame also checks that tame HTML has the tokens that html.Tokenizer finds.
func isTame(t *testing.T, source string) bool {
	z := new(tameTokenizer).reset(source)
	got := tokensOf(z)
	if want := tokensOf(html.NewTokenizer(strings.NewReader(source))); !z.gaveUp && !slices.Equal(got, want) {
		t.Fatalf("%q has the tokens\n%v, not\n%v", source, got, want)
	}
	return !z.gaveUp
}

const tameSample = `<p><span class="h-card" translate="no"><a href="https://a.test/?a=1&amp;b=/" rel="">@ann</a>` +
	`</span> it&#39;s &lt;b&gt;<br />x<br/></p>`

func TestTameHTMLHasTheSameTokens(t *testing.T) {
	if !isTame(t, tameSample) {
		t.Error("what Mastodon writes is not tame")
	}
	for _, tag := range []atom.Atom{atom.Iframe, atom.Noembed, atom.Noframes, atom.Noscript, atom.Plaintext,
		atom.Script, atom.Style, atom.Textarea, atom.Title, atom.Xmp, atom.Template} {
		isTame(t, fmt.Sprintf("<%s><b>&amp;</b></%[1]s>", tag))
	}
	parts := strings.Split(`<p>|</p>|<a|<h1|<x-y|<B|</a| href="u"| href="&quot;/"| alt="<b>"| a='b'| a=b| a|>|>|/>|/| |<|"|=|text|é|;|`+
		"&amp;|&amp|&|&lt;|&gt;|&nbsp;|&apos;|&#34;|&#x27;|&#39;|&copy;|<!--|<![CDATA[|<svg>|<br>|\n|\r|\x00", "|")
	rng, tame := rand.New(rand.NewPCG(1, 2)), 0
	for i := range 20_000 {
		var source string
		for range 1 + rng.IntN(5) {
			source += parts[rng.IntN(len(parts))]
		}
		if at := rng.IntN(len(tameSample)); i%2 == 0 {
			source = tameSample[:at] + parts[rng.IntN(len(parts))] + tameSample[at+rng.IntN(2):]
		}
		if isTame(t, source) {
			tame++
		}
	}
	if tame < 4000 {
		t.Errorf("a weak sample: %d tame", tame)
	}
}

func FuzzTameHTML(f *testing.F) {
	f.Add(tameSample)
	f.Fuzz(func(t *testing.T, source string) { isTame(t, source) })
}
