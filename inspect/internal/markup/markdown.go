package markup

import (
	"html"
	"math"
	"regexp"
	"strings"
	"sync"

	"github.com/yuin/goldmark"
	"github.com/yuin/goldmark/extension"
	"github.com/yuin/goldmark/parser"
	renderer "github.com/yuin/goldmark/renderer/html"
	"github.com/yuin/goldmark/util"
)

// The parser takes quadratic time on some input, and a reference may be used many
// times. Beyond these limits Markdown is read in one rough pass instead.
const (
	maxMarkdown  = 128 << 10 // bytes; Lemmy allows 50,000 characters
	maxMarks     = 400       // signs of markup in a paragraph
	maxNesting   = 64        // columns of indentation and quote marks before a line
	maxExpansion = 16        // times the source's size that references may add
)

// dialects are the kinds of Markdown that servers render: Lemmy's, which shows HTML as written; one
// that renders HTML; and Lemmy's for titles, which has only inline markup.
type dialects struct{ lemmy, withHTML, title goldmark.Markdown }

var markdown = sync.OnceValue(func() dialects {
	inline := func() parser.Option {
		return parser.WithInlineParsers(
			util.Prioritized(parser.NewCodeSpanParser(), 100), util.Prioritized(parser.NewLinkParser(), 200),
			util.Prioritized(parser.NewAutoLinkParser(), 300), util.Prioritized(parser.NewEmphasisParser(), 500))
	}
	paragraph := util.Prioritized(parser.NewParagraphParser(), 1000)

	blocks := parser.WithBlockParsers(
		util.Prioritized(parser.NewSetextHeadingParser(), 100), util.Prioritized(parser.NewThematicBreakParser(), 200),
		util.Prioritized(parser.NewListParser(), 300), util.Prioritized(parser.NewListItemParser(), 400),
		util.Prioritized(parser.NewCodeBlockParser(), 500), util.Prioritized(parser.NewATXHeadingParser(), 600),
		util.Prioritized(parser.NewFencedCodeBlockParser(), 700), util.Prioritized(parser.NewBlockquoteParser(), 800),
		paragraph)

	references := parser.WithParagraphTransformers(parser.DefaultParagraphTransformers()...)
	build := func(p parser.Parser) goldmark.Markdown {
		return goldmark.New(goldmark.WithParser(p), goldmark.WithExtensions(extension.Strikethrough),
			goldmark.WithRendererOptions(renderer.WithUnsafe()))
	}

	return dialects{
		lemmy:    build(parser.NewParser(blocks, inline(), references)),
		withHTML: build(goldmark.DefaultParser()),
		title:    build(parser.NewParser(parser.WithBlockParsers(paragraph), inline())),
	}
})

var (
	spoiler        = regexp.MustCompile(`(?m)^:::+(?: *spoiler\b *(.*)| *\r?$)`)
	escape         = regexp.MustCompile(`\\([[:punct:]])`)
	referenceLabel = regexp.MustCompile(`\]\[[^\[\]]*\]`)
	linkTitle      = regexp.MustCompile(`\s+"[^"]*"\)`)
)

// Markdown reads a Markdown document, and keeps it as written too.
func Markdown(source string) Text {
	return readMarkdown(source, false)
}

// Title reads a line that Lemmy shows as inline Markdown, Mastodon as HTML or as
// written, and Misskey as MFM.
func Title(source string) Text {
	return readMarkdown(strings.TrimSpace(source), true)
}

// Rough reads Markdown in one cheap pass, which is less exact about what is markup.
func Rough(source string) Text {
	t := Verbatim(source)
	t.addRoughly(withoutNUL(source))
	return t
}

// readMarkdown reads a document or, if inline is set, a title.
func readMarkdown(source string, inline bool) Text {
	source = withoutNUL(source)
	var t Text
	t.addRendition(source)
	if !strings.ContainsAny(source, "*_~`^\\&<[") && !strings.Contains(source, ":::") {
		t.addPage(paragraphs(source))
		return t
	}
	if strings.Contains(source, ":::") {
		source = spoiler.ReplaceAllString(source, "\n$1\n")
	}
	switch {
	case !isCheapToParse(source):
		t.addRoughly(source)
	case inline:
		t.addRendered(markdown().title, source)
		t.addWithoutInlineMarkup(source)
		if strings.Contains(source, "<") {
			t.merge(HTML(source))
		}
	default:
		// Lemmy shows HTML in Markdown as written; PieFed and PeerTube render it.
		t.addRendered(markdown().lemmy, source)
		if strings.Contains(source, "<") {
			t.addRendered(markdown().withHTML, source)
		}
	}
	return t
}

// paragraphs lays out Markdown that has no inline markup.
func paragraphs(source string) *page {
	p := &page{text: []byte(source)}
	end := 0
	for paragraph := range strings.SplitAfterSeq(source, "\n\n") {
		end += len(paragraph)
		p.pieces = append(p.pieces, piece{end: end}, piece{end: end, lineBreak: true})
	}
	return p
}

func (t *Text) addRendered(dialect goldmark.Markdown, source string) {
	var out unbuffered
	out.Grow(len(source) + len(source)/2)
	if err := dialect.Convert([]byte(source), &out); err != nil {
		t.addRoughly(source)
		return
	}
	t.merge(HTML(out.String()))
}

// unbuffered implements util.BufWriter. goldmark would wrap any other writer in a new buffer of 4 KiB
// each time.
type unbuffered struct{ strings.Builder }

func (*unbuffered) Available() int { return math.MaxInt }
func (*unbuffered) Buffered() int  { return 0 }
func (*unbuffered) Flush() error   { return nil }

// addRoughly adds source without whatever looks like markup. References are not resolved, so if the
// source has an image, every link is counted as an image too.
func (t *Text) addRoughly(source string) {
	text := escape.ReplaceAllString(source, "$1")
	text = referenceLabel.ReplaceAllString(text, "](#)")
	text = html.UnescapeString(linkTitle.ReplaceAllString(text, ")"))

	var rough Text
	rough.findLinks(text)
	if strings.Contains(source, "![") {
		for _, link := range rough.Links {
			rough.addImage(link.URL)
		}
	}
	rough.addRendition(text)
	rough.addStripped(text, func(string) bool { return true })
	t.merge(rough)
	if strings.Contains(source, "<") {
		t.merge(HTML(source))
	}
}

// isCheapToParse reports whether source is within the limits under which goldmark is quick.
func isCheapToParse(source string) bool {
	if len(source) > maxMarkdown {
		return false
	}
	// longest is the size of the largest paragraph that may define a reference.
	marks, size, longest, defines := 0, 0, 0, false
	for line := range strings.Lines(source) {
		if strings.Trim(line, " \t\r\n") == "" {
			marks, size, defines = 0, 0, false
			continue
		}
		prefix := line[:len(line)-len(strings.TrimLeft(line, " \t>-+*.)0123456789"))]
		nesting := strings.Count(prefix, " ") + strings.Count(prefix, ">") + 4*strings.Count(prefix, "\t")
		for _, mark := range [...]string{"*", "_", "~", "`", "[", "]", "<"} {
			marks += strings.Count(line, mark)
		}
		if nesting > maxNesting || marks > maxMarks {
			return false
		}

		size += len(line)
		defines = defines || strings.Contains(line, "]:")
		if defines {
			longest = max(longest, size)
		}
	}
	return longest*strings.Count(source, "[") <= maxExpansion*max(len(source), 16<<10)
}
