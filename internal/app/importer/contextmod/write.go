package contextmod

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"fedigate/internal/app/importer"
)

// draft is a rule that is yet to get its place in the flow.
type draft struct {
	importer.Rule
	step *step
	// index is that of the step, and to that of the step to which it leads.
	index, to int
}

// outcome is what became of a check.
type outcome uint8

const (
	leftOut outcome = iota
	observed
	inPart
	carried
)

func (c *conversion) write() {
	var drafts []draft
	var tally [carried + 1]int
	counted := map[*node]bool{}
	for i, s := range c.steps {
		rules, result := c.rules(i)
		for _, r := range rules {
			r.Name = c.f.Name(r.Name)
			drafts = append(drafts, draft{r, s, i, s.to})
		}
		if when := s.when.sure[atOnce]; s.shields && when.fetches() {
			r := c.draft(s, atOnce, nil)
			r.Name, r.Reason, r.More = c.f.Name(s.name+" in doubt"), "", importer.Set("on_unknown", importer.Text("match"))
			r.Comment = "Where a fact about the author cannot be had, this spares what the check might have spared."
			drafts = append(drafts, draft{r, s, i, s.meet})
		}
		if len(rules) > 0 {
			c.tell(s.differences)
		}
		if !counted[s.node] {
			counted[s.node] = true
			tally[result]++
			c.account(s, result)
		}
	}
	end := ""
	for i, d := range drafts {
		if d.step.run.group == "" {
			d.step.run.group = c.f.Name(d.step.run.name)
		}
		d.More = append(importer.Set("group", importer.Text(d.step.run.group)).Set("next", importer.Text(c.next(d, drafts[i+1:], &end))), d.More...)
		if name := c.f.Rule(d.Rule); slices.Contains(d.Then, "notify") {
			c.alerting = append(c.alerting, name)
		}
	}
	if end != "" {
		c.f.Rule(importer.Rule{
			Source: "Where ContextMod stopped", Comment: "It does nothing, so that your other rules still run.",
			Name: end, On: []string{string(post), string(comment)}, More: importer.Set("group", importer.Text(end)),
		})
	}
	if len(c.steps) > 0 {
		c.f.Tell(fmt.Sprintf("Checks: %d carried over, %d in part, %d only to be observed, %d left out.", tally[carried], tally[inPart], tally[observed], tally[leftOut]))
	}
	if len(drafts) > 0 {
		c.f.Tell("The rules judge " + c.scope() + ", and edits too.")
	}
}

func (c *conversion) scope() string {
	if c.community != "" {
		return "the posts and comments in " + c.community
	}
	return "all posts and comments that reach your server (--community NAME@HOST keeps them to one community, as ContextMod kept to one subreddit)"
}

// next words where d leads, among the rules after it. It reserves the name end if it needs that.
func (c *conversion) next(d draft, after []draft, end *string) string {
	i := slices.IndexFunc(after, func(later draft) bool { return later.index >= d.to })
	skipped := after
	if i >= 0 {
		skipped = after[:i]
	}
	inRun := func(other draft) bool { return other.step.run == d.step.run }
	switch {
	case (i < 0 || !inRun(after[i])) && !slices.ContainsFunc(skipped, func(other draft) bool { return !inRun(other) }):
		return ""
	case i == 0 && len(d.Then) > 0:
		return "rule"
	case i >= 0:
		return "goto:" + after[i].Name
	case *end == "":
		*end = c.f.Name("contextmod end")
	}
	return "goto:" + *end
}

// rules returns those of step i: one to observe, if the gate's records have to grow first or the check
// was a dry run, and one in force.
func (c *conversion) rules(i int) (rules []importer.Rule, result outcome) {
	s := c.steps[i]
	taken, passed := c.exits(i)
	useful := func(at stage, deeds []deed) bool {
		return !s.when.sure[at].never() && (taken != passed || slices.ContainsFunc(deeds, func(d deed) bool { return !d.only.sure[at].never() }))
	}
	live := s.deeds
	if s.dry {
		live = nil
	}
	grows := func(c cond) bool { return c.sure[atOnce].id != c.sure[inTime].id }
	waits := grows(s.when) || slices.ContainsFunc(s.deeds, func(d deed) bool { return grows(d.only) })
	if (waits || len(live) < len(s.deeds)) && useful(inTime, s.deeds) {
		r := c.draft(s, inTime, s.deeds)
		r.More, result = r.More.Set("mode", importer.Text("observe")), observed
		rules = append(rules, r)
	}
	if !useful(atOnce, live) {
		return rules, result
	}
	r := c.draft(s, atOnce, live)
	if len(rules) > 0 {
		rules[0].Name += " in full"
		rules[0].Comment += "\nOnce this rule is enforced, it takes the place of the next."
	}
	switch {
	case len(r.Then) == 0 && len(rules) > 0:
	case len(r.Then) == 0 && s.hadActions:
		r.Comment += "\nIt has no action, and only keeps items from later rules."
	case len(rules) > 0 || !s.when.exact(inTime):
		result = inPart
	default:
		result = carried
	}
	return append(rules, r), result
}

func (c *conversion) draft(s *step, at stage, deeds []deed) importer.Rule {
	r := importer.Rule{
		Source: s.node.String(), Comment: s.description, Name: s.name, On: []string{string(s.kind)},
		Reason: strings.TrimSpace(importer.Plain(s.description)), Disabled: s.off,
	}
	if s.failure {
		r.Source, r.Comment = s.said.String(), "For what "+quote(strings.TrimSuffix(s.name, " failed"))+" did not trigger on."
	}
	// Under "unless", the exemption of staff does not turn a rule off where no backend can name them.
	notStaff, when := not(isStaff()).sure[at], slices.Clone(s.when.sure[at].conjuncts())
	if i := slices.IndexFunc(when, func(e *expr) bool { return e.id == notStaff.id }); i >= 0 {
		r.Unless, when = c.table(notStaff.not()), slices.Delete(when, i, i+1)
	}
	r.When = c.conjunction(when)
	for _, d := range deeds {
		if only := d.only.sure[at]; !only.never() {
			r.Then, r.Reason = append(r.Then, string(d.name)), cmp.Or(d.reason, r.Reason)
			for _, option := range d.options.Set("only", c.table(only)) {
				r.More = r.More.Set(string(d.name)+"."+option.Key, option.Value)
			}
		}
	}
	return r
}

// account says why a check is not carried over whole.
func (c *conversion) account(s *step, result outcome) {
	source := s.node.String()
	if len(s.guards) > 0 {
		c.f.Warn(source, "it must not act on what %s may have kept from it, and that is not carried over exactly; mend, move or take out that check", s.guards[0].node)
	}
	switch {
	case s.name == "" || result == carried:
	case result == observed && s.dry:
		c.f.Warn(source, `it was a dry run, so it has mode = "observe"`)
	case result == observed:
		c.f.Warn(source, `it has mode = "observe", since it rests on history, karma or labels that the gate lacks at first, and would hit people for that; enforce it once its log looks right`)
	case result == inPart:
		c.f.Warn(source, "its rule is narrower than the check, since only a part of its conditions can be enforced")
	case s.when.maybe[inTime].never():
		c.f.Skip(source, "its conditions can never all be true (by default, ContextMod keeps moderators out of every run)")
	case s.when.sure[inTime].never():
		c.f.Skip(source, "left out whole, since without the conditions that are listed here it would hit more than it did")
	default:
		c.f.Skip(source, "it has no action that is carried over")
	}
}
