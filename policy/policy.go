// Package policy compiles TOML rules, judges Events by them, and explains the
// result. It does no I/O: whatever is not in the Event it asks Facts for, only
// when a rule still needs it, and only once.
package policy

import (
	"strings"
	"time"

	"fedigate/inspect"
	"fedigate/internal/base/tomldoc"
	"fedigate/internal/match/gatefacts"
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
	// cutsOff is set if some rule stops a server's reports and removals without naming them.
	cutsOff bool
	tests   int
}

// Parse compiles the rules in one TOML text that needs no other file, and runs
// its [[test]] entries. The error lists every problem, each with its line.
func Parse(name string, text []byte, now time.Time) (*Policy, error) {
	var report tomldoc.Report
	var p *Policy
	if root := tomldoc.Parse(name, text, &report); root != nil {
		elsewhere := func(*tomldoc.Node) {}
		root.Read(tomldoc.Keys{"rule": elsewhere, "condition": elsewhere, "test": elsewhere})
		p = Compile(root, &report, gatefacts.Options{Now: now})
	}
	if err := report.Err(); err != nil {
		return nil, err
	}
	return p, nil
}

// Compile reads the "rule", "condition" and "test" keys of root, and runs the
// tests. The Policy may be used only if report holds no error afterwards.
func Compile(root *tomldoc.Node, report *tomldoc.Report, opts gatefacts.Options) *Policy {
	c := newCompiler(root, opts.Complete())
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
		r.lintReach()
		r.node = nil // only errors need the TOML, which is large
	}
	return p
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
		p.cutsOff = p.cutsOff || r.unnamed && r.cutsOff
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
