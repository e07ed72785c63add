package policy

import (
	"slices"
	"strings"
	"time"

	"fedigate/inspect"
	"fedigate/internal/base/suggest"
	"fedigate/internal/base/tomldoc"
	"fedigate/internal/match/action"
)

// flow says where evaluation goes after a rule has fired.
type flow uint8

const (
	endGroup flow = iota // the default; for an ungrouped rule, the next rule
	nextRule
	stop
	jump
)

// rule is one compiled [[rule]] table.
type rule struct {
	// node is nil once the policy is compiled.
	node *tomldoc.Node
	// index is the rule's place in the policy, and source is its file and line.
	index  int
	source string
	name   string
	reason string

	on []inspect.Kind
	// countedKinds lists the kinds that the rule's history tests count.
	countedKinds []inspect.Kind
	// when and unless are nil if the rule leaves them out.
	when, unless *condition
	// firesOnUnknown is set by on_unknown = "match".
	firesOnUnknown bool
	actions        []*ruleAction

	enabled bool
	observe bool
	expires time.Time

	group string
	next  flow
	// jumpTo is the index of the rule that "goto" names.
	jumpTo int

	// cost is that of the rule's most costly test.
	cost cost
	// isException is set for a rule that stops nothing itself, and keeps later rules from firing.
	isException bool
	scope
}

func postKinds() []inspect.Kind {
	return []inspect.Kind{inspect.KindPost, inspect.KindComment, inspect.KindMessage}
}

// defaultKinds lists the kinds that a rule without "on" judges.
func defaultKinds() []inspect.Kind {
	return append(postKinds(), inspect.KindProfile, inspect.KindCommunity,
		inspect.KindFollow, inspect.KindBoost, inspect.KindVote, inspect.KindOther)
}

func readKind(n *tomldoc.Node) inspect.Kind {
	onlyWhenNamed := []inspect.Kind{
		inspect.KindReport, inspect.KindDelete, inspect.KindUndo, inspect.KindAnswer, inspect.KindSignup, inspect.KindInstance,
	}
	var words []string
	for _, k := range append(defaultKinds(), onlyWhenNamed...) {
		words = append(words, string(k))
	}
	return inspect.Kind(n.Choice(words...))
}

func (c *compiler) rules(nodes []*tomldoc.Node) []*rule {
	rules := make([]*rule, len(nodes))
	byName := map[string]*rule{}
	for i, n := range nodes {
		r := c.rule(n)
		if first := byName[r.name]; first != nil && r.name != "" {
			n.Get("name").Errorf("%q is also the name of the rule at %s", r.name, first.source)
		}
		r.index = i
		rules[i] = r
		byName[r.name] = r
	}
	for i, r := range rules {
		if r.next == jump {
			r.jumpTo = jumpTarget(rules, i)
		}
	}
	return rules
}

func (c *compiler) rule(n *tomldoc.Node) *rule {
	r := &rule{node: n, source: n.Pos.String(), enabled: true, on: defaultKinds(), countedKinds: postKinds()}
	keys := tomldoc.Keys{
		"name":       func(v *tomldoc.Node) { r.name = strings.TrimSpace(v.Text()) },
		"reason":     func(v *tomldoc.Node) { r.reason = action.ReadTemplate(v) },
		"when":       func(v *tomldoc.Node) { r.when = c.condition(v, "") },
		"unless":     func(v *tomldoc.Node) { r.unless = c.condition(v, "") },
		"then":       func(*tomldoc.Node) {}, // below, once the name and reason are known
		"enabled":    func(v *tomldoc.Node) { r.enabled = v.Flag() },
		"mode":       func(v *tomldoc.Node) { r.observe = v.Choice("enforce", "observe") == "observe" },
		"on_unknown": func(v *tomldoc.Node) { r.firesOnUnknown = v.Choice("match", "skip") == "match" },
		"expires":    func(v *tomldoc.Node) { r.expires = v.Time() },
		"group":      func(v *tomldoc.Node) { r.group = v.Text() },
		"next":       r.readNext,
		"on":         r.readOn,
	}
	for _, e := range n.Children {
		if c.findSpec(e.Name) != nil {
			keys[e.Name] = func(v *tomldoc.Node) { checkOptionsAreUsed(v, n.Get("then")) }
		}
	}
	n.Read(keys)

	if then := n.Get("then"); then != nil {
		r.actions = c.ruleActions(r, then)
	}
	r.check()

	r.walk(func(t *test) { r.cost = max(r.cost, t.field.cost) })
	r.isException = r.strongestVerdict() == Forward && (r.allows() || r.skipsRules())
	r.scope = r.findScope()
	return r
}

// checkOptionsAreUsed reports options, such as ban.duration, for an action that "then" does not name.
func checkOptionsAreUsed(options, then *tomldoc.Node) {
	named := func(n *tomldoc.Node) bool { return n.Value == options.Name }
	if then == nil || !named(then) && !slices.ContainsFunc(then.Children, named) {
		options.Errorf(`these options do nothing, because "then" does not name %q`, options.Name)
	}
}

func (r *rule) readOn(n *tomldoc.Node) {
	r.on = nil
	for _, item := range n.SomeStrings() {
		r.on = append(r.on, readKind(item))
	}
	r.countedKinds = r.on
}

func (r *rule) readNext(n *tomldoc.Node) {
	if strings.HasPrefix(n.Value, "goto:") {
		r.next = jump
		return
	}
	flows := map[string]flow{"rule": nextRule, "group": endGroup, "stop": stop}
	r.next = flows[n.Choice("rule", "group", "stop", "goto:NAME")]
}

// check reports a rule that has no name, does nothing, or contradicts itself.
func (r *rule) check() {
	name := r.node.Get("name")
	if name == nil || name.Kind == tomldoc.String && r.name == "" {
		r.node.Errorf(`needs a "name"`)
	}
	then := r.node.Get("then")
	hasNoThen := then == nil || then.Kind == tomldoc.Array && len(then.Children) == 0
	if hasNoThen && !r.skipsRules() {
		r.node.Errorf(`%q does nothing: give it a "then", such as ["drop"]`, r.name)
	}
	alwaysAllows := slices.ContainsFunc(r.actions, func(a *ruleAction) bool { return a.Name == action.Allow && a.only == nil })
	if alwaysAllows && r.alwaysStops() {
		then.Errorf("cannot both allow an item and stop it")
	}
}

// jumpTarget returns the index of the rule, or of the first rule of the group, that a "goto" names.
func jumpTarget(rules []*rule, from int) int {
	next := rules[from].node.Get("next")
	name := strings.TrimSpace(strings.TrimPrefix(next.Value, "goto:"))
	at := slices.IndexFunc(rules, func(r *rule) bool { return r.name == name })
	if at < 0 && name != "" {
		at = slices.IndexFunc(rules, func(r *rule) bool { return r.group == name })
	}
	if at < 0 {
		var later []string
		for _, r := range rules[from+1:] {
			later = append(later, r.name)
		}
		next.Errorf("no rule or group is named %q%s", name, suggest.Hint(name, later))
	} else if at <= from {
		next.Errorf("goto goes forward only, and %q starts at %s", name, rules[at].source)
	}
	return at
}

// walk visits every test of the rule.
func (r *rule) walk(visit func(*test)) {
	r.when.walk(visit)
	r.unless.walk(visit)
	for _, a := range r.actions {
		a.only.walk(visit)
	}
}

// strongestVerdict returns the strongest verdict that r can give.
func (r *rule) strongestVerdict() Verdict {
	verdict := Forward
	for _, a := range r.actions {
		if a.verdict.Stronger(verdict) {
			verdict = a.verdict
		}
	}
	return verdict
}

// alwaysStops reports whether r has a verdict that stops the item and has no "only".
func (r *rule) alwaysStops() bool {
	return slices.ContainsFunc(r.actions, func(a *ruleAction) bool { return a.verdict != Forward && a.only == nil })
}

// isUnconditional reports whether r has neither "when" nor "unless".
func (r *rule) isUnconditional() bool { return r.when == nil && r.unless == nil }

func (r *rule) allows() bool {
	return slices.ContainsFunc(r.actions, func(a *ruleAction) bool { return a.Name == action.Allow })
}

// takesAction reports whether r does more than give a verdict or an alert.
func (r *rule) takesAction() bool {
	return slices.ContainsFunc(r.actions, func(a *ruleAction) bool { return a.isEnforced })
}

// skips reports whether a later rule is not tried once r has fired.
func (r *rule) skips(later *rule) bool {
	if r.allows() || r.next == stop {
		return true
	}
	if r.next == jump {
		return r.jumpTo > later.index
	}
	return r.endsGroup() && r.group == later.group
}

// skipsRules reports whether r's "next" can keep a later rule from being tried.
func (r *rule) skipsRules() bool { return r.next == stop || r.next == jump || r.endsGroup() }

func (r *rule) endsGroup() bool { return r.next == endGroup && r.group != "" }

func (r *rule) isExpired(now time.Time) bool { return !r.expires.IsZero() && !now.Before(r.expires) }

// judgesObjects reports whether r could treat a post or a profile differently from
// the activity, such as a boost, that points at it.
func (r *rule) judgesObjects() bool {
	if r.isException && !r.takesAction() {
		return false
	}
	objectKinds := append(postKinds(), inspect.KindProfile, inspect.KindCommunity)
	if !slices.ContainsFunc(r.on, func(k inspect.Kind) bool { return slices.Contains(objectKinds, k) }) {
		return false
	}
	testsObject := r.testsAny(func(f *field) bool { return f.topic != ofCarrier && f.topic != ofDelivery })
	return testsObject || !slices.Contains(r.on, inspect.KindBoost)
}

// testsAny reports whether r tests any field for which wanted is true.
func (r *rule) testsAny(wanted func(*field) bool) bool {
	found := false
	r.walk(func(t *test) { found = found || wanted(t.field) })
	return found
}
