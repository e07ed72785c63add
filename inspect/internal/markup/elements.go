package markup

import "golang.org/x/net/html/atom"

// A trait is a property of a piece of a page that makes servers show it differently. Traits are bits,
// so one value can hold several.
type trait uint8

const (
	// dropped text is removed with its element by Mastodon and GoToSocial, while
	// Misskey and Akkoma unwrap it.
	dropped trait = 1 << iota
	// invisible text is hidden by a style sheet.
	invisible
	// A divBreak is kept by Mastodon and Misskey, and lost by Akkoma.
	divBreak
	// A tableBreak is lost wherever its element is not allowed.
	tableBreak
	inCell
	inAnchor
	// inForeign marks SVG and MathML, which are tokenized by other rules.
	inForeign
)

func traitsOf(tag atom.Atom) trait {
	switch tag {
	case atom.Svg, atom.Math:
		return dropped | inForeign
	case atom.Script, atom.Style, atom.Iframe, atom.Noembed, atom.Noframes, atom.Noscript, atom.Plaintext,
		atom.Xmp, atom.Template:
		return dropped
	case atom.Rp:
		return invisible
	case atom.Td, atom.Th, atom.Caption:
		return inCell
	default:
		return 0
	}
}

// lineBreak reports whether an element starts a new line. The trait says which servers lose that line
// break, and is 0 if none does.
func lineBreak(tag atom.Atom) (trait, bool) {
	switch tag {
	case atom.P, atom.Br, atom.Li, atom.Blockquote, atom.Pre:
		return 0, true
	case atom.Div, atom.H1, atom.H2, atom.H3, atom.H4, atom.H5, atom.H6, atom.Ul, atom.Ol, atom.Dl, atom.Dt, atom.Dd,
		atom.Hr, atom.Address, atom.Article, atom.Aside, atom.Footer, atom.Header, atom.Hgroup, atom.Nav, atom.Section:
		return divBreak, true
	case atom.Table, atom.Tr, atom.Td, atom.Th, atom.Caption, atom.Figure, atom.Figcaption, atom.Details,
		atom.Summary, atom.Center, atom.Main:
		return tableBreak, true
	default:
		return 0, false
	}
}

// isVoid reports whether an element has no content and no end tag.
func isVoid(tag atom.Atom) bool {
	switch tag {
	case atom.Area, atom.Base, atom.Br, atom.Col, atom.Embed, atom.Hr, atom.Img, atom.Input, atom.Link, atom.Meta,
		atom.Source, atom.Track, atom.Wbr:
		return true
	default:
		return false
	}
}

// leavesForeign reports whether a start tag ends SVG or MathML (WHATWG HTML §13.2.6.5).
func leavesForeign(tag atom.Atom) bool {
	switch tag {
	case atom.B, atom.Big, atom.Blockquote, atom.Br, atom.Center, atom.Code, atom.Dd, atom.Div, atom.Dl, atom.Dt,
		atom.Em, atom.Embed, atom.H1, atom.H2, atom.H3, atom.H4, atom.H5, atom.H6, atom.Hr, atom.I, atom.Img, atom.Li,
		atom.Ol, atom.P, atom.Pre, atom.Ruby, atom.S, atom.Small, atom.Span, atom.Strong, atom.Strike, atom.Sub,
		atom.Sup, atom.Table, atom.Tt, atom.U, atom.Ul, atom.Var:
		return true
	default:
		return false
	}
}
