package match

import (
	"errors"
	"fmt"
	"regexp"
	"regexp/syntax"
	"slices"
	"strconv"
	"strings"
	"sync"
	"unicode/utf8"

	"github.com/dlclark/regexp2/v2"
	"golang.org/x/text/unicode/norm"
)

const (
	maxRegex    = 256 << 10 // bytes
	syntaxFlags = syntax.Perl | syntax.FoldCase
	// maxDirect is the most literals that are searched for one by one.
	maxDirect = 16
)

// finder returns the bounds of the leftmost match, or nil.
type finder func(s string) []int

type regex struct {
	expr       string
	needs      []literals // a match holds one literal of each set; the most selective is first
	matchesAll bool

	backtracker *regexp2.Regexp
	// Without a backtracker, the programs for ASCII and for other text. They are
	// compiled when first needed, which for most patterns is never.
	ascii, unicode func() (finder, error)
}

// Regex returns a pattern that matches where expr does.
func Regex(expr string) (*Pattern, error) {
	switch {
	case expr == "":
		return nil, errors.New("the pattern is empty")
	case len(expr) > maxRegex:
		return nil, fmt.Errorf("pattern %s is longer than %d bytes; use a list", quote(expr), maxRegex)
	case !utf8.ValidString(expr):
		return nil, fmt.Errorf("pattern %s is not UTF-8", quote(expr))
	}
	// Folded text is composed, so an accent typed as two characters must be too.
	re, src := &regex{expr: expr}, lex(norm.NFC.String(expr))
	prepare := re.prepareLinear
	if src.needsBacktracking() {
		prepare = re.prepareBacktracking
	}
	if err := prepare(src); err != nil {
		return nil, fmt.Errorf("pattern %s: %w", quote(expr), err)
	}
	return &Pattern{regex: re}, nil
}

// prepareLinear sets re up for the engines that take linear time.
func (re *regex) prepareLinear(src tokens) error {
	plain := src.forRegexp()
	tree, err := syntax.Parse(plain, syntaxFlags)
	if err != nil {
		return syntaxError(err)
	}
	re.matchesAll = matchesAll(tree)
	re.ascii = sync.OnceValues(func() (finder, error) { return compile(plain, false) })
	re.unicode = re.ascii
	boundaries := src.has(`\b`, `\B`)
	if boundaries || src.has(`\w`, `\W`) {
		wide := src.withUnicodeWords()
		re.unicode = sync.OnceValues(func() (finder, error) { return compile(wide, boundaries) })
		if src.narrowsWords() {
			tree, err = syntax.Parse(wide, syntaxFlags)
			if err != nil {
				return syntaxError(err)
			}
		}
	}
	re.needs = requiredLiterals(tree)
	return nil
}

func compile(expr string, boundaries bool) (finder, error) {
	if boundaries {
		return compilePikeVM(expr)
	}
	re, err := regexp.Compile("(?i)" + expr)
	if err != nil {
		return nil, syntaxError(err)
	}
	return re.FindStringIndex, nil
}

// prepareBacktracking sets re up for regexp2, which has lookaround and backreferences.
func (re *regex) prepareBacktracking(src tokens) error {
	var err error
	re.backtracker, err = regexp2.Compile(src.forBacktracker(), regexp2.IgnoreCase|regexp2.RE2)
	if err != nil {
		// Its message ends with the rewritten pattern, which the user never saw.
		cause, _, _ := strings.Cut(strings.TrimPrefix(err.Error(), "error parsing regexp: "), " in `")
		return errors.New(cause)
	}
	re.backtracker.MatchTimeout = timeLimit
	if !src.isPortable() {
		return nil
	}
	if tree, err := syntax.Parse(src.forLiterals(), syntaxFlags); err == nil {
		re.needs = requiredLiterals(tree)
	}
	if tree, err := syntax.Parse(src.forMatchesAll(), syntaxFlags); err == nil {
		re.matchesAll = matchesAll(tree)
	}
	return nil
}

func (re *regex) find(t *Text) (Match, bool, error) {
	for v := range t.views {
		if !re.hasRequiredLiterals(v) {
			continue
		}
		at, err := re.run(v)
		if err != nil {
			return Match{}, false, fmt.Errorf("pattern %s: %w", quote(re.expr), err)
		}
		if at != nil {
			return t.match(v, at[0], at[1], re.expr), true, nil
		}
	}
	return Match{}, false, nil
}

// hasRequiredLiterals looks for the required literals, which is far cheaper than a regex.
func (re *regex) hasRequiredLiterals(v *view) bool {
	present := func(literal string) bool { return strings.Contains(v.caseless(), literal) }
	for _, set := range re.needs {
		if len(set) <= maxDirect && !slices.ContainsFunc(set, present) {
			return false
		}
	}
	return true
}

func (re *regex) run(v *view) ([]int, error) {
	if re.backtracker != nil {
		m, err := re.backtracker.FindStringMatch(v.s)
		if err != nil {
			return nil, errTimeLimit // or out of stack; its own error would quote the whole text
		}
		if m == nil {
			return nil, nil
		}
		start, length := m.ByteRange()
		return []int{start, start + length}, nil
	}
	program := re.unicode
	if v.ascii {
		program = re.ascii
	}
	find, err := program()
	if err != nil {
		return nil, err
	}
	return find(v.s), nil
}

// syntaxError describes a syntax error. It adds a hint if the usual cause is
// syntax from a shell or from another regex engine.
func syntaxError(err error) error {
	var e *syntax.Error
	if !errors.As(err, &e) {
		return err
	}
	hint := ""
	switch {
	case e.Code == syntax.ErrMissingRepeatArgument:
		hint = `; write .* for "anything", or put \ before the sign to match it`
	case e.Code == syntax.ErrInvalidRepeatOp && strings.HasSuffix(e.Expr, "+"):
		hint = `; put \ before a + to match it (possessive repeats are not supported)`
	case e.Code == syntax.ErrInvalidRepeatSize:
		hint = "; counts go from low to high, up to 1000"
	}
	return fmt.Errorf("%s: %s%s", e.Code, quote(e.Expr), hint)
}

// quote makes a user's text short and safe for a message.
func quote(s string) string {
	const maxRunes = 60
	if utf8.RuneCountInString(s) > maxRunes {
		s = string([]rune(s)[:maxRunes]) + "…"
	}
	if strconv.CanBackquote(s) && !strings.ContainsFunc(s, isUnprintable) {
		return "`" + s + "`"
	}
	return strconv.Quote(s)
}

func isUnprintable(r rune) bool { return !strconv.IsPrint(r) }

// matchesAll reports whether re matches at the start or at the end of any text.
func matchesAll(re *syntax.Regexp) bool {
	return matchesEmpty(re, syntax.OpBeginText, syntax.OpBeginLine) || matchesEmpty(re, syntax.OpEndText, syntax.OpEndLine)
}

// matchesEmpty reports whether re matches the empty string where only these anchors hold.
func matchesEmpty(re *syntax.Regexp, anchors ...syntax.Op) bool {
	empty := func(sub *syntax.Regexp) bool { return matchesEmpty(sub, anchors...) }
	switch re.Op {
	case syntax.OpEmptyMatch, syntax.OpStar, syntax.OpQuest:
		return true
	case syntax.OpRepeat:
		return re.Min == 0 || empty(re.Sub[0])
	case syntax.OpCapture, syntax.OpPlus, syntax.OpAlternate:
		return slices.ContainsFunc(re.Sub, empty)
	case syntax.OpConcat:
		return spansText(re.Sub) || !slices.ContainsFunc(re.Sub, func(sub *syntax.Regexp) bool { return !empty(sub) })
	default:
		return slices.Contains(anchors, re.Op)
	}
}

// spansText reports whether seq is (?s)^.*$ or (?m)^.*$.
func spansText(seq []*syntax.Regexp) bool {
	if len(seq) != 3 || seq[1].Op != syntax.OpStar || !matchesEmpty(seq[0], syntax.OpBeginText, syntax.OpBeginLine) {
		return false
	}
	dot, end := seq[1].Sub[0].Op, seq[2].Op
	return dot == syntax.OpAnyChar && (end == syntax.OpEndText || end == syntax.OpEndLine) ||
		dot == syntax.OpAnyCharNotNL && end == syntax.OpEndLine
}
