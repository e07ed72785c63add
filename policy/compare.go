package policy

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"fedigate/internal/base/span"
	"fedigate/internal/base/tomldoc"
)

// orderings is a set of the ways in which a value can compare with a limit.
type orderings uint8

const (
	below orderings = 1 << iota
	equal
	above
)

// bound is one side of a comparison, such as ">= 5".
type bound[T any] struct {
	orderings orderings
	limit     T
}

// comparison holds when all of its bounds do: one, or two for a range.
type comparison[T any] []bound[T]

// holds reports whether a value satisfies c. order compares that value with a limit, as cmp.Compare does.
func (c comparison[T]) holds(order func(limit T) int) bool {
	for _, b := range c {
		if b.orderings&orderingOf(order(b.limit)) == 0 {
			return false
		}
	}
	return true
}

// orderingOf converts the result of a compare function.
func orderingOf(sign int) orderings {
	switch {
	case sign < 0:
		return below
	case sign > 0:
		return above
	default:
		return equal
	}
}

// scale says how the limits of one kind are read and ordered.
type scale[T any] struct {
	parse   func(string) (T, error)
	compare func(a, b T) int
	// dash separates the two ends of a range.
	dash string
	// upperEnd says whether a range includes its upper end (below|equal) or not (below).
	upperEnd orderings
}

// read reads ">= 5", "4y - 18y" or a bare value, which is equality.
func (sc scale[T]) read(n *tomldoc.Node) comparison[T] {
	if n.Kind != tomldoc.Number && !n.Is(tomldoc.String) {
		return nil
	}
	toASCII := strings.NewReplacer("≥", ">=", "≤", "<=", "–", "-")
	c, err := sc.parseComparison(toASCII.Replace(strings.TrimSpace(n.Value)))
	if err != nil {
		n.Errorf("%v", err)
	}
	return c
}

func (sc scale[T]) parseComparison(text string) (comparison[T], error) {
	rest := strings.TrimLeft(text, "<>=!")
	operator := text[:len(text)-len(rest)]
	low, high, hasDash := strings.Cut(rest, sc.dash)
	if hasDash && operator == "" && low != "" {
		return sc.parseRange(low, high)
	}
	accepted, ok := map[string]orderings{
		"": equal, "=": equal, "==": equal, "!=": below | above,
		"<": below, "<=": below | equal, ">": above, ">=": above | equal,
	}[operator]
	if !ok {
		return nil, fmt.Errorf("%q is no comparison; choose from <, <=, >, >=, = and !=", operator)
	}
	limit, err := sc.parse(strings.TrimSpace(rest))
	if err != nil {
		return nil, err
	}
	return comparison[T]{{accepted, limit}}, nil
}

func (sc scale[T]) parseRange(lowText, highText string) (comparison[T], error) {
	low, err := sc.parse(strings.TrimSpace(lowText))
	if err != nil {
		return nil, err
	}
	high, err := sc.parse(strings.TrimSpace(highText))
	if err != nil {
		return nil, err
	}
	order := sc.compare(low, high)
	if order > 0 || order == 0 && sc.upperEnd&equal == 0 {
		return nil, errors.New("the range is empty: write the lower end first")
	}
	return comparison[T]{{above | equal, low}, {sc.upperEnd, high}}, nil
}

// numberTest compares a number or a share. A nil numberTest holds for every number.
type numberTest comparison[float64]

func parseNumber(text string) (float64, error) {
	f, err := strconv.ParseFloat(strings.ReplaceAll(text, "_", ""), 64)
	if err != nil || math.IsNaN(f) || math.IsInf(f, 0) {
		return 0, fmt.Errorf(`%q is not a number; write a comparison such as ">= 5"`, text)
	}
	return f, nil
}

func parseShare(text string) (float64, error) {
	digits, ok := strings.CutSuffix(text, "%")
	f, err := parseNumber(strings.TrimSpace(digits))
	if !ok || err != nil || f < 0 || f > 100 {
		return 0, fmt.Errorf(`%q is not a share; write a comparison such as "> 20%%"`, text)
	}
	return f, nil
}

func readNumber(n *tomldoc.Node, parse func(string) (float64, error)) numberTest {
	numbers := scale[float64]{parse: parse, compare: cmp.Compare[float64], dash: "-", upperEnd: below | equal}
	return numberTest(numbers.read(n))
}

func compileNumber(_ *compiler, n *tomldoc.Node) matcher { return readNumber(n, parseNumber) }

func (t numberTest) holds(f float64) bool {
	return comparison[float64](t).holds(func(limit float64) int { return cmp.Compare(f, limit) })
}

// highest returns the largest limit, or 0.
func (t numberTest) highest() float64 {
	if len(t) == 0 {
		return 0
	}
	return t[len(t)-1].limit
}

func (t numberTest) match(e *evaluation, v *value) finding {
	f := finding{truth: truthOf(t.holds(v.number))}
	if e.keepsEvidence() {
		f.seen = strconv.FormatFloat(v.number, 'f', -1, 64)
	}
	return f
}

// shareTest compares a value that is in percent.
type shareTest struct{ numberTest }

func compileShare(_ *compiler, n *tomldoc.Node) matcher { return shareTest{readNumber(n, parseShare)} }

func (t shareTest) match(e *evaluation, v *value) finding {
	f := t.numberTest.match(e, v)
	if e.keepsEvidence() {
		f.seen += "%"
	}
	return f
}

// durationTest compares the time since a moment. A range leaves out its upper
// end, so "4y - 18y" ends on the eighteenth birthday.
type durationTest struct {
	bounds comparison[span.Span]
	// isAge is set for a person's age, which cannot start in the future.
	isAge bool
}

func readDuration(n *tomldoc.Node, parse func(string) (span.Span, error)) comparison[span.Span] {
	order := func(a, b span.Span) int { return cmp.Compare(a.Duration(), b.Duration()) }
	bounds := scale[span.Span]{parse: parse, compare: order, dash: "-", upperEnd: below}.read(n)
	if len(bounds) == 1 && bounds[0].orderings == equal {
		n.Errorf(`a duration is never exactly %s; write "< %s", ">= %[2]s" or a range`, n, strings.TrimLeft(n.Value, "= "))
	}
	return bounds
}

func compileDuration(_ *compiler, n *tomldoc.Node) matcher {
	return durationTest{bounds: readDuration(n, span.Parse)}
}

func compileAge(_ *compiler, n *tomldoc.Node) matcher {
	return durationTest{isAge: true, bounds: readDuration(n, func(text string) (span.Span, error) {
		s, err := span.Parse(text)
		// ModShark writes months as "m".
		if err == nil && s.Duration()%(6*time.Hour) != 0 {
			err = fmt.Errorf(`%q is too fine for an age: "m" is minutes, and months are "mo"`, text)
		}
		return s, err
	})}
}

func (t durationTest) match(e *evaluation, v *value) finding {
	if t.isAge && v.since.After(e.now) {
		return finding{truth: isUnknown, note: "the birthday is in the future"}
	}
	longest := t.bounds[len(t.bounds)-1].limit
	if !v.recordsSince.IsZero() && longest.After(v.recordsSince).After(e.now) {
		return finding{truth: isUnknown, note: "the gate itself has not run that long"}
	}

	holds := t.bounds.holds(func(limit span.Span) int { return e.now.Compare(limit.After(v.since)) })
	f := finding{truth: truthOf(holds)}
	if e.keepsEvidence() {
		f.seen = span.Format(e.now.Sub(v.since))
	}
	return f
}

type flagTest bool

func compileFlag(_ *compiler, n *tomldoc.Node) matcher { return flagTest(n.Flag()) }

func (t flagTest) match(_ *evaluation, v *value) finding {
	return finding{truth: truthOf(v.flag == bool(t)), seen: strconv.FormatBool(v.flag)}
}
