package lemmyautomod

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"
)

// nodeKind says what a part of a pattern is.
type nodeKind uint8

const (
	literal nodeKind = iota
	class
	group
	anchor
	boundary
	reference
)

const unbounded = -1

// node is a part of a PCRE pattern, with its count.
type node struct {
	kind nodeKind
	// text is a literal's character, a group's opening, or the gate's spelling.
	text     string
	caseless bool
	class    *byteClass
	branches [][]*node

	least, most int
	lazy        bool
}

// modes are PCRE's inline flags.
type modes struct{ caseless, dotAll, multiline, extended bool }

// parser reads a pattern as PCRE2 does without its UTF mode, in which a character is a byte.
// It stops at the first error.
type parser struct {
	rest string
	modes
	// quoting is set between \Q and \E.
	quoting bool
	// names has an entry for each capturing group.
	names []string
	// refers is the highest group that a backreference names.
	refers int
	depth  int
	err    error
}

var errBroken = errors.New("PCRE cannot compile it, so it never matched")

func (p *parser) fail(err error) {
	if p.err == nil {
		p.err = err
	}
	p.rest, p.quoting = "", false
}

func (p *parser) broken(why string) { p.fail(fmt.Errorf("%w: %s", errBroken, why)) }

func (p *parser) unsupported(what string) {
	p.fail(fmt.Errorf("the gate has no sure equivalent of %s; rewrite it by hand", what))
}

func (p *parser) take(prefix string) (found bool) {
	p.rest, found = strings.CutPrefix(p.rest, prefix)
	return found
}

// takeMatch returns the submatches of a regex at the start of what is left, or nil.
func (p *parser) takeMatch(expr string) []string {
	m := regexp.MustCompile(`^(?:` + expr + `)`).FindStringSubmatch(p.rest)
	if m != nil {
		p.rest = p.rest[len(m[0]):]
	}
	return m
}

// parsePCRE reads a stored pattern as LemmyAutomod hands it to PHP: between "@" signs,
// with a backslash before each "@" of its own.
func parsePCRE(stored string, caseless bool) (branches [][]*node, refers bool, err error) {
	p := &parser{rest: strings.ReplaceAll(stored, "@", `\@`), modes: modes{caseless: caseless}}
	unescaped := regexp.MustCompile(`(?s)\\.`).ReplaceAllString(p.rest, "")
	if strings.HasSuffix(unescaped, `\`) {
		p.broken(`it ends in \`)
	} else if strings.Contains(unescaped, "@") {
		p.broken(`LemmyAutomod puts its own \ before each @, so write @ without one`)
	}
	branches = p.branches()
	if p.rest != "" {
		p.broken("a ) has no (")
	} else if p.refers > len(p.names) {
		p.broken("it refers to a group that is not there")
	}
	return branches, p.refers > 0, p.err
}

func (p *parser) branches() [][]*node {
	all := [][]*node{nil}
	for p.skip(); p.rest != "" && (p.quoting || p.rest[0] != ')'); p.skip() {
		if !p.quoting && p.take("|") {
			all = append(all, nil)
		} else if n := p.atom(); n != nil {
			all[len(all)-1] = append(all[len(all)-1], p.count(n))
		}
	}
	return all
}

// skip passes over what stands for nothing.
func (p *parser) skip() {
	for p.rest != "" {
		switch {
		case p.take(`\E`):
			p.quoting = false
		case p.quoting:
			return
		case p.take(`\Q`):
			p.quoting = true
		case strings.HasPrefix(p.rest, "(?#") && p.takeMatch(`[^)]*\)`) != nil:
		case p.extended && p.takeMatch(`[\s\v]+|#.*`) != nil:
		default:
			return
		}
	}
}

// quantifier reads a count, if one is next.
func (p *parser) quantifier() (least, most int, found bool) {
	switch {
	case p.quoting:
	case p.take("*"):
		return 0, unbounded, true
	case p.take("+"):
		return 1, unbounded, true
	case p.take("?"):
		return 0, 1, true
	case strings.HasPrefix(p.rest, "{"):
		m := p.takeMatch(`\{(\d{1,5})(,(\d{0,5}))?\}`)
		if m == nil {
			if p.takeMatch(`\{[, \t]*\d[\d, \t]*\}`) != nil {
				p.unsupported("a count that PCRE's versions read differently")
			}
			break
		}
		least, _ = strconv.Atoi(m[1]) // the regex has checked the digits
		most, _ = strconv.Atoi(m[3])
		if m[2] == "" {
			most = least
		} else if m[3] == "" {
			most = unbounded
		} else if most < least {
			p.broken("a count goes from high to low")
		}
		return least, most, true
	}
	return 1, 1, false
}

func (p *parser) count(n *node) *node {
	p.skip()
	var found bool
	n.least, n.most, found = p.quantifier()
	if !found {
		return n
	}
	if n.kind == anchor || n.kind == boundary || n.looks() {
		p.unsupported("a count on what takes no room")
	}
	p.skip()
	if !p.quoting && p.take("+") {
		return &node{kind: group, text: "(?>", branches: [][]*node{{n}}, least: 1, most: 1}
	}
	n.lazy = !p.quoting && p.take("?")
	return n
}

func (n *node) looks() bool {
	return n.kind == group && slices.Contains([]string{"(?=", "(?!", "(?<=", "(?<!"}, n.text)
}

// atom returns nil for what only sets flags.
func (p *parser) atom() *node {
	if _, _, found := p.quantifier(); found {
		p.broken("a count follows nothing")
	}
	switch {
	case p.rest == "":
		return nil
	case p.quoting:
	case p.take("("):
		return p.group()
	case p.take("["):
		return &node{kind: class, class: p.class(), caseless: p.caseless}
	case p.take("."):
		return &node{kind: class, class: dot(p.dotAll)}
	case p.multiline && (p.rest[0] == '^' || p.rest[0] == '$'):
		return &node{kind: anchor, text: "(?m:" + p.takeMatch(`.`)[0] + ")"}
	case p.take("^"), p.take(`\A`):
		return &node{kind: anchor, text: "^"}
	case p.take("$"), p.take(`\Z`):
		return &node{kind: anchor, text: `\n?$`}
	case p.take(`\z`):
		return &node{kind: anchor, text: "$"}
	case p.rest[0] == '\\':
		if n := p.escape(); n != nil {
			return n
		}
	}
	return p.literal()
}

// escape returns nil for one that stands for a byte.
func (p *parser) escape() *node {
	if m := p.takeMatch(`\\[bB]`); m != nil {
		return &node{kind: boundary, text: m[0]}
	}
	if m := p.takeMatch(`\\(?:([1-9])\b|g\{([1-9])\}|k[<{'](\w+)[>}'])|\\([1-9])[A-Za-z_]`); m != nil {
		if m[4] != "" {
			p.rest = m[0][2:] + p.rest
		}
		return p.reference(m[1]+m[2]+m[4], m[3])
	}
	if c := p.shorthand(); c != nil {
		return &node{kind: class, class: c}
	}
	return nil
}

func (p *parser) reference(digit, name string) *node {
	number := slices.Index(p.names, name) + 1
	if digit != "" {
		number = int(digit[0] - '0')
	} else if number < 1 || number > 9 {
		p.unsupported("a reference to a later group")
	}
	p.refers = max(p.refers, number)
	return &node{kind: reference, text: fmt.Sprintf(`(?:\%d)`, number), caseless: p.caseless}
}

// literal reads a character, whose bytes may be written as escapes.
func (p *parser) literal() *node {
	char := []byte{p.byte()}
	for !utf8.FullRune(char) && p.rest != "" {
		char = append(char, p.byte())
	}
	if !utf8.Valid(char) {
		p.unsupported("a byte that is part of a character")
	}
	return &node{kind: literal, text: string(char), caseless: p.caseless}
}

func (p *parser) group() *node {
	const deepest = 250 // as in PCRE2
	n, outer := &node{kind: group, text: "("}, p.modes
	if m := p.takeMatch(`\?(?:[=!>]|<[=!])`); m != nil {
		n.text += m[0]
	} else if m = p.takeMatch(`\?([imsx]*)(?:-([imsx]*))?([:)])`); m != nil {
		for letter, mode := range map[string]*bool{"i": &p.caseless, "m": &p.multiline, "s": &p.dotAll, "x": &p.extended} {
			*mode = (*mode || strings.Contains(m[1], letter)) && !strings.Contains(m[2], letter)
		}
		n.text = "(?:"
		if strings.Count(m[1], "x") > 1 {
			p.unsupported("(?xx)")
		} else if m[3] == ")" {
			return nil
		}
	} else if m = p.takeMatch(`\?P=(\w+)\)`); m != nil {
		return p.reference("", m[1])
	} else if m = p.takeMatch(`\?(?:P?<([A-Za-z_]\w*)>|'([A-Za-z_]\w*)')`); m != nil {
		if slices.Contains(p.names, m[1]+m[2]) {
			p.broken("two groups have one name")
		}
		p.names = append(p.names, m[1]+m[2])
	} else if m = p.takeMatch(`[?*].?`); m != nil {
		p.unsupported(strconv.Quote("(" + m[0]))
	} else {
		p.names = append(p.names, "")
	}
	p.depth++
	if p.depth > deepest {
		p.broken("its groups are nested too deeply")
	}
	n.branches = p.branches()
	if !p.take(")") {
		p.broken("a ( has no )")
	}
	p.modes, p.depth = outer, p.depth-1
	return n
}
