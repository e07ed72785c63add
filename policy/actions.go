package policy

import (
	"slices"
	"time"

	"fedigate/internal/span"
	"fedigate/internal/suggest"
	"fedigate/internal/tomldoc"
)

const (
	allow             = "allow"
	defaultRetryAfter = time.Minute
)

// action is the one declaration of a word that may stand in "then".
type action struct {
	name string
	// verdict is Forward for an action that does not stop the item.
	verdict Verdict
	doc     string
	options []option
}

// option is a key under an action's name. Every action also takes "only".
type option struct {
	name, doc string
	read      func(*deed, *tomldoc.Node)
}

// deed is an action as one rule asks for it.
type deed struct {
	*action
	only       *cond
	retryAfter time.Duration
}

func newActions() []*action {
	return []*action{
		{allow, Forward, "Ends evaluation. What fired before it stands", nil},
		{"drop", Drop, "Answers 202 and discards the delivery. The sender notices nothing", nil},
		{"reject", Reject, "Answers 403. Most senders give up; Akkoma tries a few more times", nil},
		{"defer", Defer, "Answers 429, so that the sender tries again. Lemmy holds back all else until it gets through", []option{
			{"retry_after", "The Retry-After header; default `1m`", func(d *deed, n *tomldoc.Node) { d.retryAfter = n.Duration(time.Second, span.Day) }},
		}},
	}
}

// plannedAction lists the actions of the design that nothing carries out.
func plannedAction(name string) bool {
	return slices.Contains([]string{
		"hold", "notify", "ban", "community_ban", "silence", "report", "remove", "approve", "deny", "resolve", "lock", "pin",
		"purge", "reply", "message", "tag", "label", "note", "strike", "defederate", "censure", "hesitate",
	}, name)
}

func (c *compiler) action(name string) *action {
	if i := slices.IndexFunc(c.actions, func(a *action) bool { return a.name == name }); i >= 0 {
		return c.actions[i]
	}
	return nil
}

func (c *compiler) actionNames() []string {
	names := make([]string, len(c.actions))
	for i, a := range c.actions {
		names[i] = a.name
	}
	return names
}

// deeds compiles a rule's "then", with the options that stand under each name.
func (c *compiler) deeds(rule, then *tomldoc.Node) []*deed {
	var deeds []*deed
	for _, word := range then.Strings() {
		switch a := c.action(word.Value); {
		case a == nil && plannedAction(word.Value):
			word.Errorf("this version of fedigate cannot %q", word.Value)
		case a == nil:
			word.Errorf("unknown action %q%s", word.Value, suggest.Hint(word.Value, c.actionNames()))
		case slices.ContainsFunc(deeds, func(d *deed) bool { return d.action == a }):
			word.Errorf("%q is named twice", word.Value)
		default:
			deeds = append(deeds, c.deed(a, rule.Get(a.name)))
		}
	}
	return deeds
}

func (c *compiler) deed(a *action, options *tomldoc.Node) *deed {
	d := &deed{action: a, retryAfter: defaultRetryAfter}
	if options != nil {
		keys := tomldoc.Keys{"only": func(n *tomldoc.Node) { d.only = c.condition(n, "") }}
		for _, o := range a.options {
			keys[o.name] = func(n *tomldoc.Node) { o.read(d, n) }
		}
		options.Read(keys)
	}
	return d
}
