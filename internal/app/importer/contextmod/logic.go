package contextmod

import (
	"crypto/sha256"
	"fmt"
	"slices"

	"fedigate/internal/app/importer"
)

type operator uint8

const (
	opTest operator = iota
	opAll
	opAny
	opNot
	opName
)

// expr is a tree of the policy's tests. An empty "all" is true, and an empty "any" false.
type expr struct {
	op   operator
	of   []*expr
	test importer.Table
	name string
	// size is about that of its text.
	size int
	// id is the same for equal trees, whatever their names.
	id [sha256.Size]byte
}

func branch(op operator, of ...*expr) *expr {
	ids, size := []byte{byte(op)}, 0
	for _, part := range of {
		ids, size = append(ids, part.id[:]...), size+part.size
	}
	return &expr{op: op, of: of, size: size, id: sha256.Sum256(ids)}
}

func (e *expr) always() bool { return e.op == opAll && len(e.of) == 0 }

func (e *expr) never() bool { return e.op == opAny && len(e.of) == 0 }

// conjuncts returns what must all be true for e to be.
func (e *expr) conjuncts() []*expr {
	if e.op == opAll {
		return e.of
	}
	return []*expr{e}
}

// fetches reports whether e tests a fact that the author's server or the backend may not supply.
func (e *expr) fetches() bool {
	fetched := []string{"author.name", "author.bio", "author.account_age", "author.karma"}
	return e.op == opTest && slices.Contains(fetched, e.test[0].Key) || slices.ContainsFunc(e.of, (*expr).fetches)
}

func (e *expr) not() *expr {
	switch {
	case e.always():
		return branch(opAny)
	case e.never():
		return branch(opAll)
	case e.op == opNot:
		return e.of[0]
	}
	return branch(opNot, e)
}

// joined returns "all" or "any" of parts, without what cannot change the outcome.
func joined(op operator, parts []*expr) *expr {
	settled := branch(op).not()
	var kept []*expr
	seen := map[[sha256.Size]byte]bool{}
	for _, part := range parts {
		members := []*expr{part}
		if part.op == op {
			members = part.of
		}
		for _, m := range members {
			if m.id == settled.id || seen[m.not().id] {
				return settled
			}
			if !seen[m.id] {
				kept, seen[m.id] = append(kept, m), true
			}
		}
	}
	if len(kept) == 1 {
		return kept[0]
	}
	return branch(op, kept...)
}

// stage says how much the gate is taken to know.
type stage uint8

const (
	// atOnce holds from the first day. The gate has no history then, and nobody has a label.
	atOnce stage = iota
	// inTime takes the gate's records for the whole truth.
	inTime
)

// cond is a condition of ContextMod's, which the policy may be unable to say exactly. So it
// lies between two that the policy can say: where sure is true so is it, and where it is
// true so is maybe. Rules fire only on sure, which is why no import widens one.
type cond struct{ sure, maybe [inTime + 1]*expr }

func exactly(e *expr) cond { return cond{[...]*expr{e, e}, [...]*expr{e, e}} }

func always() cond { return exactly(branch(opAll)) }

func never() cond { return exactly(branch(opAny)) }

func between(sure, maybe cond) cond { return cond{sure.sure, maybe.maybe} }

func unknown() cond { return between(never(), always()) }

// orMore is a condition that is true where c is, and perhaps elsewhere.
func (c cond) orMore() cond { return between(c, always()) }

// growing is c, which for want of records may at first be false where it should be true.
func (c cond) growing() cond {
	c.maybe[atOnce] = branch(opAll)
	return c
}

// unripe is c, which for want of records may at first be wrong either way.
func (c cond) unripe() cond {
	c.sure[atOnce] = branch(opAny)
	return c.growing()
}

func (c cond) exact(at stage) bool { return c.sure[at].id == c.maybe[at].id }

func test(field string, v importer.Value) cond {
	written := fmt.Appendf(nil, "%s %#v", field, v)
	return exactly(&expr{test: importer.Set(field, v), size: len(written), id: sha256.Sum256(written)})
}

func not(c cond) (opposite cond) {
	for at := range c.sure {
		opposite.sure[at], opposite.maybe[at] = c.maybe[at].not(), c.sure[at].not()
	}
	return opposite
}

func all(parts ...cond) cond { return join(opAll, parts) }

func anyOf(parts ...cond) cond { return join(opAny, parts) }

func join(op operator, parts []cond) (c cond) {
	for at := range c.sure {
		var sure, maybe []*expr
		for _, part := range parts {
			sure, maybe = append(sure, part.sure[at]), append(maybe, part.maybe[at])
		}
		c.sure[at], c.maybe[at] = joined(op, sure), joined(op, maybe)
	}
	return c
}

// named has c written as a [condition.NAME], if it has a name.
func (c cond) named(name string) cond {
	wrap := func(e *expr, name string) *expr {
		if e.always() || e.never() || e.op == opName {
			return e
		}
		return &expr{op: opName, of: []*expr{e}, name: name, id: e.id}
	}
	for at := 0; name != "" && at < len(c.sure); at++ {
		loose := name
		if !c.exact(stage(at)) {
			loose += " perhaps"
		}
		c.sure[at], c.maybe[at] = wrap(c.sure[at], name), wrap(c.maybe[at], loose)
	}
	return c
}

// table writes e, which is neither never nor, unless it is to be left out, always.
func (c *conversion) table(e *expr) importer.Table {
	switch e.op {
	case opTest:
		return e.test
	case opName:
		return importer.Set("is", importer.Text(c.declare(e)))
	case opNot:
		return importer.Set("not", c.table(e.of[0]))
	case opAny:
		var each []importer.Table
		for _, part := range e.of {
			each = append(each, c.table(part))
		}
		return importer.Any(each...)
	default:
		return c.conjunction(e.of)
	}
}

// conjunction gathers the names under one "is" and the negations under one "not".
func (c *conversion) conjunction(parts []*expr) importer.Table {
	var tests, negated []importer.Table
	var names importer.Texts
	for _, part := range parts {
		switch part.op {
		case opName:
			names = append(names, c.declare(part))
		case opNot:
			negated = append(negated, c.table(part.of[0]))
		default:
			tests = append(tests, c.table(part))
		}
	}
	return importer.All(append(tests, importer.Table{}.Set("is", oneOrMore(names)).Set("not", importer.Any(negated...)))...)
}

func oneOrMore(texts []string) importer.Value {
	if len(texts) == 1 {
		return importer.Text(texts[0])
	}
	return importer.Texts(slices.Clone(texts))
}

// declare adds a named condition at its first use, and returns its name.
func (c *conversion) declare(e *expr) string {
	key := e.name + string(e.id[:])
	if c.declared[key] == "" {
		name := c.f.Condition(quote(e.name), e.name, c.table(e.of[0]))
		c.declared[key] = name
	}
	return c.declared[key]
}
