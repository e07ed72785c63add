package markup

import (
	"bytes"
	"strings"
	"sync"

	"golang.org/x/net/html"
	"golang.org/x/net/html/atom"
)

// HTML reads a fragment of HTML. It follows the tokens of x/net/html and keeps its own stack of open
// elements, because building the tree takes quadratic time on hostile input.
func HTML(source string) Text {
	var t Text
	if !strings.ContainsAny(source, "<&") {
		source = withoutNUL(source)
		page := page{text: []byte(source), pieces: []piece{{end: len(source)}}}
		t.addPage(&page)
		return t
	}

	r := htmlReaders.Get().(*htmlReader)
	r.read(source)
	t = r.out
	t.addPage(&r.page)
	if len(source) <= maxPooled {
		r.reset()
		htmlReaders.Put(r)
	}
	return t
}

// reset empties the reader, and keeps its memory for the next source.
func (r *htmlReader) reset() {
	clear(r.deepCounts)
	*r = htmlReader{page: page{text: r.text[:0], pieces: r.pieces[:0]}, open: r.open[:0], deepCounts: r.deepCounts}
}

// maxPooled is the size of the largest source whose reader is kept for reuse.
const maxPooled = 16 << 10

var htmlReaders = sync.Pool{New: func() any { return &htmlReader{deepCounts: map[string]int{}} }}

// htmlReader turns tokens into a page. Links, images and alt texts go straight to out.
type htmlReader struct {
	page
	out    Text
	tokens *html.Tokenizer
	// open holds the open elements, the innermost last.
	open []element
	// deepCounts counts, by name, the open elements beyond maxScannedDepth.
	deepCounts map[string]int
	// linkAwaitsText is set while the last link has no text yet.
	linkAwaitsText bool
}

type element struct {
	name string
	tag  atom.Atom
	// traits holds those of the element and of all around it.
	traits trait
}

func (r *htmlReader) read(source string) {
	r.tokens = html.NewTokenizer(strings.NewReader(source))
	for {
		r.tokens.AllowCDATA(r.isInForeign())
		kind := r.tokens.Next()
		switch kind {
		case html.ErrorToken:
			return
		case html.TextToken:
			r.write(r.tokens.Text())
		case html.StartTagToken, html.SelfClosingTagToken:
			r.readStartTag(kind == html.SelfClosingTagToken)
		case html.EndTagToken:
			e, _ := r.readTagName()
			r.readEndTag(e)
		default:
		}
	}
}

// maxScannedDepth is how many open elements countOpen looks through. Deeper ones are counted in a map,
// so that deep nesting does not take quadratic time.
const maxScannedDepth = 16

// countOpen returns how many elements of a name are open.
func (r *htmlReader) countOpen(name string) int {
	n := r.deepCounts[name]
	for _, e := range r.open[:min(len(r.open), maxScannedDepth)] {
		if e.name == name {
			n++
		}
	}
	return n
}

// isInForeign reports whether the reader is inside SVG or MathML.
func (r *htmlReader) isInForeign() bool { return r.traits()&inForeign != 0 }

func (r *htmlReader) traits() trait {
	if len(r.open) == 0 {
		return 0
	}
	return r.open[len(r.open)-1].traits
}

func (r *htmlReader) readTagName() (e element, hasAttributes bool) {
	name, hasAttributes := r.tokens.TagName()
	e.tag = atom.Lookup(name)
	if e.tag != 0 {
		e.name = e.tag.String()
	} else {
		e.name = string(name)
	}
	return e, hasAttributes
}

// write adds a text token to the page.
func (r *htmlReader) write(text []byte) {
	if bytes.IndexByte(text, 0) >= 0 {
		text = bytes.ReplaceAll(text, []byte{0}, nil)
	}
	if len(text) == 0 {
		return
	}
	if r.linkAwaitsText && r.traits()&inAnchor != 0 && isTagSign(text[0]) {
		r.out.Links[len(r.out.Links)-1].Tag = true
	}
	r.linkAwaitsText = false
	inTable := r.allTraits&tableBreak != 0 && r.countOpen("table") > 0
	if inTable && r.traits()&inCell == 0 && len(bytes.TrimSpace(text)) > 0 {
		r.hasTextOutsideCells = true
	}
	r.text = append(r.text, text...)
	r.push(piece{end: len(r.text), traits: r.traits()})
}

// isTagSign reports whether c starts a mention, a hashtag or a group's name.
func isTagSign(c byte) bool { return c == '@' || c == '#' || c == '!' }

func (r *htmlReader) readStartTag(selfClosing bool) {
	e, hasAttributes := r.readTagName()
	breakTrait, breaks := lineBreak(e.tag)
	if r.isInForeign() && leavesForeign(e.tag) {
		for r.isInForeign() {
			r.pop()
		}
	}
	if r.isInForeign() || e.tag == atom.Noscript {
		r.tokens.NextIsNotRawText()
	}

	// Some start tags end an element that is still open: a block ends a paragraph, and an
	// anchor or a list item ends the one before it.
	if breaks && e.tag != atom.Br && breakTrait != tableBreak {
		r.close("p")
	}
	followsOpenItem := e.tag == atom.Li && r.countOpen("li") >= r.countOpen("ul")+r.countOpen("ol")
	if e.tag == atom.A || followsOpenItem {
		r.close(e.name)
	}

	if breaks {
		r.breakLine(breakTrait)
	}
	e.traits = r.traits() | traitsOf(e.tag)
	if hasAttributes {
		e.traits |= r.readAttributes(e.tag)
	}
	if !isVoid(e.tag) && (!selfClosing || e.traits&inForeign == 0) {
		r.open = append(r.open, e)
		if len(r.open) > maxScannedDepth {
			r.deepCounts[e.name]++
		}
	}
}

func (r *htmlReader) readEndTag(e element) {
	// Other end tags without a start are ignored (WHATWG HTML §13.2.6.4.7).
	if !r.close(e.name) && (e.tag == atom.P || e.tag == atom.Br) {
		r.breakLine(0)
	}
}

// close ends the innermost element of a name and all within it, if there is one.
func (r *htmlReader) close(name string) bool {
	if r.countOpen(name) == 0 {
		return false
	}
	for closed := ""; closed != name; {
		closed = r.pop()
	}
	return true
}

// pop closes the innermost element, and returns its name.
func (r *htmlReader) pop() string {
	e := r.open[len(r.open)-1]
	r.open = r.open[:len(r.open)-1]
	if len(r.open) >= maxScannedDepth {
		r.deepCounts[e.name]--
	}
	if breakTrait, breaks := lineBreak(e.tag); breaks {
		r.breakLine(breakTrait)
	}
	return e.name
}

func (r *htmlReader) breakLine(kind trait) {
	r.push(piece{end: len(r.text), traits: r.traits() | kind, lineBreak: true})
}

// readAttributes collects the links, images and alt texts of a start tag, and returns the traits that
// its attributes add.
func (r *htmlReader) readAttributes(tag atom.Atom) (traits trait) {
	links, tagged := len(r.out.Links), false
	for more := true; more; {
		var key, value []byte
		key, value, more = r.tokens.TagAttr()
		switch string(key) {
		case "href", "cite":
			r.out.addLink(string(value), false)
		case "src", "poster":
			r.out.addImage(string(value))
		case "alt", "title":
			if alt := strings.TrimSpace(string(value)); alt != "" {
				r.out.Alts = append(r.out.Alts, alt)
			}
		case "class", "rel":
			for word := range bytes.FieldsSeq(value) {
				switch string(word) {
				case "invisible":
					traits |= invisible
				case "mention", "hashtag", "tag":
					tagged = true
				}
			}
		}
	}

	if tag == atom.A && len(r.out.Links) > links {
		// Friendica writes the sign before the anchor.
		r.out.Links[links].Tag = tagged || len(r.text) > 0 && isTagSign(r.text[len(r.text)-1])
		r.linkAwaitsText = true
		traits |= inAnchor
	}
	return traits
}
