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
	// allTraits holds every trait that some piece has.
	allTraits trait
	// hasTextOutsideCells is set when a table has text outside its cells. Parsers move such text in
	// front of the table (WHATWG HTML §13.2.6.1).
	hasTextOutsideCells bool
}

// A piece is a line break, or the text between the end of the previous piece and its own end.
type piece struct {
	end       int
	traits    trait
	lineBreak bool
}

// push appends a piece, or extends the last piece if that is of the same kind.
func (p *page) push(next piece) {
	p.allTraits |= next.traits
	n := len(p.pieces) - 1
	if n >= 0 && p.pieces[n].traits == next.traits && p.pieces[n].lineBreak == next.lineBreak {
		p.pieces[n].end = next.end
		return
	}
	p.pieces = append(p.pieces, next)
}

// hiddenByServer lists, for each kind of server, the traits of the pieces that it does not show.
var hiddenByServer = [...]trait{
	dropped,                          // Lemmy, and apps
	dropped | invisible,              // GoToSocial
	dropped | invisible | tableBreak, // Mastodon
	tableBreak,                       // Misskey
	divBreak | tableBreak,            // Akkoma
	dropped | invisible | divBreak | tableBreak,
}

// addPage adds the rendition of p that each kind of server shows, and the bare URLs in p.
func (t *Text) addPage(p *page) {
	done, misskey := make([]trait, 0, len(hiddenByServer)), ""
	for _, view := range hiddenByServer {
		view &= p.allTraits
		if !slices.Contains(done, view) {
			done = append(done, view)
			rendition := p.render(view)
			t.addRendition(rendition)
			if view == tableBreak&p.allTraits {
				misskey = rendition
			}
		}
	}
	if p.hasTextOutsideCells {
		t.addRendition(p.render(dropped | invisible | tableBreak | inCell))
	}

	if bytes.Contains(p.text, []byte("://")) && p.hasOutsideAnchors(':') {
		t.findLinks(p.render(inAnchor))
		isHiddenText := func(p piece) bool { return p.traits&(dropped|invisible) != 0 && p.traits&inAnchor == 0 }
		if slices.ContainsFunc(p.pieces, isHiddenText) {
			t.findLinks(p.render(inAnchor | dropped | invisible))
		}
	}

	// Misskey turns HTML into MFM without escaping it (MfmService.fromHtml).
	if len(done) == 1 && done[0] == 0 && len(t.Renditions) > 0 {
		t.addWithoutInlineMarkup(t.Renditions[0])
	} else {
		t.addWithoutInlineMarkup(misskey)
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
		case piece.traits&hidden&inAnchor != 0: // a hidden anchor still separates the text around it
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

// writeWords writes text with its white space collapsed. gap is the space or line break that is due
// before the next word, or 0. It returns the gap that is due after text.
func writeWords(out *strings.Builder, text []byte, gap byte) byte {
	for len(text) > 0 {
		if isSpace(text[0]) {
			text = text[1:]
			if gap == 0 {
				gap = ' '
			}
			continue
		}
		// Copy up to the next control code or pair of spaces. The OR of two bytes that are
		// at least a space is a space only if both are spaces.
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
