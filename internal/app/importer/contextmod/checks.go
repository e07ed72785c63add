package contextmod

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"fedigate/internal/app/importer"
)

const maxChecks = 300

// run is what ContextMod calls a list of checks. It becomes a group of rules.
type run struct {
	node *node
	name string
	// start and end are the range of the run's steps in conversion.steps.
	start, end int
	// filter is the condition for entering the run, for each kind of item.
	filter map[itemKind]cond
	// group is the run's name in the output, once it has one.
	group string
}

// step is a check, or the jump that the check's postFail makes. An item for which "when" is
// false goes on to the next step.
type step struct {
	node *node
	run  *run
	name string
	// isPostFail is true for the jump, and false for the check itself.
	isPostFail           bool
	kind                 itemKind
	when                 cond
	actions              []ruleAction
	isDisabled, isDryRun bool
	// hadActions is true if the check had actions, even if none could be imported.
	hadActions bool
	// minHarm is the harm that the check did every time that it triggered.
	minHarm harm

	description string
	differences []difference

	// behavior says where an item goes when "when" is true, and behaviorNode is where that was written.
	behavior     string
	behaviorNode *node
	// target is the index of the step that behavior names; see link.
	target int
	// mergePoint is the index of the first step that an item reaches whether "when" is true or false.
	mergePoint int
	// exemptsItems is true if a match skips a step that can do more harm than minHarm.
	exemptsItems bool
	// narrowedBy lists the earlier checks for whose sake this one was narrowed; see narrowLaterSteps.
	narrowedBy []*step
}

func (c *conversion) readRuns(nodes []*node) error {
	var runs []*run
	checks := 0
	for i, n := range nodes {
		checks += max(1, len(n.get("checks").items()))
		if checks > maxChecks {
			return fmt.Errorf("it has more than %d checks", maxChecks)
		}
		r := &run{node: n, name: cmp.Or(n.text("name"), "Run"+strconv.Itoa(i+1)), start: len(c.steps)}
		if n.valueType != tableValue || isRemote(n) {
			c.addUnreadableSteps(r, n)
		} else {
			c.readRun(r)
		}
		r.end = len(c.steps)
		runs = append(runs, r)
	}

	for i := range c.steps {
		c.link(i, runs)
	}
	return nil
}

func (c *conversion) readRun(r *run) {
	n := r.node
	checks := n.take("checks").items()
	isDisabled := !n.flag("enable", true)
	isDryRun := c.root.flag("dryRun", c.root.get("dryRun") != nil) // a value that cannot be read counts as true
	isDryRun = n.flag("dryRun", false) || isDryRun
	defaults := cmp.Or(n.take("filterCriteriaDefaults"), c.root.take("filterCriteriaDefaults"))
	n.take("postTrigger") // readBehavior reads these two for each check
	n.take("postFail")
	r.filter = map[itemKind]cond{}
	for _, k := range []itemKind{post, comment} {
		// ContextMod applies the subreddit's default filters to each run, and not only to each check.
		r.filter[k] = c.ifFullyRead(n, c.filtersWithDefaults(n, c.root.get("filterCriteriaDefaults"), k))
		if c.community != "" {
			r.filter[k] = allOf(fieldTest("community", importer.Text(c.community)), r.filter[k])
		}
	}

	if len(checks) == 0 {
		c.notImported(n, "it has no checks")
	}
	shared := slices.Clip(c.differences)
	for _, check := range checks {
		if !c.chargeSize(c.root.get("polling"), c.root.get("postCheckBehaviorDefaults"), c.root.get("filterCriteriaDefaults"),
			n.get("postTrigger"), n.get("postFail"), n.get("authorIs"), n.get("itemIs")) {
			break
		}
		c.differences = shared
		s := &step{node: check, run: r, isDisabled: isDisabled, isDryRun: isDryRun}
		s.kind = map[string]itemKind{"submission": post,
			"comment": comment}[check.choice("kind", "", "submission", "comment")]
		if s.kind == "" {
			c.addUnreadableSteps(r, check)
		} else {
			c.readCheck(s, defaults)
		}
	}
	c.differences = nil
}

// addUnreadableSteps adds steps in place of a run or check that cannot be read. It may have
// exempted any item, so the steps say "perhaps stop here".
func (c *conversion) addUnreadableSteps(r *run, n *node) {
	if isRemote(n) {
		c.resolve(n.key, n)
	}
	c.notImported(n, `it is neither a run with checks nor a check of the kind "submission" or "comment"`)
	for _, k := range []itemKind{post, comment} {
		c.steps = append(c.steps, &step{node: n, run: r, kind: k, when: unknown(), behavior: "stop"})
	}
}

// readCheck fills s from its node and adds it, followed by a step for its postFail if that jumps.
func (c *conversion) readCheck(s *step, defaults *node) {
	n := s.node
	postFail := step{
		node:       n,
		run:        s.run,
		isPostFail: true,
		kind:       s.kind,
		when:       s.run.filter[s.kind],
		isDisabled: s.isDisabled,
	}

	n.allowNull("description")
	s.name = cmp.Or(n.text("name"), "check")
	s.description = n.text("description")
	s.isDisabled = !n.flag("enable", true) || s.isDisabled
	s.isDryRun = n.flag("dryRun", false) || s.isDryRun
	s.behavior, s.behaviorNode = c.readBehavior(s, "postTrigger", "nextRun")
	postFail.behavior, postFail.behaviorNode = c.readBehavior(s, "postFail", "next")
	c.skipKeys(n, "the gate judges each item afresh", "cacheUserResult")
	c.readActions(s)
	own := allOf(c.isPolled(s.kind), c.filtersWithDefaults(n, defaults, s.kind), c.ruleSet(n, s.kind))
	s.when = allOf(s.run.filter[s.kind], c.ifFullyRead(n, own))
	s.differences = c.differences
	c.steps = append(c.steps, s)
	if !strings.EqualFold(postFail.behavior, "next") {
		postFail.name = s.name + " failed"
		c.steps = append(c.steps, &postFail)
	}
}

// readBehavior reads postTrigger or postFail from the check, its run, or the subreddit's defaults.
// It also returns the node that it used.
func (c *conversion) readBehavior(s *step, key, fallback string) (string, *node) {
	defaults := c.root.take("postCheckBehaviorDefaults")
	own, ofRun, ofAll := s.node.take(key), s.run.node.get(key), defaults.get(key)
	defaults.take("postTrigger")
	defaults.take("postFail")
	c.noteUnreadKeys(defaults)
	if own != nil && ofRun != nil && !equalNodes(own, ofRun) {
		c.warn(own, "it overrides that of its run, as ContextMod's manual says; in its code the run's wins")
	}

	written := cmp.Or(own, ofRun, ofAll)
	if written == nil {
		return fallback, nil
	}
	if written == ofAll {
		c.warn(written, "it applies to every check, as ContextMod's manual says; its code ignores it")
	}
	if written.valueType != tableValue {
		return written.value, written
	}

	if recordTo := written.take("recordTo"); recordTo != nil {
		c.notImported(recordTo, "the gate logs each rule that stops or marks an item")
	}
	behavior := cmp.Or(written.text("behavior"), fallback)
	if c.hasUnreadKeys(written) {
		return "", written
	}
	return behavior, written
}

// isPolled returns a condition that is true if ContextMod saw every new item of a kind.
func (c *conversion) isPolled(k itemKind) cond {
	polling := c.root.take("polling")
	if len(polling.items()) == 0 {
		return always()
	}

	seen := false
	for _, n := range polling.items() {
		source := strings.ToLower(cmp.Or(n.text("pollOn"), n.value))
		isPostFeed := source == "newsub" || source == "unmoderated"
		isCommentFeed := source == "newcomm"
		seen = seen || (k == post && isPostFeed) || (k == comment && isCommentFeed)
		c.skipKeys(n, "the gate judges an item as it arrives", "interval", "limit", "delayUntil")
		c.noteUnreadKeys(n)
		if !isPostFeed && !isCommentFeed {
			c.notImported(n, "an item is not judged again when it is reported")
		}
	}

	if !seen {
		return c.notImported(polling,
			fmt.Sprintf("it has ContextMod judge not every new %s, so no check on those can be carried; "+
				"add %s if they should all be judged",
				k, map[itemKind]string{post: "newSub", comment: "newComm"}[k]))
	}
	return always()
}
