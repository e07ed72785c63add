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
	op       operator
	operands []*expr
	test     importer.Table
	name     string
	// size is roughly the length of the expression's text.
	size int
	// id is the same for equal trees, whatever their names.
	id [sha256.Size]byte
}

func newExpr(op operator, of ...*expr) *expr {
	ids := []byte{byte(op)}
	size := 0
	for _, part := range of {
		ids = append(ids, part.id[:]...)
		size += part.size
	}
	return &expr{op: op, operands: of, size: size, id: sha256.Sum256(ids)}
}

func (e *expr) isAlways() bool { return e.op == opAll && len(e.operands) == 0 }

func (e *expr) isNever() bool { return e.op == opAny && len(e.operands) == 0 }

// conjuncts returns the expressions that must all be true for e to be true.
func (e *expr) conjuncts() []*expr {
	if e.op == opAll {
		return e.operands
	}
	return []*expr{e}
}

// needsLookup reports whether e tests a fact that the author's server, the backend or a classifier may fail to supply.
func (e *expr) needsLookup() bool {
	fetched := []string{"author.name", "author.bio", "author.account_age", "author.karma", toxicityField, sentimentField}
	return e.op == opTest && slices.Contains(fetched, e.test[0].Key) || slices.ContainsFunc(e.operands, (*expr).needsLookup)
}

func (e *expr) not() *expr {
	switch {
	case e.isAlways():
		return newExpr(opAny)
	case e.isNever():
		return newExpr(opAll)
	case e.op == opNot:
		return e.operands[0]
	}
	return newExpr(opNot, e)
}

// joinExprs returns "all" or "any" of parts. It leaves out the parts that cannot change the result.
func joinExprs(op operator, parts []*expr) *expr {
	settled := newExpr(op).not() // one such part decides the result: false for "all", true for "any"
	var kept []*expr
	seen := map[[sha256.Size]byte]bool{}
	for _, part := range parts {
		members := []*expr{part}
		if part.op == op {
			members = part.operands
		}
		for _, m := range members {
			if m.id == settled.id || seen[m.not().id] {
				return settled
			}
			if !seen[m.id] {
				kept = append(kept, m)
				seen[m.id] = true
			}
		}
	}

	if len(kept) == 1 {
		return kept[0]
	}
	return newExpr(op, kept...)
}

// stage says how complete the gate's records are assumed to be.
type stage uint8

const (
	// firstDay is the stage at which the gate has no history, and nobody has a label.
	firstDay stage = iota
	// fullRecords is the stage at which the gate's records are assumed to be complete.
	fullRecords
)

// cond is a condition of ContextMod, which the policy may be unable to express exactly. So it is
// kept as two bounds that the policy can express, for each stage. Rules fire only on the lower
// bound, which is why an import never makes a rule match more.
type cond struct {
	// sure is the lower bound: where it is true, the condition is true.
	sure [fullRecords + 1]*expr
	// maybe is the upper bound: where it is false, the condition is false.
	maybe [fullRecords + 1]*expr
}

func exactly(e *expr) cond { return cond{sure: [...]*expr{e, e}, maybe: [...]*expr{e, e}} }

func always() cond { return exactly(newExpr(opAll)) }

func never() cond { return exactly(newExpr(opAny)) }

// between returns a condition with the lower bound of one and the upper bound of another.
func between(lower, upper cond) cond { return cond{sure: lower.sure, maybe: upper.maybe} }

func unknown() cond { return between(never(), always()) }

// orMore is a condition that is true where c is, and perhaps elsewhere.
func (c cond) orMore() cond { return between(c, always()) }

// mayMissAtFirst marks c as one that can be wrongly false until the gate has enough records.
func (c cond) mayMissAtFirst() cond {
	c.maybe[firstDay] = newExpr(opAll)
	return c
}

// unreliableAtFirst marks c as one that can be wrong either way until the gate has enough records.
func (c cond) unreliableAtFirst() cond {
	c.sure[firstDay] = newExpr(opAny)
	return c.mayMissAtFirst()
}

func (c cond) isExact(at stage) bool { return c.sure[at].id == c.maybe[at].id }

// fieldTest returns the exact condition "field = v".
func fieldTest(field string, v importer.Value) cond {
	written := fmt.Appendf(nil, "%s %#v", field, v)
	return exactly(&expr{test: importer.Set(field, v), size: len(written), id: sha256.Sum256(written)})
}

// not returns the opposite of c, which swaps its bounds.
func not(c cond) (opposite cond) {
	for at := range c.sure {
		opposite.sure[at] = c.maybe[at].not()
		opposite.maybe[at] = c.sure[at].not()
	}
	return opposite
}

func allOf(parts ...cond) cond { return join(opAll, parts) }

func anyOf(parts ...cond) cond { return join(opAny, parts) }

func join(op operator, parts []cond) (c cond) {
	for at := range c.sure {
		var sure, maybe []*expr
		for _, part := range parts {
			sure = append(sure, part.sure[at])
			maybe = append(maybe, part.maybe[at])
		}
		c.sure[at] = joinExprs(op, sure)
		c.maybe[at] = joinExprs(op, maybe)
	}
	return c
}

// named makes the output write c as a [condition.NAME], unless name is "".
func (c cond) named(name string) cond {
	wrap := func(e *expr, name string) *expr {
		if e.isAlways() || e.isNever() || e.op == opName {
			return e
		}
		return &expr{op: opName, operands: []*expr{e}, name: name, id: e.id}
	}
	for at := 0; name != "" && at < len(c.sure); at++ {
		upperName := name
		if !c.isExact(stage(at)) {
			upperName += " perhaps"
		}
		c.sure[at], c.maybe[at] = wrap(c.sure[at], name), wrap(c.maybe[at], upperName)
	}
	return c
}

// toTable returns e as TOML. It must not be called for "never". For "always" it returns an empty table.
func (c *conversion) toTable(e *expr) importer.Table {
	switch e.op {
	case opTest:
		c.needClassifier(e.test[0].Key)
		return e.test
	case opName:
		return importer.Set("is", importer.Text(c.declare(e)))
	case opNot:
		return importer.Set("not", c.toTable(e.operands[0]))
	case opAny:
		var each []importer.Table
		for _, part := range e.operands {
			each = append(each, c.toTable(part))
		}
		return importer.Any(each...)
	default:
		return c.conjunction(e.operands)
	}
}

// conjunction returns the TOML for all of parts. It puts the names under one "is", and the
// negations under one "not".
func (c *conversion) conjunction(parts []*expr) importer.Table {
	var tests, negated []importer.Table
	var names importer.Texts
	for _, part := range parts {
		switch part.op {
		case opName:
			names = append(names, c.declare(part))
		case opNot:
			negated = append(negated, c.toTable(part.operands[0]))
		default:
			tests = append(tests, c.toTable(part))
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
		name := c.f.AddCondition(quote(e.name), e.name, c.toTable(e.operands[0]))
		c.declared[key] = name
	}
	return c.declared[key]
}
