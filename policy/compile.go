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

// compiler turns TOML into rules. It reports problems through the nodes that it
// reads, and goes on with whatever it has, so that all are found in one run.
type compiler struct {
	opts    gatefacts.Options
	fields  *fieldSet
	actions []action.Spec
	named   map[string]*namedCondition
	drafts  int
}

type namedCondition struct {
	node      *tomldoc.Node
	cond      *cond
	compiling bool
}

func newCompiler(root *tomldoc.Node, opts gatefacts.Options) *compiler {
	c := &compiler{opts: opts, fields: newFieldSet(), actions: action.Table(), named: map[string]*namedCondition{}}
	for _, n := range root.Get("condition").Entries() {
		c.named[n.Name] = &namedCondition{node: n}
	}
	return c
}

// condition compiles a table of tests, which are ANDed.
func (c *compiler) condition(n *tomldoc.Node, label string) *cond {
	all := &cond{op: opAll, label: label}
	var only *cond
	for _, e := range n.Entries() {
		switch e.Name {
		case "any":
			all.of = append(all.of, &cond{op: opAny, label: "any", of: c.conditions(e)})
		case "all":
			all.of = append(all.of, &cond{op: opAll, label: "all", of: c.conditions(e)})
		case "not":
			all.of = append(all.of, &cond{op: opNot, label: "not", of: []*cond{c.condition(e, "")}})
		case "at_least":
			all.of = append(all.of, c.atLeast(e))
		case "is":
			for _, name := range e.SomeStrings() {
				all.of = append(all.of, c.reference(name))
			}
		case "only":
			only = c.condition(e, "only")
		default:
			c.eachField(e, "", []string{"any", "all", "not", "at_least", "is", "only"}, func(f *field, v *tomldoc.Node) {
				all.of = append(all.of, c.test(f, v))
			})
		}
	}
	// An empty table would be true of everything.
	if n.Kind == tomldoc.Table && (len(n.Children) == 0 || len(n.Children) == 1 && only != nil) {
		n.Errorf("has no test in it")
	}
	if only != nil {
		all.label = ""
		return &cond{op: opOnly, label: label, of: []*cond{only, all}}
	}
	return all
}

func (c *compiler) conditions(n *tomldoc.Node) []*cond {
	if n.Kind == tomldoc.Array && len(n.Children) == 0 {
		n.Errorf("is empty")
	}
	var all []*cond
	for _, item := range n.Tables() {
		all = append(all, c.condition(item, ""))
	}
	return all
}

func (c *compiler) atLeast(n *tomldoc.Node) *cond {
	result := &cond{op: opAtLeast, label: "at_least"}
	n.Read(tomldoc.Keys{
		"n":  func(*tomldoc.Node) {},
		"of": func(v *tomldoc.Node) { result.of = c.conditions(v) },
	})
	need := n.Get("n")
	if need == nil || n.Get("of") == nil {
		n.Errorf(`needs "n" and "of", as in { n = 2, of = [{ .. }, { .. }, { .. }] }`)
	} else if len(result.of) > 0 {
		result.need = need.Int(1, len(result.of))
	}
	return result
}

func (c *compiler) reference(name *tomldoc.Node) *cond {
	named := c.named[name.Value]
	switch {
	case named == nil:
		name.Errorf("no [condition.%s] is defined%s", name.Value, suggest.Hint(name.Value, slices.Sorted(maps.Keys(c.named))))
	case named.compiling:
		name.Errorf("condition %q refers to itself", name.Value)
	default:
		return c.compileNamed(named)
	}
	return &cond{op: opAll}
}

func (c *compiler) compileNamed(named *namedCondition) *cond {
	if named.cond == nil {
		named.compiling = true
		named.cond = c.condition(named.node, fmt.Sprintf("is(%s)", named.node.Name))
		named.compiling = false
	}
	return named.cond
}

// compileUnusedConditions finds mistakes in conditions that no rule names yet.
func (c *compiler) compileUnusedConditions() {
	for _, name := range slices.Sorted(maps.Keys(c.named)) {
		c.compileNamed(c.named[name])
	}
}

// eachField visits the fields under n, which is one field or a group such as
// "author". Other keys allowed beside them are offered as suggestions.
func (c *compiler) eachField(n *tomldoc.Node, prefix string, others []string, visit func(*field, *tomldoc.Node)) {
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
	default:
		n.Unknown(name, append(c.fields.names(), others...))
	}
}

func (c *compiler) test(f *field, n *tomldoc.Node) *cond {
	const shown = 120
	c.opts.CheckField(f.name, n)
	return &cond{op: opTest, test: &test{field: f, matcher: f.kind.compile(c, n), written: clip.Start(n.String(), shown)}}
}

// canonical writes a condition with those that it names, so that its meaning
// cannot change while the result stays the same.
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
