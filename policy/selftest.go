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
	// fires, if not nil, lists exactly the rules that must stop or mark the last example.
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
		"name": func(v *tomldoc.Node) { t.name = v.Text() },
		"fires": func(v *tomldoc.Node) {
			t.fires = v
			v.Strings() // reports a value of the wrong type
		},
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

// run reports an error if the test fails. It only warns if the cause is an expired rule or
// a list that has not loaded: the date or another server must not keep the gate from starting.
func (t *selfTest) run(p *Policy, now time.Time, lists gatefacts.Lists) {
	recorder := &listRecorder{lists: lists}
	problem := t.problem(p, now, now, recorder)
	if problem == "" {
		return
	}
	var beforeAnyExpiry time.Time
	switch {
	case t.problem(p, now, beforeAnyExpiry, lists) == "":
		t.node.Warnf("test %q now fails because its rule has expired: remove them both", t.name)
	case recorder.sawMissing:
		t.node.Warnf("test %q cannot be run while a list has not loaded", t.name)
	default:
		t.node.Errorf("%q failed: %s", t.name, problem)
	}
}

// listRecorder notes whether a rule asked for a list that has not loaded.
type listRecorder struct {
	lists      gatefacts.Lists
	sawMissing bool
}

func (w *listRecorder) Get(name string, kind listfile.Kind) *listfile.List {
	l := w.lists.Get(name, kind)
	w.sawMissing = w.sawMissing || l == nil
	return l
}

// problem judges the examples, and says how the result differs from the expected one.
// It returns "" if the test passes.
func (t *selfTest) problem(p *Policy, now, expiryTime time.Time, lists gatefacts.Lists) string {
	facts := Facts{Gate: gatefacts.Facts{
		Lists:     lists,
		History:   history.New(nil),
		Campaigns: campaign.New(func() time.Time { return now }),
	}}
	var last Decision
	hint := ""
	for _, ex := range t.examples {
		last = Decision{Verdict: Forward}
		for _, ev := range ex.events {
			e := newEvaluation(context.Background(), &ev, asDelivered, now, facts)
			e.expiryTime = expiryTime
			for f, v := range ex.given {
				e.setValue(f, v)
			}
			d := p.decide(e)
			last.Fired = append(last.Fired, d.Fired...)
			if d.Verdict.Stronger(last.Verdict) {
				last.Verdict = d.Verdict
			}
			if d.Observed == t.expect && d.Verdict != t.expect {
				hint = `; with mode = "observe" a rule stops nothing`
			}
		}
	}

	fired := "no rule fired"
	if len(last.Fired) > 0 {
		fired = "fired: " + strings.Join(last.Fired, ", ")
	}
	if last.Verdict != t.expect {
		return fmt.Sprintf("expected %s, got %s (%s%s)", t.expect, last.Verdict, fired, hint)
	}
	if t.fires == nil {
		return ""
	}
	want := stringsOf(t.fires.Strings())
	if !isSubset(want, last.Fired) || !isSubset(last.Fired, want) {
		return fmt.Sprintf("expected %s to fire (%s)%s", t.fires, fired, unknownRuleHint(p, want))
	}
	return ""
}

// unknownRuleHint returns a hint about the first of names that is not a rule's name, or "".
func unknownRuleHint(p *Policy, names []string) string {
	known := map[string]bool{}
	for _, r := range p.rules {
		known[r.name] = true
	}
	if i := slices.IndexFunc(names, func(name string) bool { return !known[name] }); i >= 0 {
		return cmp.Or(suggest.Hint(names[i], slices.Sorted(maps.Keys(known))), fmt.Sprintf("; no rule is named %q", names[i]))
	}
	return ""
}
