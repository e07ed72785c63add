package lemmyautomod

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"fedigate/internal/match"
)

// Notes on how a translated pattern differs from the original.
const (
	caseLoss = "PCRE ignored the case of ASCII letters only, so the others stand in (?-i:…); " +
		"take that away to ignore theirs too"
	lengthLoss    = "PCRE counted bytes, so a . or a like class amid the pattern is respelt, and beyond ASCII may match less"
	byteClassLoss = "PCRE took a class or a count for one of bytes, not of characters; only what it was sure to match is kept"
	boundaryLoss  = `PCRE's \b knows only ASCII words, so it is spelt out; ` +
		`the gate's own \b would also work beside other letters`
)

var errMatchesEverything = errors.New("it matches every text, so it would hit everyone")

// translation rewrites a PCRE pattern for the gate, which reads characters where PCRE read
// bytes. Where the two cannot agree, the result matches less than the original, never more.
type translation struct {
	// caseless is the case mode of the whole pattern. A part in the other mode needs a flag group.
	caseless         bool
	hasBackreference bool
	hasAtomicGroup   bool
	// losses holds the notes on differences.
	losses []string
	err    error
}

// position describes where a node is in a pattern.
type position struct {
	// first and last are true if a match may begin or end with the node. PCRE could then
	// begin or end in the middle of a character.
	first, last bool
	// negated is true where a node that matches less makes the pattern match more.
	negated bool
	// mustBeExact is true where any difference may make the pattern match more.
	mustBeExact  bool
	inLookbehind bool
}

// translate returns the gate's form of a stored pattern, and notes on how the two differ.
func translate(stored string, caseless bool) (pattern string, losses []string, err error) {
	const maxBytes = 64 << 10 // PCRE's own limit is on the compiled form
	if len(stored) > maxBytes {
		return "", nil, fmt.Errorf("it is longer than %d bytes; make a list of it", maxBytes)
	}

	branches, hasBackreference, err := parsePCRE(stored, caseless)
	if err != nil {
		return "", nil, err
	}

	t := translation{caseless: caseless, hasBackreference: hasBackreference}
	pattern = t.branches(branches, position{first: true, last: true})
	if t.err != nil {
		return "", nil, t.err
	}
	if pattern == "" {
		return "", nil, errMatchesEverything
	}

	if t.hasAtomicGroup { // a lookahead selects the engine that has atomic groups
		pattern = "(?=)" + pattern
	}
	if !caseless {
		pattern = "(?-i)" + pattern
	}

	compiled, err := match.Regex(pattern)
	if err != nil {
		return "", nil, err
	}
	if compiled.MatchesAll() {
		return "", nil, errMatchesEverything
	}

	// The gate reads a missing field as an empty text, but LemmyAutomod never matched a missing field.
	if _, found, _ := compiled.Find(match.NewText("")); found {
		pattern = `(?:` + pattern + `)(?<!^$)`
		_, err = match.Regex(pattern)
	}
	return pattern, t.losses, err
}

func (t *translation) noteLoss(what string) {
	if !slices.Contains(t.losses, what) {
		t.losses = append(t.losses, what)
	}
}

func (t *translation) refuse(why string) { t.err = cmp.Or(t.err, errors.New(why)) }

// narrow notes that a node now matches less. It refuses the pattern if that could make it match more.
func (t *translation) narrow(at position, what string) {
	t.noteLoss(what)
	if at.negated || at.mustBeExact {
		t.refuse("PCRE read it byte by byte, and read by characters it could match more; rewrite it by hand")
	}
}

func (t *translation) branches(branches [][]*node, at position) string {
	translated := make([]string, len(branches))
	for i, nodes := range branches {
		translated[i] = t.sequence(nodes, at)
	}
	return strings.Join(translated, "|")
}

// sequence translates nodes that follow each other. It wraps each run of nodes that need the
// other case mode in one flag group.
func (t *translation) sequence(nodes []*node, at position) string {
	var b strings.Builder
	openFlagGroup := "(?i:"
	if t.caseless {
		openFlagGroup = "(?-i:"
	}

	inFlagGroup := false
	for i, n := range nodes {
		here := at
		here.first = at.first && i == 0
		here.last = at.last && i == len(nodes)-1
		text, needsOtherCase := "", false
		if n.kind == boundaryNode {
			besideWord := hasWordEdge(nodes[:i], atEnd) || hasWordEdge(nodes[i+1:], atStart)
			text = t.boundary(n, here, besideWord)
		} else {
			text, needsOtherCase = t.node(n, here)
		}
		if needsOtherCase && !inFlagGroup {
			b.WriteString(openFlagGroup)
		} else if inFlagGroup && !needsOtherCase {
			b.WriteString(")")
		}
		inFlagGroup = needsOtherCase
		b.WriteString(text)
	}

	if inFlagGroup {
		b.WriteString(")")
	}
	return b.String()
}

// node returns the translation of a node, and whether it needs the other case mode.
func (t *translation) node(n *node, at position) (text string, needsOtherCase bool) {
	if at.inLookbehind && (n.minCount != n.maxCount || n.kind == referenceNode) {
		t.refuse("not every version of PCRE takes a lookbehind of varying length; rewrite it by hand")
	}
	switch n.kind {
	case literalNode:
		return t.literal(n, at)
	case classNode:
		return t.class(n, at)
	case groupNode:
		return t.group(n, at), false
	case referenceNode:
		return n.text + formatQuantifier(n.minCount, n.maxCount, n.lazy), n.caseless != t.caseless
	default:
		if n.text == `\n?$` && (!at.last || at.inLookbehind || at.mustBeExact) {
			return `(?=\n?$)`, false
		}
		return n.text, false
	}
}

// formatQuantifier returns the shortest way to write a repeat count.
func formatQuantifier(minCount, maxCount int, lazy bool) string {
	var text string
	switch {
	case minCount == 1 && maxCount == 1:
		text = ""
	case minCount == maxCount:
		text = fmt.Sprintf("{%d}", minCount)
	case minCount == 0 && maxCount == 1:
		text = "?"
	case minCount == 0 && maxCount == unbounded:
		text = "*"
	case minCount == 1 && maxCount == unbounded:
		text = "+"
	case maxCount == unbounded:
		text = fmt.Sprintf("{%d,}", minCount)
	default:
		text = fmt.Sprintf("{%d,%d}", minCount, maxCount)
	}

	if lazy && minCount != maxCount {
		return text + "?"
	}
	return text
}

func (t *translation) literal(n *node, at position) (text string, needsOtherCase bool) {
	r, size := utf8.DecodeRuneInString(n.text)
	text = escapeRune(r, `\.+*?()|[]{}^$`)
	hasCase := unicode.SimpleFold(r) != r
	if size == 1 {
		return text + formatQuantifier(n.minCount, n.maxCount, n.lazy), hasCase && n.caseless != t.caseless
	}
	if n.minCount > 1 || n.maxCount == 0 {
		t.refuse(fmt.Sprintf("PCRE repeated only the last byte of %q, so it did not match what it says; "+
			"rewrite it by hand", r))
	} else if n.minCount != n.maxCount {
		t.narrow(at, byteClassLoss)
	}

	if hasCase && t.caseless {
		t.noteLoss(caseLoss)
	}
	return text, hasCase && t.caseless
}

func (t *translation) group(n *node, at position) string {
	switch n.text {
	case "(?=", "(?!":
		at.first = false
		at.last = true
		at.inLookbehind = false
	case "(?<=", "(?<!":
		at.first = true
		at.last = false
		at.inLookbehind = true
	case "(?>":
		t.hasAtomicGroup = true
		at.mustBeExact = true
	}

	mayBeReferenced := n.text == "(" && t.hasBackreference
	if n.maxCount != 1 || n.text == "(?>" || mayBeReferenced {
		at.first, at.last = false, false
	}
	if strings.HasSuffix(n.text, "!") {
		at.negated = !at.negated
	}
	return n.text + t.branches(n.branches, at) + ")" + formatQuantifier(n.minCount, n.maxCount, n.lazy)
}

func (t *translation) class(n *node, at position) (text string, needsOtherCase bool) {
	c, quantifier := n.class, formatQuantifier(n.minCount, n.maxCount, n.lazy)
	caseless := t.caseless && c.has == c.withBothCases().has
	needsOtherCase = caseless != t.caseless
	some, all := c.hasHighBytes()

	// At the edge of a match, or with no upper count, it does not matter how many bytes a character has.
	anyWidth := at.first || at.last || n.maxCount == unbounded
	if all {
		return t.wideClass(n, at, anyWidth, caseless), needsOtherCase
	}

	members := c.members(caseless)
	if some {
		t.narrow(at, byteClassLoss)
		if anyWidth && len(c.chars) > 0 {
			members, needsOtherCase = c.members(false), t.caseless
			for _, r := range c.chars {
				members += escapeRune(r, "")
			}
		}
	}

	switch members {
	case "":
		t.refuse("PCRE took its class for one of bytes, not of characters, so it did not match what it says; " +
			"rewrite it by hand")
	case "0-9":
		return `\d` + quantifier, needsOtherCase
	}
	return "[" + members + "]" + quantifier, needsOtherCase
}

// wideClass translates a class that matches every byte of a non-ASCII character, such as "." or \W.
func (t *translation) wideClass(n *node, at position, anyWidth, caseless bool) string {
	excluded := n.class.inverse().members(caseless)
	whole := "[^" + excluded + "]" // the class, read by characters
	switch excluded {
	case "":
		whole = "(?s:.)"
	case `\n`:
		whole = "."
	}

	if at.negated && n.minCount > 0 { // two classes in a row could share one character's bytes
		anyWidth = at.first || at.last
	}
	switch {
	case anyWidth && n.minCount <= 1, n.maxCount == 0:
		return whole + formatQuantifier(n.minCount, n.maxCount, n.lazy)
	case at.negated && !at.mustBeExact:
		t.noteLoss(lengthLoss)
		if anyWidth {
			return whole + formatQuantifier((n.minCount+utf8.UTFMax-1)/utf8.UTFMax, n.maxCount, n.lazy)
		}
		return whole + formatQuantifier(0, n.maxCount, n.lazy)
	case at.mustBeExact:
		t.narrow(at, lengthLoss)
	case anyWidth:
		return whole + formatQuantifier(n.minCount, n.maxCount, n.lazy)
	}

	// Match the full count of ASCII characters, or so few of any kind that their bytes surely fit the count.
	t.noteLoss(lengthLoss)
	isPlainMember := func(r rune) bool { return n.class.has[r] && (unicode.IsPrint(r) || r == '\t' || r == '\n') }
	plain := classOf(isPlainMember).members(caseless)
	var alternatives []string
	if plain != "" {
		alternatives = append(alternatives, "["+plain+"]"+formatQuantifier(n.minCount, n.maxCount, n.lazy))
	}

	if few := n.maxCount / utf8.UTFMax; few >= max(n.minCount, 1) {
		alternatives = append(alternatives, whole+formatQuantifier(n.minCount, few, n.lazy))
	}
	switch len(alternatives) {
	case 0:
		t.refuse("PCRE counted its bytes, not characters, so it did not match what it says; rewrite it by hand")
	case 2:
		return "(?:" + alternatives[0] + "|" + alternatives[1] + ")"
	}
	return strings.Join(alternatives, "")
}

// boundary translates \b or \B. Beside an ASCII word character it keeps \b, because there the
// gate's \b never matches more than PCRE's. Elsewhere it writes out PCRE's meaning.
func (t *translation) boundary(n *node, at position, besideWord bool) string {
	const word = `[0-9A-Za-z_]`
	const edge = `(?<=` + word + `)(?!` + word + `)|(?<!` + word + `)(?=` + word + `)`
	if n.text == `\b` && besideWord && !at.negated && !at.mustBeExact {
		return n.text
	}
	t.noteLoss(boundaryLoss)
	if n.text == `\B` {
		return `(?!` + edge + `)`
	}
	return `(?:` + edge + `)`
}

// side is one end of a sequence of nodes.
type side uint8

const (
	atStart side = iota
	atEnd
)

// hasWordEdge reports whether a sequence always has an ASCII word character at the given side.
func hasWordEdge(nodes []*node, edge side) bool {
	if len(nodes) == 0 {
		return false
	}
	n, rest := nodes[len(nodes)-1], nodes[:len(nodes)-1]
	if edge == atStart {
		n, rest = nodes[0], nodes[1:]
	}

	sure := false
	switch {
	case n.kind == literalNode:
		sure = isWordByte(n.text[0])
	case n.kind == classNode:
		sure = n.class.has == classOf(func(r rune) bool { return n.class.has[r] && isWordByte(byte(r)) }).has
	case n.kind == groupNode && !n.isLookaround():
		sure = !slices.ContainsFunc(n.branches, func(branch []*node) bool { return !hasWordEdge(branch, edge) })
	}
	return sure && (n.minCount > 0 || hasWordEdge(rest, edge))
}
