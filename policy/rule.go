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

type rule struct {
	node   *tomldoc.Node
	index  int
	source string
	name   string
	reason string

	on []inspect.Kind
	// counts lists the kinds that its history tests count.
	counts       []inspect.Kind
	when, unless *cond
	// orUnknown makes an unknown "when" fire.
	orUnknown bool
	deeds     []*deed

	enabled bool
	observe bool
	expires time.Time

	group  string
	next   flow
	target int // the index that a jump goes to

	// cost is that of its dearest test.
	cost cost
	// sparing is set for a rule whose firing can only keep others from firing.
	sparing bool
	scope
}

func postKinds() []inspect.Kind {
	return []inspect.Kind{inspect.KindPost, inspect.KindComment, inspect.KindMessage}
}

func defaultKinds() []inspect.Kind {
	return append(postKinds(), inspect.KindProfile, inspect.KindCommunity,
		inspect.KindFollow, inspect.KindBoost, inspect.KindVote, inspect.KindOther)
}

func readKind(n *tomldoc.Node) inspect.Kind {
	var words []string
	for _, k := range append(defaultKinds(), inspect.KindReport, inspect.KindDelete, inspect.KindUndo, inspect.KindAnswer, inspect.KindSignup, inspect.KindInstance) {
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
		rules[i], byName[r.name], r.index = r, r, i
	}
	for i, r := range rules {
		if r.next == jump {
			r.target = jumpTarget(rules, i)
		}
	}
	return rules
}

func (c *compiler) rule(n *tomldoc.Node) *rule {
	r := &rule{node: n, source: n.Pos.String(), enabled: true, on: defaultKinds(), counts: postKinds()}
	keys := tomldoc.Keys{
		"name":       func(v *tomldoc.Node) { r.name = strings.TrimSpace(v.Text()) },
		"reason":     func(v *tomldoc.Node) { r.reason = action.ReadTemplate(v) },
		"when":       func(v *tomldoc.Node) { r.when = c.condition(v, "") },
		"unless":     func(v *tomldoc.Node) { r.unless = c.condition(v, "") },
		"then":       func(*tomldoc.Node) {}, // below, once the name and reason are known
		"enabled":    func(v *tomldoc.Node) { r.enabled = v.Flag() },
		"mode":       func(v *tomldoc.Node) { r.observe = v.Choice("enforce", "observe") == "observe" },
		"on_unknown": func(v *tomldoc.Node) { r.orUnknown = v.Choice("match", "skip") == "match" },
		"expires":    func(v *tomldoc.Node) { r.expires = v.Time() },
		"group":      func(v *tomldoc.Node) { r.group = v.Text() },
		"next":       r.readNext,
		"on":         r.readOn,
	}
	for _, e := range n.Children {
		if c.action(e.Name) != nil {
			keys[e.Name] = func(v *tomldoc.Node) { needsAction(v, n.Get("then")) }
		}
	}
	n.Read(keys)
	if then := n.Get("then"); then != nil {
		r.deeds = c.deeds(r, then)
	}
	r.check()
	r.walk(func(t *test) { r.cost = max(r.cost, t.field.cost) })
	r.sparing = r.strongest() == Forward && (r.allows() || r.steers())
	r.scope = r.findScope()
	return r
}

func needsAction(options, then *tomldoc.Node) {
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
	r.counts = r.on
}

func (r *rule) readNext(n *tomldoc.Node) {
	if strings.HasPrefix(n.Value, "goto:") {
		r.next = jump
		return
	}
	r.next = map[string]flow{"rule": nextRule, "group": endGroup, "stop": stop}[n.Choice("rule", "group", "stop", "goto:NAME")]
}

func (r *rule) check() {
	name := r.node.Get("name")
	if name == nil || name.Kind == tomldoc.String && r.name == "" {
		r.node.Errorf(`needs a "name"`)
	}
	then := r.node.Get("then")
	if (then == nil || then.Kind == tomldoc.Array && len(then.Children) == 0) && !r.steers() {
		r.node.Errorf(`%q does nothing: give it a "then", such as ["drop"]`, r.name)
	}
	conflicting := 0
	for _, d := range r.deeds {
		if d.only == nil && (d.Name == action.Allow || d.verdict != Forward) {
			conflicting++
		}
	}
	if conflicting > 1 && slices.ContainsFunc(r.deeds, func(d *deed) bool { return d.Name == action.Allow && d.only == nil }) {
		then.Errorf("cannot both allow an item and stop it")
	}
}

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

func (r *rule) walk(visit func(*test)) {
	r.when.walk(visit)
	r.unless.walk(visit)
	for _, d := range r.deeds {
		d.only.walk(visit)
	}
}

// strongest returns the strongest verdict that r can give.
func (r *rule) strongest() Verdict {
	verdict := Forward
	for _, d := range r.deeds {
		if d.verdict.Stronger(verdict) {
			verdict = d.verdict
		}
	}
	return verdict
}

func (r *rule) allows() bool {
	return slices.ContainsFunc(r.deeds, func(d *deed) bool { return d.Name == action.Allow })
}

// acts reports whether r does more than give a verdict.
func (r *rule) acts() bool { return slices.ContainsFunc(r.deeds, func(d *deed) bool { return d.acts }) }

// passesOver reports whether r's firing keeps a later rule from being tried.
func (r *rule) passesOver(later *rule) bool {
	return r.allows() || r.next == stop || r.next == jump && r.target > later.index || r.next == endGroup && r.group != "" && r.group == later.group
}

// steers reports whether r's firing can keep a later rule from being tried.
func (r *rule) steers() bool {
	return r.next == stop || r.next == jump || r.next == endGroup && r.group != ""
}

func (r *rule) expired(now time.Time) bool { return !r.expires.IsZero() && !now.Before(r.expires) }

// judgesObjects reports whether r could treat a post or a profile otherwise than
// the activity that points at it.
func (r *rule) judgesObjects() bool {
	objects := append(postKinds(), inspect.KindProfile, inspect.KindCommunity)
	if r.sparing && !r.acts() || !slices.ContainsFunc(r.on, func(k inspect.Kind) bool { return slices.Contains(objects, k) }) {
		return false
	}
	cares := !slices.Contains(r.on, inspect.KindBoost)
	r.walk(func(t *test) { cares = cares || t.field.topic != ofCarrier && t.field.topic != ofDelivery })
	return cares
}
