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

// deed is one word of a rule's "then".
type deed struct {
	action.Request
	// verdict is Forward for a deed that does not stop the item.
	verdict Verdict
	// acts is set for a deed that is neither a verdict nor an alert.
	acts bool
	only *cond
}

func (c *compiler) action(name string) *action.Spec {
	if i := slices.IndexFunc(c.actions, func(a action.Spec) bool { return string(a.Name) == name }); i >= 0 {
		return &c.actions[i]
	}
	return nil
}

func (c *compiler) actionNames() []string {
	names := make([]string, len(c.actions))
	for i, a := range c.actions {
		names[i] = string(a.Name)
	}
	return names
}

// deeds compiles a rule's "then", with the options that stand under each name.
func (c *compiler) deeds(r *rule, then *tomldoc.Node) []*deed {
	var deeds []*deed
	for _, word := range then.Strings() {
		spec := c.action(word.Value)
		switch {
		case spec == nil && action.Lookup(action.Name(word.Value)).Name != "":
			word.Errorf("only a moderator can %q, with `fedigate mod`; no rule can", word.Value)
		case spec == nil:
			word.Errorf("unknown action %q%s", word.Value, suggest.Hint(word.Value, c.actionNames()))
		case slices.ContainsFunc(deeds, func(d *deed) bool { return d.Name == spec.Name }):
			word.Errorf("%q is named twice", word.Value)
		default:
			deeds = append(deeds, c.deed(r, spec, word))
		}
	}
	return deeds
}

func (c *compiler) deed(r *rule, spec *action.Spec, word *tomldoc.Node) *deed {
	d := &deed{Request: action.Request{Name: spec.Name, Rule: r.name}, verdict: Forward, acts: spec.Target != action.Delivery}
	options := r.node.Get(word.Value)
	keys := tomldoc.Keys{"only": func(n *tomldoc.Node) { d.only = c.condition(n, "") }}
	for _, o := range spec.Options {
		keys[o.Name] = func(n *tomldoc.Node) { o.Read(&d.Request, n) }
		if o.Required && options.Get(o.Name) == nil {
			word.Errorf("%q needs %s.%s", spec.Name, spec.Name, o.Name)
		}
	}
	options.Read(keys)
	switch {
	case spec.Name == action.Notify:
		d.acts, d.Severity = false, cmp.Or(d.Severity, "warning")
		if r.enabled {
			c.opts.CheckAction(d.Request, word)
		}
	case d.acts:
		d.Text = cmp.Or(d.Text, r.reason, "Rule {rule}")
		if r.enabled {
			c.opts.CheckAction(d.Request, word)
		}
	case spec.Name != action.Allow:
		d.verdict, d.Duration = Verdict(spec.Name), cmp.Or(d.Duration, defaultRetryAfter)
	}
	return d
}
