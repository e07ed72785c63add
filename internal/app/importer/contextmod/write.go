package contextmod

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"fedigate/internal/app/importer"
)

// draft is a rule that does not have its "group" and "next" yet.
type draft struct {
	importer.Rule
	step *step
	// index is the index of the rule's step, and target that of the step to which a match leads.
	index, target int
}

// outcome says how much of a check was imported.
type outcome uint8

const (
	notImportedAtAll outcome = iota
	observedOnly
	partlyImported
	fullyImported
)

// write adds the rules of all steps to the output, with a summary.
func (c *conversion) write() {
	drafts, counts := c.draftAll()
	c.addRules(drafts)

	if len(c.steps) > 0 {
		c.f.AddParagraph(fmt.Sprintf("Checks: %d carried over, %d in part, %d only to be observed, %d left out.",
			counts[fullyImported], counts[partlyImported], counts[observedOnly], counts[notImportedAtAll]))
	}
	if len(drafts) > 0 {
		c.f.AddParagraph("The rules judge " + c.scope() + ", and edits too.")
	}
}

// draftAll returns the rules of all steps, and the number of checks with each outcome.
func (c *conversion) draftAll() (drafts []draft, counts map[outcome]int) {
	counts = map[outcome]int{}
	counted := map[*node]bool{} // a check can have two steps
	for i, s := range c.steps {
		rules, result := c.rulesOfStep(i)
		for _, r := range rules {
			r.Name = c.f.ReserveName(r.Name)
			drafts = append(drafts, draft{Rule: r, step: s, index: i, target: s.target})
		}
		if s.exemptsItems && s.when.sure[firstDay].needsLookup() {
			r := c.buildRule(s, firstDay, nil)
			r.Name = c.f.ReserveName(s.name + " in doubt")
			r.Reason = ""
			r.Extra = importer.Set("on_unknown", importer.Text("match"))
			r.Comment = "Where a fact cannot be had, this spares what the check might have spared."
			drafts = append(drafts, draft{Rule: r, step: s, index: i, target: s.mergePoint})
		}

		if len(rules) > 0 {
			c.printDifferences(s.differences)
		}
		if !counted[s.node] {
			counted[s.node] = true
			counts[result]++
			c.explainOutcome(s, result)
		}
	}
	return drafts, counts
}

// addRules gives each draft its "group" and "next", and adds it to the output.
func (c *conversion) addRules(drafts []draft) {
	end := "" // the name of an empty last rule, if a goto needs one
	for i, d := range drafts {
		if d.step.run.group == "" {
			d.step.run.group = c.f.ReserveName(d.step.run.name)
		}
		next := c.nextValue(d, drafts[i+1:], &end)
		flow := importer.Set("group", importer.Text(d.step.run.group)).Set("next", importer.Text(next))
		d.Extra = slices.Concat(flow, d.Extra)

		name := c.f.AddRule(d.Rule)
		if slices.Contains(d.Then, "notify") {
			c.notifyingRules = append(c.notifyingRules, name)
		}
	}
	if end != "" {
		c.f.AddRule(importer.Rule{
			Source:  "Where ContextMod stopped",
			Comment: "It does nothing, so that your other rules still run.",
			Name:    end,
			On:      []string{string(post), string(comment)},
			Extra:   importer.Set("group", importer.Text(end)),
		})
	}
}

func (c *conversion) scope() string {
	if c.community != "" {
		return "the posts and comments in " + c.community
	}
	return "all posts and comments that reach your server (--community NAME@HOST keeps them to one community, " +
		"as ContextMod kept to one subreddit)"
}

// nextValue returns the "next" of d, given the rules after it. If d must skip them all, it
// reserves a name for an empty last rule, in end.
func (c *conversion) nextValue(d draft, after []draft, end *string) string {
	i := slices.IndexFunc(after, func(later draft) bool { return later.index >= d.target })
	skipped := after
	if i >= 0 {
		skipped = after[:i]
	}

	inRun := func(other draft) bool { return other.step.run == d.step.run }
	leavesRun := i < 0 || !inRun(after[i])
	skipsOtherRun := slices.ContainsFunc(skipped, func(other draft) bool { return !inRun(other) })
	switch {
	case leavesRun && !skipsOtherRun:
		return "" // the default ends the group
	case i == 0 && len(d.Then) > 0:
		return "rule"
	case i >= 0:
		return "goto:" + after[i].Name
	case *end == "":
		*end = c.f.ReserveName("contextmod end")
	}
	return "goto:" + *end
}

// rulesOfStep returns up to two rules for step i. The first is in observe mode, and is needed if
// the check was a dry run or depends on records that the gate lacks at first. The second is enforced.
func (c *conversion) rulesOfStep(i int) (rules []importer.Rule, result outcome) {
	s := c.steps[i]
	ifMatched, ifNotMatched := c.exits(i)
	// A rule is useful if it can match, and then either acts or changes which rules run next.
	useful := func(at stage, actions []ruleAction) bool {
		acts := slices.ContainsFunc(actions, func(a ruleAction) bool { return !a.only.sure[at].isNever() })
		return !s.when.sure[at].isNever() && (acts || ifMatched != ifNotMatched)
	}

	enforcedActions := s.actions
	if s.isDryRun {
		enforcedActions = nil
	}

	dependsOnRecords := func(c cond) bool { return c.sure[firstDay].id != c.sure[fullRecords].id }
	needsRecords := dependsOnRecords(s.when) || slices.ContainsFunc(s.actions, func(a ruleAction) bool {
		return dependsOnRecords(a.only)
	})
	if (needsRecords || len(enforcedActions) < len(s.actions)) && useful(fullRecords, s.actions) {
		r := c.buildRule(s, fullRecords, s.actions)
		r.Extra = r.Extra.Set("mode", importer.Text("observe"))
		result = observedOnly
		rules = append(rules, r)
	}

	if !useful(firstDay, enforcedActions) {
		return rules, result
	}
	r := c.buildRule(s, firstDay, enforcedActions)
	if len(rules) > 0 {
		rules[0].Name += " in full"
		rules[0].Comment += "\nOnce this rule is enforced, it takes the place of the next."
	}

	switch {
	case len(r.Then) == 0 && len(rules) > 0: // only the observing rule acts
	case len(r.Then) == 0 && s.hadActions:
		r.Comment += "\nIt has no action, and only keeps items from later rules."
	case len(rules) > 0 || !s.when.isExact(fullRecords):
		result = partlyImported
	default:
		result = fullyImported
	}
	return append(rules, r), result
}

// buildRule returns the rule for a step as it would be at the given stage.
func (c *conversion) buildRule(s *step, at stage, actions []ruleAction) importer.Rule {
	r := importer.Rule{
		Source: s.node.String(), Comment: s.description, Name: s.name, On: []string{string(s.kind)},
		Reason: strings.TrimSpace(importer.EscapeTemplate(s.description)), Disabled: s.isDisabled,
	}
	if s.isPostFail {
		r.Source = s.behaviorNode.String()
		r.Comment = "For what " + quote(strings.TrimSuffix(s.name, " failed")) + " did not trigger on."
	}

	// Move the exemption of staff to "unless". Under "when" it would disable the rule wherever no
	// backend can say who is staff.
	notStaff := not(isStaff()).sure[at]
	when := slices.Clone(s.when.sure[at].conjuncts())
	i := slices.IndexFunc(when, func(e *expr) bool { return e.id == notStaff.id })
	if i >= 0 {
		r.Unless = c.toTable(notStaff.not())
		when = slices.Delete(when, i, i+1)
	}

	r.When = c.conjunction(when)
	for _, a := range actions {
		if only := a.only.sure[at]; !only.isNever() {
			r.Then = append(r.Then, string(a.name))
			r.Reason = cmp.Or(a.reason, r.Reason)
			for _, option := range a.options.Set("only", c.toTable(only)) {
				r.Extra = r.Extra.Set(string(a.name)+"."+option.Key, option.Value)
			}
		}
	}
	return r
}

// explainOutcome notes why a check was not fully imported.
func (c *conversion) explainOutcome(s *step, result outcome) {
	source := s.node.String()
	if len(s.narrowedBy) > 0 {
		c.f.Warn(source, "it must not act on what %s may have kept from it, and that is not carried over exactly; "+
			"fix, move or take out that check", s.narrowedBy[0].node)
	}
	switch {
	case s.name == "" || result == fullyImported:
	case result == observedOnly && s.isDryRun:
		c.f.Warn(source, `it was a dry run, so it has mode = "observe"`)
	case result == observedOnly:
		c.f.Warn(source,
			`it has mode = "observe", since it rests on history, karma or labels that the gate lacks at first, `+
				`and would hit people for that; enforce it once its log looks right`)
	case result == partlyImported:
		c.f.Warn(source, "its rule is narrower than the check, since only a part of its conditions can be enforced")
	case s.when.maybe[fullRecords].isNever():
		c.f.Skip(source, "its conditions can never all be true (by default, ContextMod keeps moderators out of every run)")
	case s.when.sure[fullRecords].isNever():
		c.f.Skip(source, "left out whole, since without the conditions that are listed here it would hit more than it did")
	default:
		c.f.Skip(source, "it has no action that is carried over")
	}
}
