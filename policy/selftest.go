package policy

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"fedigate/internal/base/suggest"
	"fedigate/internal/base/tomldoc"
	"fedigate/internal/match/campaign"
	"fedigate/internal/match/gatefacts"
	"fedigate/internal/match/history"
	"fedigate/internal/match/listfile"
)

// selfTest is a [[test]] entry: an example, and the verdict that it must get.
type selfTest struct {
	node *tomldoc.Node
	name string
	// examples are judged in order; the verdict is that of the last.
	examples []example
	expect   Verdict
	// fires, if not nil, lists exactly the rules that must stop or mark it.
	fires *tomldoc.Node
}

func (c *compiler) selfTests(nodes []*tomldoc.Node) []*selfTest {
	tests := make([]*selfTest, len(nodes))
	for i, n := range nodes {
		tests[i] = c.selfTest(n, i)
	}
	return tests
}

func (c *compiler) selfTest(n *tomldoc.Node, index int) *selfTest {
	t := &selfTest{node: n, name: fmt.Sprint("number ", index+1)}
	var earlier []*tomldoc.Node
	keys := tomldoc.Keys{
		"name":    func(v *tomldoc.Node) { t.name = v.Text() },
		"fires":   func(v *tomldoc.Node) { t.fires = v; v.Strings() },
		"earlier": func(v *tomldoc.Node) { earlier = v.Tables() },
		"expect": func(v *tomldoc.Node) {
			t.expect = Verdict(v.Choice("forward", "allow", "drop", "reject", "hold", "defer"))
			if t.expect == "allow" {
				t.expect = Forward
			}
		},
	}
	last := c.examples(n, keys)
	for _, e := range earlier {
		t.examples = append(t.examples, c.examples(e, tomldoc.Keys{})...)
	}
	t.examples = append(t.examples, last...)
	if n.Get("expect") == nil {
		n.Errorf(`needs "expect", such as "drop" or "forward"`)
	}
	return t
}

func (t *selfTest) run(p *Policy, now time.Time, lists gatefacts.Lists) {
	problem, unsure := t.problem(p, now, lists, false)
	if problem == "" {
		return
	}
	// Neither the calendar nor somebody else's server may keep the gate from starting.
	if again, _ := t.problem(p, now, lists, true); again == "" {
		t.node.Warnf("test %q now fails because its rule has expired: remove them both", t.name)
	} else if unsure {
		t.node.Warnf("test %q cannot be run while a list has not loaded", t.name)
	} else {
		t.node.Errorf("%q failed: %s", t.name, problem)
	}
}

// listWatch notes whether a list was asked for in vain.
type listWatch struct {
	lists  gatefacts.Lists
	missed bool
}

func (w *listWatch) Get(name string, kind listfile.Kind) *listfile.List {
	l := w.lists.Get(name, kind)
	w.missed = w.missed || l == nil
	return l
}

func (t *selfTest) problem(p *Policy, now time.Time, lists gatefacts.Lists, timeless bool) (problem string, unsure bool) {
	observed := ""
	watch := &listWatch{lists: lists}
	facts := Facts{Gate: gatefacts.Facts{Lists: watch, History: history.New(nil), Campaigns: campaign.New(func() time.Time { return now })}}
	var d Decision
	for _, ex := range t.examples {
		d = Decision{Verdict: Forward}
		for _, ev := range ex.events {
			s := newSubject(context.Background(), &ev, now, facts)
			s.timeless = timeless
			for f, v := range ex.given {
				s.keep(f, v)
			}
			one := p.decide(s, false)
			d.Fired = append(d.Fired, one.Fired...)
			if one.Verdict.Stronger(d.Verdict) {
				d.Verdict = one.Verdict
			}
			if one.Observed == t.expect && one.Verdict != t.expect {
				observed = `; with mode = "observe" a rule stops nothing`
			}
		}
	}
	fired := "no rule fired"
	if len(d.Fired) > 0 {
		fired = "fired: " + strings.Join(d.Fired, ", ")
	}
	if d.Verdict != t.expect {
		return fmt.Sprintf("expected %s, got %s (%s%s)", t.expect, d.Verdict, fired, observed), watch.missed
	}
	if t.fires == nil {
		return "", false
	}
	want := stringsOf(t.fires.Strings())
	if !subset(want, d.Fired) || !subset(d.Fired, want) {
		return fmt.Sprintf("expected %s to fire (%s)%s", t.fires, fired, unknownRule(p, want)), watch.missed
	}
	return "", false
}

func unknownRule(p *Policy, names []string) string {
	known := map[string]bool{}
	for _, r := range p.rules {
		known[r.name] = true
	}
	if i := slices.IndexFunc(names, func(name string) bool { return !known[name] }); i >= 0 {
		return cmp.Or(suggest.Hint(names[i], slices.Sorted(maps.Keys(known))), fmt.Sprintf("; no rule is named %q", names[i]))
	}
	return ""
}
