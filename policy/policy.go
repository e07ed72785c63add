// Package policy compiles TOML rules, judges Events by them, and explains the
// result. It does no I/O: whatever is not in the Event it asks Facts for, only
// when a rule still needs it, and only once.
package policy

import (
	"errors"
	"strings"
	"time"

	"fedigate/inspect"
	"fedigate/internal/action"
	"fedigate/internal/list"
	"fedigate/internal/picture"
	"fedigate/internal/tomldoc"
)

// Policy is a compiled set of rules. It is immutable and safe for concurrent use.
type Policy struct {
	rules     []*rule
	fields    *fieldSet
	prefilter prefilter
	recording recording
	// reads lists, for each kind that some rule judges, the fields that they test.
	reads         map[inspect.Kind]map[string]bool
	enforced      map[string]bool
	judgesObjects bool
	tests         int
}

// Options connects a policy to the rest of its configuration.
type Options struct {
	// Now is the time at which [[test]] entries run and expiry dates are checked.
	Now time.Time
	// List declares that a rule uses the named list as the given kind, and returns
	// the kind to ask Facts.Lists for: a list of words may hold patterns.
	List func(name string, use list.Kind) (list.Kind, error)
	// Lists is called once all uses are declared, for the [[test]] entries.
	Lists func() Lists
	// Picture reads the reference picture of an "image.like.file".
	Picture func(path string) (*picture.Print, error)
	// ReadFile reads the activity of a [[test]] with "file".
	ReadFile func(path string) ([]byte, error)
	// CheckAction and CheckField report, at a node, what this setup cannot do or know.
	CheckAction func(r action.Request, at *tomldoc.Node)
	CheckField  func(name string, at *tomldoc.Node)
}

// Parse compiles the rules in one TOML text that needs no other file, and runs
// its [[test]] entries. The error lists every problem, each with its line.
func Parse(name string, text []byte, now time.Time) (*Policy, error) {
	var report tomldoc.Report
	var p *Policy
	if root := tomldoc.Parse(name, text, &report); root != nil {
		elsewhere := func(*tomldoc.Node) {}
		root.Read(tomldoc.Keys{"rule": elsewhere, "condition": elsewhere, "test": elsewhere})
		p = Compile(root, &report, Options{Now: now})
	}
	if err := report.Err(); err != nil {
		return nil, err
	}
	return p, nil
}

// Compile reads the "rule", "condition" and "test" keys of root, and runs the
// tests. The Policy may be used only if report holds no error afterwards.
func Compile(root *tomldoc.Node, report *tomldoc.Report, opts Options) *Policy {
	c := newCompiler(root, opts.complete())
	p := &Policy{fields: c.fields, rules: c.rules(root.Get("rule").Tables())}
	c.compileUnusedConditions()
	tests := c.selfTests(root.Get("test").Tables())
	p.tests = len(tests)
	if report.Err() != nil {
		return p
	}
	lists := c.opts.Lists()
	if report.Err() != nil {
		return p
	}
	p.plan()
	c.lint(p.rules)
	for _, t := range tests {
		t.run(p, opts.Now, lists)
	}
	for _, r := range p.rules {
		r.node = nil // only errors need the TOML, which is large
	}
	return p
}

func (o Options) complete() Options {
	errAlone := errors.New("a policy on its own cannot refer to lists or files")
	if o.List == nil {
		o.List = func(string, list.Kind) (list.Kind, error) { return 0, errAlone }
	}
	if o.Lists == nil {
		o.Lists = func() Lists { return nil }
	}
	if o.Picture == nil {
		o.Picture = func(string) (*picture.Print, error) { return nil, errAlone }
	}
	if o.CheckAction == nil {
		o.CheckAction = func(action.Request, *tomldoc.Node) {}
	}
	if o.CheckField == nil {
		o.CheckField = func(string, *tomldoc.Node) {}
	}
	if o.ReadFile == nil {
		o.ReadFile = func(string) ([]byte, error) { return nil, errAlone }
	}
	return o
}

// plan works out what the enabled rules need, once for all evaluations.
func (p *Policy) plan() {
	p.reads, p.enforced = map[inspect.Kind]map[string]bool{}, map[string]bool{}
	for _, r := range p.rules {
		if !r.enabled {
			continue
		}
		for _, kind := range r.on {
			if p.reads[kind] == nil {
				p.reads[kind] = map[string]bool{}
			}
			r.walk(func(t *test) {
				group, _, _ := strings.Cut(t.field.name, ".")
				p.reads[kind][t.field.name], p.reads[kind][group] = true, true
			})
		}
		r.walk(func(t *test) { p.recording.plan(r, t) })
		p.enforced[r.name] = !r.observe
		p.judgesObjects = p.judgesObjects || r.judgesObjects()
	}
	for kind := range p.recording.kinds { // a history may count a kind that no rule is on
		if p.reads[kind] == nil {
			p.reads[kind] = map[string]bool{}
		}
	}
	p.prefilter = newPrefilter(p.rules)
}

// Len returns the number of rules and of [[test]] entries.
func (p *Policy) Len() (rules, tests int) { return len(p.rules), p.tests }

// Judges reports whether any rule is on kind and, if fields are given, tests one
// of them, or one in a group such as "author". It lets a caller skip work that no rule could care about.
func (p *Policy) Judges(kind inspect.Kind, fields ...string) bool {
	reads, ok := p.reads[kind]
	for _, f := range fields {
		if reads[f] {
			return true
		}
	}
	return ok && len(fields) == 0
}

// JudgesObjects reports whether any rule could care about a post or a profile
// that a delivery only points at.
func (p *Policy) JudgesObjects() bool { return p.judgesObjects }

// Enforces reports whether a rule of that name is enabled and not in observe mode.
func (p *Policy) Enforces(name string) bool { return p.enforced[name] }
