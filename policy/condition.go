package policy

// truth is the result of a test or of a combination of tests.
type truth uint8

const (
	isFalse truth = iota
	isTrue
	isUnknown
	// isSkipped is the result of a test whose "only" is false. It counts for nothing.
	isSkipped
)

func (t truth) String() string { return [...]string{"false", "true", "unknown", "skipped"}[t] }

func truthOf(b bool) truth {
	if b {
		return isTrue
	}
	return isFalse
}

type operator uint8

const (
	opTest operator = iota
	opAll
	opAny
	opAtLeast
	opNot
	opOnly // of[0] guards of[1]
)

// cond is a tree of tests. Named conditions are shared between trees.
type cond struct {
	op operator
	// label names this level in an explanation; a plain table has none.
	label string
	of    []*cond
	need  int // for opAtLeast
	test  *test
}

// test is one field compared with one thing.
type test struct {
	field   *field
	matcher matcher
	// written is the start of the test as the rule has it.
	written string
}

// position says where in a rule a cond is being evaluated.
type position struct {
	// sparing is set where being true helps the sender: under "unless", in a rule
	// that allows, or under "not" in one that stops.
	sparing bool
	// negated is set under "not".
	negated bool
	// path is kept only while tracing.
	path string
}

func (c *cond) eval(s *subject, at position) truth {
	if s.tracing && c.label != "" {
		at.path += "." + c.label
	}
	switch c.op {
	case opTest:
		return s.try(c.test, at)
	case opAll:
		return c.all(s, at)
	case opAny:
		return c.atLeast(s, at, 1)
	case opAtLeast:
		return c.atLeast(s, at, c.need)
	case opNot:
		at.sparing, at.negated = !at.sparing, !at.negated
		return [...]truth{isFalse: isTrue, isTrue: isFalse, isUnknown: isUnknown, isSkipped: isSkipped}[c.of[0].eval(s, at)]
	default:
		switch c.of[0].eval(s, at) {
		case isFalse:
			return isSkipped
		case isUnknown:
			return isUnknown
		default:
			return c.of[1].eval(s, at)
		}
	}
}

func (c *cond) all(s *subject, at position) truth {
	result := isSkipped
	for _, part := range c.of {
		t := part.eval(s, at)
		switch {
		case t == isFalse:
			return isFalse
		case t == isUnknown, result == isSkipped:
			result = t
		}
	}
	return result
}

func (c *cond) atLeast(s *subject, at position, need int) truth {
	var seen [isSkipped + 1]int
	for i, part := range c.of {
		seen[part.eval(s, at)]++
		if seen[isTrue] >= need {
			return isTrue
		}
		if left := len(c.of) - 1 - i; seen[isFalse] > 0 && seen[isTrue]+seen[isUnknown]+left < need {
			return isFalse
		}
	}
	switch {
	case seen[isSkipped] == len(c.of):
		return isSkipped
	case seen[isTrue]+seen[isUnknown] >= need:
		return isUnknown
	}
	return isFalse
}

// walk visits every test, also those in a history's "matching".
func (c *cond) walk(visit func(*test)) {
	if c == nil {
		return
	}
	if c.op == opTest {
		visit(c.test)
		if h, ok := c.test.matcher.(*historyTest); ok {
			h.matching.walk(visit)
		}
	}
	for _, part := range c.of {
		part.walk(visit)
	}
}
