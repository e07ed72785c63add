// Package policy compiles TOML rules, judges Events by them, and explains the result.
// It does no I/O. It asks Facts for whatever is not in the Event, only when a rule
// still needs the answer, and only once.
//
// Start with [Parse] and [Policy.Evaluate]. The source has four parts:
//
//   - Compiling: compile.go and rule.go turn TOML into rules. lint*.go warn about
//     likely mistakes, and selftest*.go run the [[test]] entries.
//   - Fields: fields*.go declare each name that a rule can test, and read its value
//     from a subject, which holds what is known about one item.
//   - Matchers: kind.go lists the kinds of field. Each kind has a matcher that compares
//     a value with the rule, in text.go, domain.go, compare.go and so on.
//   - Judging: evaluate.go makes the passes through the rules, run.go tries one rule,
//     and evaluation.go runs one test. blocks.go tries the moderators' blocks after the rules.
package policy

import (
	"slices"
	"strings"
	"time"

	"fedigate/inspect"
	"fedigate/internal/base/tomldoc"
	"fedigate/internal/match/gatefacts"
)

// Policy is a compiled set of rules. It is immutable and safe for concurrent use.
type Policy struct {
	rules     []*rule
	prefilter prefilter
	recording recording
	testCount int
	// triedLast has the indexes of the enabled rules for which canBeTriedLast is true.
	triedLast []int

	// testedFields holds the fields, and their groups, that the rules on each kind test.
	// Every kind that some rule judges has an entry.
	testedFields map[inspect.Kind]map[string]bool
	// enforced holds the names of the enabled rules that are not in observe mode.
	enforced      map[string]bool
	judgesObjects bool
	// blocksServers is set if some rule without "on" also stops a server's reports and removals.
	blocksServers bool

	// overrides is nil outside the fedigate binary. Unlike the rest, what it holds can change at any time.
	overrides gatefacts.Overrides
	protects  gatefacts.Protects
}

// Parse compiles the rules in one TOML text that needs no other file, and runs
// its [[test]] entries. The error lists every problem, each with its line.
func Parse(name string, text []byte, now time.Time) (*Policy, error) {
	var report tomldoc.Report
	var p *Policy
	if root := tomldoc.Parse(name, text, &report); root != nil {
		readByCompile := func(*tomldoc.Node) {}
		root.Read(tomldoc.Keys{"rule": readByCompile, "condition": readByCompile, "test": readByCompile})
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
	c := newCompiler(root, opts.WithDefaults())
	p := &Policy{rules: c.rules(root.Get("rule").Tables())}
	c.compileUnusedConditions()
	tests := c.selfTests(root.Get("test").Tables())
	p.testCount = len(tests)
	if report.Err() != nil {
		return p
	}

	lists := c.opts.Lists() // reading them may add errors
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
	p.overrides, p.protects = c.opts.Overrides, c.opts.Protects // only now, so that they cannot fail a test
	return p
}

// plan works out what the enabled rules need, once for all evaluations.
func (p *Policy) plan() {
	p.testedFields = map[inspect.Kind]map[string]bool{}
	p.enforced = map[string]bool{}
	for _, r := range p.rules {
		if !r.enabled {
			continue
		}
		for _, kind := range r.on {
			if p.testedFields[kind] == nil {
				p.testedFields[kind] = map[string]bool{}
			}
			r.walk(func(t *test) {
				group, _, _ := strings.Cut(t.field.name, ".")
				p.testedFields[kind][t.field.name] = true
				p.testedFields[kind][group] = true
			})
		}
		r.walk(func(t *test) { p.recording.plan(r, t) })
		if r.canBeTriedLast() {
			p.triedLast = append(p.triedLast, r.index)
		}
		p.enforced[r.name] = !r.observe
		p.judgesObjects = p.judgesObjects || r.judgesObjects()
		p.blocksServers = p.blocksServers || r.hasDefaultKinds && r.blocksServers
	}
	for kind := range p.recording.kinds { // a history may count a kind that no rule applies to
		if p.testedFields[kind] == nil {
			p.testedFields[kind] = map[string]bool{}
		}
	}
	p.prefilter = newPrefilter(p.rules)
}

// Len returns the number of rules and of [[test]] entries.
func (p *Policy) Len() (rules, tests int) { return len(p.rules), p.testCount }

// Judges reports whether any rule applies to kind. If fields are given, such a rule must also
// test one of them; a group such as "author" stands for all its fields. A caller can
// use this to skip work that no rule needs.
func (p *Policy) Judges(kind inspect.Kind, fields ...string) bool {
	tested, ok := p.testedFields[kind]
	if len(fields) == 0 {
		return ok || p.blocks().Judges(kind)
	}
	return slices.ContainsFunc(fields, func(name string) bool { return tested[name] })
}

// JudgesObjects reports whether any rule needs the post or the profile behind a
// delivery that gives only its URL.
func (p *Policy) JudgesObjects() bool { return p.judgesObjects || p.blocks() != nil }

// Enforces reports whether a rule of that name is enabled and not in observe mode. For the
// name of a moderator's block, it reports whether that block is in force.
func (p *Policy) Enforces(name string) bool {
	return p.enforced[name] && !p.isPaused(name) || p.hasBlock(name)
}
