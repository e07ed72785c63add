package policy

// truth is the result of a test or of a combination of tests.
type truth uint8

const (
	isFalse truth = iota
	isTrue
	isUnknown
	// isSkipped is the result of a test whose "only" is false. The tests around it ignore it.
	isSkipped
)

func (t truth) String() string { return [...]string{"false", "true", "unknown", "skipped"}[t] }

// not swaps true and false, and keeps the other results.
func (t truth) not() truth {
	switch t {
	case isTrue:
		return isFalse
	case isFalse:
		return isTrue
	default:
		return t
	}
}

func truthOf(b bool) truth {
	if b {
		return isTrue
	}
	return isFalse
}

// operator says how a condition combines its parts.
type operator uint8

const (
	opTest operator = iota
	opAll
	opAny
	opAtLeast
	opNot
	opOnly // parts[1] is ignored if parts[0] is false
)

// condition is a tree of tests. Named conditions are shared between trees.
type condition struct {
	op operator
	// label names this level in an explanation. A plain table has none.
	label string
	parts []*condition
	need  int   // for opAtLeast
	test  *test // for opTest
}

// test compares one field with what a rule says about it.
type test struct {
	field   *field
	matcher matcher
	// written is the start of the test's text in the rule, for explanations.
	written string
}

// position says where in a rule a condition is being evaluated.
type position struct {
	// path, such as "unless.not", is complete only in a pass that keeps evidence.
	path string
	// exempts is set where a true result helps the sender: under "unless", in a rule
	// that allows, or under "not" in a rule that stops the item.
	exempts bool
	// negated is set under an odd number of "not".
	negated bool
	// serverOnly makes tests of the item and of its author unknown; see reach.
	serverOnly bool
}

func (c *condition) eval(e *evaluation, at position) truth {
	if e.keepsEvidence() && c.label != "" {
		at.path += "." + c.label
	}
	switch c.op {
	case opTest:
		return e.runTest(c.test, at)
	case opAll:
		return c.evalAll(e, at)
	case opAny:
		return c.evalAtLeast(e, at, 1)
	case opAtLeast:
		return c.evalAtLeast(e, at, c.need)
	case opNot:
		at.exempts, at.negated = !at.exempts, !at.negated
		return c.parts[0].eval(e, at).not()
	default:
		return c.evalOnly(e, at)
	}
}

func (c *condition) evalOnly(e *evaluation, at position) truth {
	only, rest := c.parts[0], c.parts[1]
	switch only.eval(e, at) {
	case isFalse:
		return isSkipped
	case isUnknown:
		return isUnknown
	default:
		return rest.eval(e, at)
	}
}

// evalAll is false if any part is false. Otherwise it is unknown if any part is
// unknown, and skipped if every part is skipped.
func (c *condition) evalAll(e *evaluation, at position) truth {
	result := isSkipped
	for _, part := range c.parts {
		t := part.eval(e, at)
		if t == isFalse {
			return isFalse
		}
		if t == isUnknown || result == isSkipped {
			result = t
		}
	}
	return result
}

// evalAtLeast is true if need parts are true, and unknown if the unknown parts could make up that number.
func (c *condition) evalAtLeast(e *evaluation, at position, need int) truth {
	var counts [isSkipped + 1]int
	for i, part := range c.parts {
		counts[part.eval(e, at)]++
		if counts[isTrue] >= need {
			return isTrue
		}
		remaining := len(c.parts) - 1 - i
		if counts[isFalse] > 0 && counts[isTrue]+counts[isUnknown]+remaining < need {
			return isFalse
		}
	}
	switch {
	case counts[isSkipped] == len(c.parts):
		return isSkipped
	case counts[isTrue]+counts[isUnknown] >= need:
		return isUnknown
	}
	return isFalse
}

// walk visits every test, also those in the "matching" of a history or a campaign.
func (c *condition) walk(visit func(*test)) {
	if c == nil {
		return
	}
	if c.op == opTest {
		visit(c.test)
		switch m := c.test.matcher.(type) {
		case *historyTest:
			m.matching.walk(visit)
		case *campaignTest:
			m.matching.walk(visit)
		}
	}
	for _, part := range c.parts {
		part.walk(visit)
	}
}
