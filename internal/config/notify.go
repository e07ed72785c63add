package config

import (
	"slices"

	"fedigate/internal/base/suggest"
	"fedigate/internal/base/tomldoc"
	"fedigate/internal/config/channels"
	"fedigate/internal/match/action"
	"fedigate/internal/record/alert"
)

func (s *Settings) readNotify(n *tomldoc.Node) { s.Notify = channels.Read(n, readSecret) }

// keepNotify is like keepRunning. An open channel has state, so it compares only the tables as written.
func (s *Settings) keepNotify(running *Settings) string {
	same := slices.EqualFunc(s.Notify, running.Notify, (*channels.Table).Same)
	s.Notify = running.Notify
	if same {
		return ""
	}
	return "notify"
}

func (a abilities) checkNotify(r action.Request, at *tomldoc.Node) {
	getsAlert := func(t *channels.Table) bool { return t.Receives(r.Rule, alert.Severity(r.Severity)) }
	if len(a.Notify) == 0 {
		at.Warnf("there is no [[notify]] table, so alerts go to the log only")
	} else if !slices.ContainsFunc(a.Notify, getsAlert) {
		at.Warnf(`nobody gets this alert: the "rules" or "severity" of each [[notify]] table leave it out`)
	}
}

// checkChannels reports each rule that a [[notify]] table names but that does not exist.
func checkChannels(root *tomldoc.Node) {
	var rules []string
	for _, rule := range children(root.Get("rule")) {
		if name := rule.Get("name"); name != nil {
			rules = append(rules, name.Value)
		}
	}
	for _, table := range children(root.Get("notify")) {
		named := table.Get("rules")
		for _, name := range append(children(named), named) {
			if name != nil && name.Kind == tomldoc.String && !slices.Contains(rules, name.Value) {
				name.Errorf("no rule is named %q%s", name.Value, suggest.Hint(name.Value, rules))
			}
		}
	}
}

// children returns a node's children without checking its kind. The node's own reader reports a wrong kind.
func children(n *tomldoc.Node) []*tomldoc.Node {
	if n == nil {
		return nil
	}
	return slices.Clip(n.Children)
}
