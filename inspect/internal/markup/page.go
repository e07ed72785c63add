package markup

import (
	"bytes"
	"slices"
	"strings"
)

// page is the text of some HTML, cut where its traits change.
type page struct {
	text   []byte
	pieces []piece
	// present holds every trait that some piece has.
	present trait
	// fostered is set when a table has text outside its cells, which parsers move
	// in front of it (WHATWG HTML §13.2.6.1).
	fostered bool
}

// A piece is a line break, or the text from the end of the piece before.
type piece struct {
	end       int
	traits    trait
	lineBreak bool
}

func (p *page) push(next piece) {
	p.present |= next.traits
	n := len(p.pieces) - 1
	if n >= 0 && p.pieces[n].traits == next.traits && p.pieces[n].lineBreak == next.lineBreak {
		p.pieces[n].end = next.end
		return
	}
	p.pieces = append(p.pieces, next)
}

// views lists what each kind of reader does not get.
var views = [...]trait{
	dropped,                          // Lemmy, and apps
	dropped | invisible,              // GoToSocial
	dropped | invisible | tableBreak, // Mastodon
	tableBreak,                       // Misskey
	divBreak | tableBreak,            // Akkoma
	dropped | invisible | divBreak | tableBreak,
}

func (t *Text) showPage(p *page) {
	done, misskey := make([]trait, 0, len(views)), ""
	for _, view := range views {
		view &= p.present
		if !slices.Contains(done, view) {
			done = append(done, view)
			rendition := p.render(view)
			t.show(rendition)
			if view == tableBreak&p.present {
				misskey = rendition
			}
		}
	}
	if p.fostered {
		t.show(p.render(dropped | invisible | tableBreak | inCell))
	}
	if bytes.Contains(p.text, []byte("://")) && p.hasOutsideAnchors(':') {
		t.findLinks(p.render(inAnchor))
		if slices.ContainsFunc(p.pieces, func(p piece) bool { return p.traits&(dropped|invisible) != 0 && p.traits&inAnchor == 0 }) {
			t.findLinks(p.render(inAnchor | dropped | invisible))
		}
	}
	// Misskey turns HTML into MFM without escaping it (MfmService.fromHtml).
	if len(done) == 1 && done[0] == 0 && len(t.Renditions) > 0 {
		t.loosen(t.Renditions[0])
	} else {
		t.loosen(misskey)
	}
}

func (p *page) hasOutsideAnchors(c byte) bool {
	start := 0
	for _, piece := range p.pieces {
		if piece.traits&inAnchor == 0 && bytes.IndexByte(p.text[start:piece.end], c) >= 0 {
			return true
		}
		start = piece.end
	}
	return false
}

// render returns the page without the pieces that have a hidden trait, with white
// space collapsed as a browser does it.
func (p *page) render(hidden trait) string {
	var out strings.Builder
	out.Grow(len(p.text))
	var gap byte
	start := 0
	for _, piece := range p.pieces {
		text := p.text[start:piece.end]
		start = piece.end
		switch {
		case piece.traits&hidden&inAnchor != 0:
			gap = '\n'
		case piece.traits&hidden != 0:
		case piece.lineBreak:
			gap = '\n'
		default:
			gap = writeWords(&out, text, gap)
		}
	}
	return out.String()
}

// writeWords writes text after a pending gap, and returns the gap that it ends in.
func writeWords(out *strings.Builder, text []byte, gap byte) byte {
	for len(text) > 0 {
		if isSpace(text[0]) {
			text = text[1:]
			if gap == 0 {
				gap = ' '
			}
			continue
		}
		// Up to a control code or two spaces, with no branch that each space would take.
		n := 1
		for n < len(text) && text[n] >= ' ' && text[n]|text[n-1] != ' ' {
			n++
		}
		if text[n-1] == ' ' {
			n--
		}
		if gap != 0 && out.Len() > 0 {
			out.WriteByte(gap)
		}
		out.Write(text[:n])
		text, gap = text[n:], 0
	}
	return gap
}

func isSpace(c byte) bool {
	return c <= ' ' && (c == ' ' || c == '\n' || c == '\t' || c == '\r' || c == '\f')
}
