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
	literalNode nodeKind = iota
	classNode
	groupNode
	anchorNode
	boundaryNode
	referenceNode
)

const unbounded = -1

// node is a part of a PCRE pattern, with its quantifier.
type node struct {
	kind nodeKind
	// text is a literal's character, a group's opening such as "(?:", or the translation of any other node.
	text     string
	caseless bool
	class    *byteClass
	branches [][]*node

	minCount, maxCount int
	lazy               bool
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
	// groupNames has an entry for each capturing group.
	groupNames []string
	// highestReference is the highest group number that a backreference uses.
	highestReference int
	depth            int
	err              error
}

var errInvalidPCRE = errors.New("PCRE cannot compile it, so it never matched")

func (p *parser) fail(err error) {
	if p.err == nil {
		p.err = err
	}
	p.rest, p.quoting = "", false
}

// failInvalid stops at something that PCRE itself rejects.
func (p *parser) failInvalid(why string) { p.fail(fmt.Errorf("%w: %s", errInvalidPCRE, why)) }

// failUnsupported stops at something that PCRE accepts, but that cannot be translated.
func (p *parser) failUnsupported(what string) {
	p.fail(fmt.Errorf("the gate has no sure equivalent of %s; rewrite it by hand", what))
}

func (p *parser) take(prefix string) (found bool) {
	p.rest, found = strings.CutPrefix(p.rest, prefix)
	return found
}

// takeMatch consumes a match of expr at the start of the input, and returns its submatches or nil.
func (p *parser) takeMatch(expr string) []string {
	m := regexp.MustCompile(`^(?:` + expr + `)`).FindStringSubmatch(p.rest)
	if m != nil {
		p.rest = p.rest[len(m[0]):]
	}
	return m
}

// parsePCRE reads a stored pattern as LemmyAutomod hands it to PHP: between "@" signs,
// with a backslash before each "@" of its own.
func parsePCRE(stored string, caseless bool) (branches [][]*node, hasBackreference bool, err error) {
	p := &parser{rest: strings.ReplaceAll(stored, "@", `\@`), modes: modes{caseless: caseless}}
	unescaped := regexp.MustCompile(`(?s)\\.`).ReplaceAllString(p.rest, "")
	if strings.HasSuffix(unescaped, `\`) {
		p.failInvalid(`it ends in \`)
	} else if strings.Contains(unescaped, "@") {
		p.failInvalid(`LemmyAutomod puts its own \ before each @, so write @ without one`)
	}
	branches = p.parseBranches()
	if p.rest != "" {
		p.failInvalid("a ) has no (")
	} else if p.highestReference > len(p.groupNames) {
		p.failInvalid("it refers to a group that is not there")
	}
	return branches, p.highestReference > 0, p.err
}

func (p *parser) parseBranches() [][]*node {
	all := [][]*node{nil}
	for p.skipIgnored(); p.rest != "" && (p.quoting || p.rest[0] != ')'); p.skipIgnored() {
		if !p.quoting && p.take("|") {
			all = append(all, nil)
		} else if n := p.parseAtom(); n != nil {
			all[len(all)-1] = append(all[len(all)-1], p.applyQuantifier(n))
		}
	}
	return all
}

// skipIgnored consumes the parts that match nothing: \Q, \E, comments, and spaces in extended mode.
func (p *parser) skipIgnored() {
	for p.rest != "" {
		switch {
		case p.take(`\E`):
			p.quoting = false
		case p.quoting:
			return
		case p.take(`\Q`):
			p.quoting = true
		case strings.HasPrefix(p.rest, "(?#") && p.takeMatch(`[^)]*\)`) != nil: // a comment was consumed
		case p.extended && p.takeMatch(`[\s\v]+|#.*`) != nil: // spaces or a comment were consumed
		default:
			return
		}
	}
}

// parseQuantifier reads a quantifier such as "*" or "{2,5}", if one is next.
func (p *parser) parseQuantifier() (minCount, maxCount int, found bool) {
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
				p.failUnsupported("a count that PCRE's versions read differently")
			}
			break
		}
		minCount, _ = strconv.Atoi(m[1]) // the regex has checked the digits
		maxCount, _ = strconv.Atoi(m[3])
		switch {
		case m[2] == "":
			maxCount = minCount
		case m[3] == "":
			maxCount = unbounded
		case maxCount < minCount:
			p.failInvalid("a count goes from high to low")
		}
		return minCount, maxCount, true
	}
	return 1, 1, false
}

// applyQuantifier reads the quantifier after n. A possessive one, such as "++", becomes an atomic group.
func (p *parser) applyQuantifier(n *node) *node {
	p.skipIgnored()
	var found bool
	n.minCount, n.maxCount, found = p.parseQuantifier()
	if !found {
		return n
	}
	if n.kind == anchorNode || n.kind == boundaryNode || n.isLookaround() {
		p.failUnsupported("a count on what takes no room")
	}

	p.skipIgnored()
	if !p.quoting && p.take("+") {
		return &node{kind: groupNode, text: "(?>", branches: [][]*node{{n}}, minCount: 1, maxCount: 1}
	}
	n.lazy = !p.quoting && p.take("?")
	return n
}

func (n *node) isLookaround() bool {
	return n.kind == groupNode && slices.Contains([]string{"(?=", "(?!", "(?<=", "(?<!"}, n.text)
}

// parseAtom reads one node without its quantifier. It returns nil for a group that only sets flags.
func (p *parser) parseAtom() *node {
	if _, _, found := p.parseQuantifier(); found {
		p.failInvalid("a count follows nothing")
	}
	switch {
	case p.rest == "":
		return nil
	case p.quoting:
	case p.take("("):
		return p.parseGroup()
	case p.take("["):
		return &node{kind: classNode, class: p.parseClass(), caseless: p.caseless}
	case p.take("."):
		return &node{kind: classNode, class: dotClass(p.dotAll)}
	case p.multiline && (p.rest[0] == '^' || p.rest[0] == '$'):
		return &node{kind: anchorNode, text: "(?m:" + p.takeMatch(`.`)[0] + ")"}
	case p.take("^"), p.take(`\A`):
		return &node{kind: anchorNode, text: "^"}
	case p.take("$"), p.take(`\Z`):
		return &node{kind: anchorNode, text: `\n?$`}
	case p.take(`\z`):
		return &node{kind: anchorNode, text: "$"}
	case p.rest[0] == '\\':
		if n := p.parseEscape(); n != nil {
			return n
		}
	}
	return p.parseLiteral()
}

// parseEscape reads a boundary, a backreference or a class. It returns nil for an escaped byte.
func (p *parser) parseEscape() *node {
	if m := p.takeMatch(`\\[bB]`); m != nil {
		return &node{kind: boundaryNode, text: m[0]}
	}
	if m := p.takeMatch(`\\(?:([1-9])\b|g\{([1-9])\}|k[<{'](\w+)[>}'])|\\([1-9])[A-Za-z_]`); m != nil {
		if m[4] != "" {
			p.rest = m[0][2:] + p.rest // give back the letter after the digit
		}
		return p.newReference(m[1]+m[2]+m[4], m[3])
	}
	if c := p.parseShorthand(); c != nil {
		return &node{kind: classNode, class: c}
	}
	return nil
}

func (p *parser) newReference(digit, name string) *node {
	number := slices.Index(p.groupNames, name) + 1
	if digit != "" {
		number = int(digit[0] - '0')
	} else if number < 1 || number > 9 {
		p.failUnsupported("a reference to a later group")
	}
	p.highestReference = max(p.highestReference, number)
	return &node{kind: referenceNode, text: fmt.Sprintf(`(?:\%d)`, number), caseless: p.caseless}
}

// parseLiteral reads one character, whose bytes may be written as escapes.
func (p *parser) parseLiteral() *node {
	char := []byte{p.parseByte()}
	for !utf8.FullRune(char) && p.rest != "" {
		char = append(char, p.parseByte())
	}
	if !utf8.Valid(char) {
		p.failUnsupported("a byte that is part of a character")
	}
	return &node{kind: literalNode, text: string(char), caseless: p.caseless}
}

// parseGroup reads a group, after its "(". It returns nil for a group that only sets flags, such as (?i).
func (p *parser) parseGroup() *node {
	const maxDepth = 250 // as in PCRE2
	if m := p.takeMatch(`\?P=(\w+)\)`); m != nil {
		return p.newReference("", m[1])
	}

	outerModes := p.modes
	opening, hasBody := p.parseGroupOpening()
	if !hasBody {
		return nil
	}

	p.depth++
	if p.depth > maxDepth {
		p.failInvalid("its groups are nested too deeply")
	}

	n := &node{kind: groupNode, text: opening, branches: p.parseBranches()}
	if !p.take(")") {
		p.failInvalid("a ( has no )")
	}

	p.depth--
	p.modes = outerModes
	return n
}

// parseGroupOpening reads the characters that say what kind of group follows, and returns the
// opening to use in the translation.
func (p *parser) parseGroupOpening() (opening string, hasBody bool) {
	// A lookaround or an atomic group.
	if m := p.takeMatch(`\?(?:[=!>]|<[=!])`); m != nil {
		return "(" + m[0], true
	}

	// Flags, for the group's body or for the rest of the enclosing group.
	if m := p.takeMatch(`\?([imsx]*)(?:-([imsx]*))?([:)])`); m != nil {
		enabled, disabled := m[1], m[2]
		for letter, mode := range map[string]*bool{"i": &p.caseless, "m": &p.multiline, "s": &p.dotAll, "x": &p.extended} {
			*mode = (*mode || strings.Contains(enabled, letter)) && !strings.Contains(disabled, letter)
		}
		if strings.Count(enabled, "x") > 1 {
			p.failUnsupported("(?xx)")
		}
		return "(?:", m[3] == ":"
	}

	// A named capturing group.
	if m := p.takeMatch(`\?(?:P?<([A-Za-z_]\w*)>|'([A-Za-z_]\w*)')`); m != nil {
		name := m[1] + m[2]
		if slices.Contains(p.groupNames, name) {
			p.failInvalid("two groups have one name")
		}
		p.groupNames = append(p.groupNames, name)
		return "(", true
	}

	if m := p.takeMatch(`[?*].?`); m != nil {
		p.failUnsupported(strconv.Quote("(" + m[0]))
		return "", false
	}
	p.groupNames = append(p.groupNames, "")
	return "(", true
}
