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

// relation is the set of orderings that satisfy a bound.
type relation uint8

const (
	below relation = 1 << iota
	equal
	above
)

type bound[T any] struct {
	relation relation
	limit    T
}

// comparison holds when all of its bounds do: one, or two for a range.
type comparison[T any] []bound[T]

// holds takes a function that orders the value against a limit, as cmp.Compare does.
func (c comparison[T]) holds(order func(limit T) int) bool {
	for _, b := range c {
		if b.relation&(below<<(cmp.Compare(order(b.limit), 0)+1)) == 0 {
			return false
		}
	}
	return true
}

// scale says how the limits of one kind are read and ordered.
type scale[T any] struct {
	parse   func(string) (T, error)
	compare func(a, b T) int
	// dash separates the ends of a range; top relates a value to the upper end.
	dash string
	top  relation
}

// read reads ">= 5", "4y - 18y" or a bare value, which is equality.
func (sc scale[T]) read(n *tomldoc.Node) comparison[T] {
	if n.Kind != tomldoc.Number && !n.Is(tomldoc.String) {
		return nil
	}
	c, err := sc.parseComparison(strings.NewReplacer("≥", ">=", "≤", "<=", "–", "-").Replace(strings.TrimSpace(n.Value)))
	if err != nil {
		n.Errorf("%v", err)
	}
	return c
}

func (sc scale[T]) parseComparison(text string) (comparison[T], error) {
	rest := strings.TrimLeft(text, "<>=!")
	operator := text[:len(text)-len(rest)]
	if low, high, ok := strings.Cut(rest, sc.dash); ok && operator == "" && low != "" {
		return sc.parseRange(low, high)
	}
	rel, ok := map[string]relation{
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
	return comparison[T]{{rel, limit}}, nil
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
	if order > 0 || order == 0 && sc.top&equal == 0 {
		return nil, errors.New("the range is empty: write the lower end first")
	}
	return comparison[T]{{above | equal, low}, {sc.top, high}}, nil
}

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
	return numberTest(scale[float64]{parse, cmp.Compare[float64], "-", below | equal}.read(n))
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

func (t numberTest) match(s *subject, v *value) finding {
	f := finding{truth: truthOf(t.holds(v.number))}
	if s.tracing {
		f.seen = strconv.FormatFloat(v.number, 'f', -1, 64)
	}
	return f
}

// durationTest compares the time since a moment. A range leaves out its upper
// end, so "4y - 18y" ends on the eighteenth birthday.
type durationTest struct {
	bounds comparison[span.Span]
	// lifetime is set for a person's age, which cannot start in the future.
	lifetime bool
}

func readDuration(n *tomldoc.Node, parse func(string) (span.Span, error)) comparison[span.Span] {
	order := func(a, b span.Span) int { return cmp.Compare(a.Duration(), b.Duration()) }
	bounds := scale[span.Span]{parse, order, "-", below}.read(n)
	if len(bounds) == 1 && bounds[0].relation == equal {
		n.Errorf(`a duration is never exactly %s; write "< %s", ">= %[2]s" or a range`, n, strings.TrimLeft(n.Value, "= "))
	}
	return bounds
}

func compileDuration(_ *compiler, n *tomldoc.Node) matcher {
	return durationTest{bounds: readDuration(n, span.Parse)}
}

func compileLifetime(_ *compiler, n *tomldoc.Node) matcher {
	return durationTest{lifetime: true, bounds: readDuration(n, func(text string) (span.Span, error) {
		s, err := span.Parse(text)
		// ModShark writes months as "m".
		if err == nil && s.Duration()%(6*time.Hour) != 0 {
			err = fmt.Errorf(`%q is too fine for an age: "m" is minutes, and months are "mo"`, text)
		}
		return s, err
	})}
}

func (t durationTest) match(s *subject, v *value) finding {
	if t.lifetime && v.since.After(s.now) {
		return finding{truth: isUnknown, note: "the birthday is in the future"}
	}
	if longest := t.bounds[len(t.bounds)-1].limit; !v.horizon.IsZero() && longest.After(v.horizon).After(s.now) {
		return finding{truth: isUnknown, note: "the gate itself has not run that long"}
	}
	f := finding{truth: truthOf(t.bounds.holds(func(limit span.Span) int { return s.now.Compare(limit.After(v.since)) }))}
	if s.tracing {
		f.seen = span.Format(s.now.Sub(v.since))
	}
	return f
}

type flagTest bool

func compileFlag(_ *compiler, n *tomldoc.Node) matcher { return flagTest(n.Flag()) }

func (t flagTest) match(_ *subject, v *value) finding {
	return finding{truth: truthOf(v.flag == bool(t)), seen: strconv.FormatBool(v.flag)}
}
