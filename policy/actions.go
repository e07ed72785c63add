package policy

import (
	"cmp"
	"slices"
	"time"

	"fedigate/internal/base/suggest"
	"fedigate/internal/base/tomldoc"
	"fedigate/internal/match/action"
)

const defaultRetryAfter = time.Minute

// ruleAction is one word of a rule's "then", with its options.
type ruleAction struct {
	action.Request
	// verdict is Forward for an action that does not stop the item.
	verdict Verdict
	// isEnforced is set if enforcement carries the action out: it is neither a verdict nor an alert.
	isEnforced bool
	// only, if not nil, must be true for the action to be taken.
	only *condition
}

// findSpec returns the action of that name, or nil if rules have no such action.
func (c *compiler) findSpec(name string) *action.Spec {
	if i := slices.IndexFunc(c.specs, func(a action.Spec) bool { return string(a.Name) == name }); i >= 0 {
		return &c.specs[i]
	}
	return nil
}

func (c *compiler) actionNames() []string {
	names := make([]string, len(c.specs))
	for i, a := range c.specs {
		names[i] = string(a.Name)
	}
	return names
}

// ruleActions compiles a rule's "then", with the options that are written under each name.
func (c *compiler) ruleActions(r *rule, then *tomldoc.Node) []*ruleAction {
	var actions []*ruleAction
	for _, word := range then.Strings() {
		spec := c.findSpec(word.Value)
		switch {
		case spec == nil && action.Lookup(action.Name(word.Value)).Name != "":
			word.Errorf("only a moderator can %q, with `fedigate mod`; no rule can", word.Value)
		case spec == nil:
			word.Errorf("unknown action %q%s", word.Value, suggest.Hint(word.Value, c.actionNames()))
		case slices.ContainsFunc(actions, func(a *ruleAction) bool { return a.Name == spec.Name }):
			word.Errorf("%q is named twice", word.Value)
		default:
			actions = append(actions, c.ruleAction(r, spec, word))
		}
	}
	return actions
}

// ruleAction compiles one word of "then", and fills in the defaults of its options.
func (c *compiler) ruleAction(r *rule, spec *action.Spec, word *tomldoc.Node) *ruleAction {
	a := &ruleAction{Request: action.Request{Name: spec.Name, Rule: r.name}, verdict: Forward}
	options := r.node.Get(word.Value)
	keys := tomldoc.Keys{"only": func(n *tomldoc.Node) { a.only = c.condition(n, "") }}
	for _, option := range spec.Options {
		keys[option.Name] = func(n *tomldoc.Node) { option.Read(&a.Request, n) }
		if option.Required && options.Get(option.Name) == nil {
			word.Errorf("%q needs %s.%s", spec.Name, spec.Name, option.Name)
		}
	}
	options.Read(keys)

	switch spec.Target {
	case action.Delivery:
		if spec.Name != action.Allow {
			a.verdict = Verdict(spec.Name)
			a.Duration = cmp.Or(a.Duration, defaultRetryAfter)
		}
		return a
	case action.Moderators:
		a.Severity = cmp.Or(a.Severity, "warning")
	default:
		a.isEnforced = true
		a.Text = cmp.Or(a.Text, r.reason, "Rule {rule}")
	}
	if r.enabled {
		c.opts.CheckAction(a.Request, word)
	}
	return a
}
