package policy

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"fedigate/internal/base/clip"
	"fedigate/internal/base/suggest"
	"fedigate/internal/base/tomldoc"
	"fedigate/internal/match/action"
	"fedigate/internal/match/gatefacts"
)

// compiler turns TOML into rules. It reports each problem on the node that has it and
// then continues, so that one run finds all problems.
type compiler struct {
	opts   gatefacts.Options
	fields *fieldSet
	specs  []action.Spec
	named  map[string]*namedCondition
	// exampleCount numbers the examples of [[test]] entries.
	exampleCount int
}

// namedCondition is a [condition.NAME] table. It is compiled when it is first used.
type namedCondition struct {
	node     *tomldoc.Node
	compiled *condition
	// isCompiling detects a condition that refers to itself.
	isCompiling bool
}

func newCompiler(root *tomldoc.Node, opts gatefacts.Options) *compiler {
	c := &compiler{opts: opts, fields: newFieldSet(), specs: action.Table(), named: map[string]*namedCondition{}}
	c.fields.addClassifiers(opts.Classifiers)
	for _, n := range root.Get("condition").Entries() {
		c.named[n.Name] = &namedCondition{node: n}
	}
	return c
}

// condition compiles a table of tests, which are ANDed. label names it in explanations.
func (c *compiler) condition(n *tomldoc.Node, label string) *condition {
	all := &condition{op: opAll, label: label}
	var only *condition
	for _, e := range n.Entries() {
		switch e.Name {
		case "any":
			all.parts = append(all.parts, &condition{op: opAny, label: "any", parts: c.conditions(e)})
		case "all":
			all.parts = append(all.parts, &condition{op: opAll, label: "all", parts: c.conditions(e)})
		case "not":
			all.parts = append(all.parts, &condition{op: opNot, label: "not", parts: []*condition{c.condition(e, "")}})
		case "at_least":
			all.parts = append(all.parts, c.atLeast(e))
		case "is":
			for _, name := range e.SomeStrings() {
				all.parts = append(all.parts, c.reference(name))
			}
		case "only":
			only = c.condition(e, "only")
		default:
			c.eachField(e, "", []string{"any", "all", "not", "at_least", "is", "only"}, func(f *field, v *tomldoc.Node) {
				all.parts = append(all.parts, c.test(f, v))
			})
		}
	}

	// An empty table would be true of everything.
	hasNoTest := len(n.Children) == 0 || len(n.Children) == 1 && only != nil
	if n.Kind == tomldoc.Table && hasNoTest {
		n.Errorf("has no test in it")
	}
	if only != nil {
		all.label = ""
		return &condition{op: opOnly, label: label, parts: []*condition{only, all}}
	}
	return all
}

// conditions compiles an array of tables, as under "any".
func (c *compiler) conditions(n *tomldoc.Node) []*condition {
	if n.Kind == tomldoc.Array && len(n.Children) == 0 {
		n.Errorf("is empty")
	}
	var all []*condition
	for _, item := range n.Tables() {
		all = append(all, c.condition(item, ""))
	}
	return all
}

func (c *compiler) atLeast(n *tomldoc.Node) *condition {
	result := &condition{op: opAtLeast, label: "at_least"}
	n.Read(tomldoc.Keys{
		"n":  func(*tomldoc.Node) {},
		"of": func(v *tomldoc.Node) { result.parts = c.conditions(v) },
	})
	need := n.Get("n")
	if need == nil || n.Get("of") == nil {
		n.Errorf(`needs "n" and "of", as in { n = 2, of = [{ .. }, { .. }, { .. }] }`)
	} else if len(result.parts) > 0 {
		result.need = need.Int(1, len(result.parts))
	}
	return result
}

// reference compiles one name under "is".
func (c *compiler) reference(name *tomldoc.Node) *condition {
	named := c.named[name.Value]
	switch {
	case named == nil:
		name.Errorf("no [condition.%s] is defined%s", name.Value, suggest.Hint(name.Value, slices.Sorted(maps.Keys(c.named))))
	case named.isCompiling:
		name.Errorf("condition %q refers to itself", name.Value)
	default:
		return c.compileNamed(named)
	}
	return &condition{op: opAll}
}

func (c *compiler) compileNamed(named *namedCondition) *condition {
	if named.compiled == nil {
		named.isCompiling = true
		named.compiled = c.condition(named.node, fmt.Sprintf("is(%s)", named.node.Name))
		named.isCompiling = false
	}
	return named.compiled
}

// compileUnusedConditions finds mistakes in conditions that no rule names yet.
func (c *compiler) compileUnusedConditions() {
	for _, name := range slices.Sorted(maps.Keys(c.named)) {
		c.compileNamed(c.named[name])
	}
}

// eachField visits the fields under n, which is one field or a group such as "author".
// otherKeys are also valid at this place, and are suggested for a misspelt key.
func (c *compiler) eachField(n *tomldoc.Node, prefix string, otherKeys []string, visit func(*field, *tomldoc.Node)) {
	name := prefix + n.Name
	f := c.fields.byName[name]
	switch {
	case f != nil:
		visit(f, n)
	case c.fields.groups[name] && (n.Kind != tomldoc.Table || len(n.Children) == 0):
		members := slices.DeleteFunc(c.fields.names(), func(s string) bool { return !strings.HasPrefix(s, name+".") })
		n.Errorf("is a group of fields; name one of %s", strings.Join(members, ", "))
	case c.fields.groups[name]:
		for _, e := range n.Children {
			c.eachField(e, name+".", nil, visit)
		}
	case name == classifierGroup, prefix == classifierGroup+".":
		c.reportUnknownClassifier(n)
	default:
		n.Unknown(name, append(c.fields.names(), otherKeys...))
	}
}

func (c *compiler) test(f *field, n *tomldoc.Node) *condition {
	const maxWrittenLen = 120
	c.opts.CheckField(f.name, n)
	t := &test{field: f, matcher: f.kind.compile(c, n), written: clip.Start(n.String(), maxWrittenLen)}
	return &condition{op: opTest, test: t}
}

// canonical returns the text of a condition followed by the text of each named condition
// that it uses. If the meaning of the condition changes, this text changes too.
func (c *compiler) canonical(n *tomldoc.Node) string {
	text := n.String()
	seen := map[string]bool{}
	var follow func(n *tomldoc.Node, isName bool)
	follow = func(n *tomldoc.Node, isName bool) {
		if named := c.named[n.Value]; isName && named != nil && !seen[n.Value] {
			seen[n.Value] = true
			text += named.node.String()
			follow(named.node, false)
		}
		for _, child := range n.Children {
			follow(child, isName || child.Name == "is")
		}
	}
	follow(n, false)
	return text
}
