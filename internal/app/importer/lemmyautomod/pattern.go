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

// What a translation may have lost.
const (
	lostCase = "PCRE ignored the case of ASCII letters only, so the others stand in (?-i:…); take that away to ignore theirs too"
	lostSpan = "PCRE counted bytes, so a . or a like class amid the pattern is respelt, and beyond ASCII may match less"
	lostPart = "PCRE took a class or a count for one of bytes, not of characters; only what it was sure to match is kept"
	lostEdge = `PCRE's \b knows only ASCII words, so it is spelt out; the gate's own \b would also work beside other letters`
)

var errEverything = errors.New("it matches every text, so it would hit everyone")

// translation spells a PCRE pattern for the gate, which reads characters where PCRE read
// bytes. Where the two cannot agree it matches less than the original, never more.
type translation struct {
	// caseless is the mode that needs no flag.
	caseless, refers, atomic bool
	losses                   []string
	err                      error
}

// setting is where in a pattern a node stands.
type setting struct {
	// first and last are set if the match may begin or end with it, and so inside a character.
	first, last bool
	// negated is set where matching less makes the pattern match more, and exact
	// where it may go either way.
	negated, exact, behind bool
}

// translate returns the gate's pattern for a stored one, and what that lost.
func translate(stored string, caseless bool) (pattern string, losses []string, err error) {
	const longest = 64 << 10 // PCRE's own limit is on the compiled form
	if len(stored) > longest {
		return "", nil, fmt.Errorf("it is longer than %d bytes; make a list of it", longest)
	}
	branches, refers, err := parsePCRE(stored, caseless)
	if err != nil {
		return "", nil, err
	}
	t := translation{caseless: caseless, refers: refers}
	pattern = t.branches(branches, setting{first: true, last: true})
	if t.err != nil {
		return "", nil, t.err
	}
	if pattern == "" {
		return "", nil, errEverything
	}
	if t.atomic { // a lookahead picks the engine that has atomic groups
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
		return "", nil, errEverything
	}
	// To the gate a missing field is an empty text. LemmyAutomod passed over it.
	if _, found, _ := compiled.Find(match.NewText("")); found {
		pattern = `(?:` + pattern + `)(?<!^$)`
		_, err = match.Regex(pattern)
	}
	return pattern, t.losses, err
}

func (t *translation) lose(what string) {
	if !slices.Contains(t.losses, what) {
		t.losses = append(t.losses, what)
	}
}

func (t *translation) refuse(why string) { t.err = cmp.Or(t.err, errors.New(why)) }

// narrow notes that a node matches less than it did.
func (t *translation) narrow(at setting, what string) {
	t.lose(what)
	if at.negated || at.exact {
		t.refuse("PCRE read it byte by byte, and read by characters it could match more; rewrite it by hand")
	}
}

func (t *translation) branches(branches [][]*node, at setting) string {
	spelt := make([]string, len(branches))
	for i, nodes := range branches {
		spelt[i] = t.sequence(nodes, at)
	}
	return strings.Join(spelt, "|")
}

func (t *translation) sequence(nodes []*node, at setting) string {
	var b strings.Builder
	flagged := false
	for i, n := range nodes {
		here := at
		here.first, here.last = at.first && i == 0, at.last && i == len(nodes)-1
		text, other := "", false
		if n.kind == boundary {
			text = t.boundary(n, here, wordAt(nodes[:i], false) || wordAt(nodes[i+1:], true))
		} else {
			text, other = t.node(n, here)
		}
		if other && !flagged {
			b.WriteString(map[bool]string{true: "(?-i:", false: "(?i:"}[t.caseless])
		} else if flagged && !other {
			b.WriteString(")")
		}
		flagged = other
		b.WriteString(text)
	}
	if flagged {
		b.WriteString(")")
	}
	return b.String()
}

// node returns a spelling, and whether that needs the other mode of case.
func (t *translation) node(n *node, at setting) (text string, other bool) {
	if at.behind && (n.least != n.most || n.kind == reference) {
		t.refuse("not every version of PCRE takes a lookbehind of varying length; rewrite it by hand")
	}
	switch n.kind {
	case literal:
		return t.literal(n, at)
	case class:
		return t.class(n, at)
	case group:
		return t.group(n, at), false
	case reference:
		return n.text + count(n.least, n.most, n.lazy), n.caseless != t.caseless
	default:
		if n.text == `\n?$` && (!at.last || at.behind || at.exact) {
			return `(?=\n?$)`, false
		}
		return n.text, false
	}
}

func count(least, most int, lazy bool) string {
	text := strings.Replace(fmt.Sprintf("{%d,%d}", least, most), "-1", "", 1)
	if least == most {
		text = fmt.Sprintf("{%d}", least)
	}
	if short, ok := map[string]string{"{1}": "", "{0,1}": "?", "{0,}": "*", "{1,}": "+"}[text]; ok {
		text = short
	}
	if lazy && least != most {
		return text + "?"
	}
	return text
}

func (t *translation) literal(n *node, at setting) (text string, other bool) {
	r, size := utf8.DecodeRuneInString(n.text)
	text, cased := spell(r, `\.+*?()|[]{}^$`), unicode.SimpleFold(r) != r
	if size == 1 {
		return text + count(n.least, n.most, n.lazy), cased && n.caseless != t.caseless
	}
	if n.least > 1 || n.most == 0 {
		t.refuse(fmt.Sprintf("PCRE repeated only the last byte of %q, so it did not match what it says; rewrite it by hand", r))
	} else if n.least != n.most {
		t.narrow(at, lostPart)
	}
	if cased && t.caseless {
		t.lose(lostCase)
	}
	return text, cased && t.caseless
}

func (t *translation) group(n *node, at setting) string {
	switch n.text {
	case "(?=", "(?!":
		at.first, at.last, at.behind = false, true, false
	case "(?<=", "(?<!":
		at.first, at.last, at.behind = true, false, true
	case "(?>":
		t.atomic, at.exact = true, true
	}
	if n.most != 1 || n.text == "(?>" || n.text == "(" && t.refers {
		at.first, at.last = false, false
	}
	at.negated = at.negated != strings.HasSuffix(n.text, "!")
	return n.text + t.branches(n.branches, at) + ")" + count(n.least, n.most, n.lazy)
}

func (t *translation) class(n *node, at setting) (text string, other bool) {
	c, counted := n.class, count(n.least, n.most, n.lazy)
	caseless := t.caseless && c.has == c.withBothCases().has
	other = caseless != t.caseless
	some, all := c.beyondASCII()
	// Here it does not matter how many bytes a character has.
	loose := at.first || at.last || n.most == unbounded
	if all {
		return t.wide(n, at, loose, caseless), other
	}
	members := c.members(caseless)
	if some {
		t.narrow(at, lostPart)
		if loose && len(c.chars) > 0 {
			members, other = c.members(false), t.caseless
			for _, r := range c.chars {
				members += spell(r, "")
			}
		}
	}
	switch members {
	case "":
		t.refuse("PCRE took its class for one of bytes, not of characters, so it did not match what it says; rewrite it by hand")
	case "0-9":
		return `\d` + counted, other
	}
	return "[" + members + "]" + counted, other
}

// wide spells a class that takes any byte of a longer character, such as "." or \W.
func (t *translation) wide(n *node, at setting, loose, caseless bool) string {
	but := n.class.inverse().members(caseless)
	whole := cmp.Or(map[string]string{"": "(?s:.)", `\n`: "."}[but], "[^"+but+"]")
	if at.negated && n.least > 0 { // two classes in a row could share one character's bytes
		loose = at.first || at.last
	}
	switch {
	case loose && n.least <= 1, n.most == 0:
		return whole + count(n.least, n.most, n.lazy)
	case at.negated && !at.exact:
		t.lose(lostSpan)
		if loose {
			return whole + count((n.least+utf8.UTFMax-1)/utf8.UTFMax, n.most, n.lazy)
		}
		return whole + count(0, n.most, n.lazy)
	case at.exact:
		t.narrow(at, lostSpan)
	case loose:
		return whole + count(n.least, n.most, n.lazy)
	}
	t.lose(lostSpan)
	plain := classOf(func(r rune) bool { return n.class.has[r] && (unicode.IsPrint(r) || r == '\t' || r == '\n') }).members(caseless)
	var ways []string
	if plain != "" {
		ways = append(ways, "["+plain+"]"+count(n.least, n.most, n.lazy))
	}
	if few := n.most / utf8.UTFMax; few >= max(n.least, 1) {
		ways = append(ways, whole+count(n.least, few, n.lazy))
	}
	switch len(ways) {
	case 0:
		t.refuse("PCRE counted its bytes, not characters, so it did not match what it says; rewrite it by hand")
	case 2:
		return "(?:" + ways[0] + "|" + ways[1] + ")"
	}
	return strings.Join(ways, "")
}

// boundary keeps \b beside an ASCII word, where the gate's is never more often true than PCRE's.
func (t *translation) boundary(n *node, at setting, besideWord bool) string {
	const word = `[0-9A-Za-z_]`
	const edge = `(?<=` + word + `)(?!` + word + `)|(?<!` + word + `)(?=` + word + `)`
	if n.text == `\b` && besideWord && !at.negated && !at.exact {
		return n.text
	}
	t.lose(lostEdge)
	if n.text == `\B` {
		return `(?!` + edge + `)`
	}
	return `(?:` + edge + `)`
}

// wordAt reports whether a sequence is sure to start, or to end, with an ASCII word character.
func wordAt(nodes []*node, start bool) bool {
	if len(nodes) == 0 {
		return false
	}
	n, rest := nodes[len(nodes)-1], nodes[:len(nodes)-1]
	if start {
		n, rest = nodes[0], nodes[1:]
	}
	sure := false
	switch {
	case n.kind == literal:
		sure = isWord(n.text[0])
	case n.kind == class:
		sure = n.class.has == classOf(func(r rune) bool { return n.class.has[r] && isWord(byte(r)) }).has
	case n.kind == group && !n.looks():
		sure = !slices.ContainsFunc(n.branches, func(branch []*node) bool { return !wordAt(branch, start) })
	}
	return sure && (n.least > 0 || wordAt(rest, start))
}
