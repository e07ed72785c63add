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

// run is a group of checks.
type run struct {
	node *node
	name string
	// start and end bound its steps.
	start, end int
	// filter is what an item must pass to enter it, for each kind.
	filter map[kind]cond
	// group is its name in the output, once it has one.
	group string
}

// step is a check, or the jump that its postFail makes. An item for which "when" is false goes on
// to the next step.
type step struct {
	node *node
	run  *run
	name string
	// failure is set on the jump.
	failure  bool
	kind     kind
	when     cond
	deeds    []deed
	off, dry bool
	// hadActions is set if the source lists any, whether or not they are among deeds.
	hadActions bool
	// floor is the least harm that the check did whenever it triggered.
	floor harm

	description string
	differences []difference

	// behavior says where to go once "when" is true, as written at the node "said".
	behavior string
	said     *node
	// to is the index of the step that behavior names; see link.
	to int
	// meet is the first step that an item reaches whether "when" is true or not.
	meet int
	// shields is set if a step on the way there can do more harm than floor.
	shields bool
	// guards lists the earlier checks that kept this one from being carried over whole.
	guards []*step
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
		if n.shape != table || remote(n) {
			c.unreadable(r, n)
		} else {
			c.readRun(r)
		}
		r.end, runs = len(c.steps), append(runs, r)
	}
	for i := range c.steps {
		c.link(i, runs)
	}
	return nil
}

func (c *conversion) readRun(r *run) {
	n := r.node
	checks, off := n.take("checks").items(), !n.flag("enable", true)
	dry := c.root.flag("dryRun", c.root.get("dryRun") != nil) // in doubt, it is one
	dry = n.flag("dryRun", false) || dry
	defaults := cmp.Or(n.take("filterCriteriaDefaults"), c.root.take("filterCriteriaDefaults"))
	n.take("postTrigger")
	n.take("postFail")
	r.filter = map[kind]cond{}
	for _, k := range []kind{post, comment} {
		// ContextMod lays the subreddit's defaults over each run, and not only over each check.
		r.filter[k] = c.understood(n, c.filtersOver(n, c.root.get("filterCriteriaDefaults"), k))
		if c.community != "" {
			r.filter[k] = all(test("community", importer.Text(c.community)), r.filter[k])
		}
	}
	if len(checks) == 0 {
		c.lose(n, "it has no checks")
	}
	shared := slices.Clip(c.differences)
	for _, check := range checks {
		if !c.afford(c.root.get("polling"), c.root.get("postCheckBehaviorDefaults"), c.root.get("filterCriteriaDefaults"),
			n.get("postTrigger"), n.get("postFail"), n.get("authorIs"), n.get("itemIs")) {
			break
		}
		c.differences = shared
		s := &step{node: check, run: r, off: off, dry: dry}
		s.kind = map[string]kind{"submission": post, "comment": comment}[check.choice("kind", "", "submission", "comment")]
		if s.kind == "" {
			c.unreadable(r, check)
		} else {
			c.readCheck(s, defaults)
		}
	}
	c.differences = nil
}

// unreadable stands in for a run or a check of which nothing is known. It may have spared anything.
func (c *conversion) unreadable(r *run, n *node) {
	if remote(n) {
		c.resolve(n.key, n)
	}
	c.lose(n, `it is neither a run with checks nor a check of the kind "submission" or "comment"`)
	for _, k := range []kind{post, comment} {
		c.steps = append(c.steps, &step{node: n, run: r, kind: k, when: unknown(), behavior: "stop"})
	}
}

func (c *conversion) readCheck(s *step, defaults *node) {
	n := s.node
	failure := step{node: n, run: s.run, failure: true, kind: s.kind, when: s.run.filter[s.kind], off: s.off}
	n.allowNull("description")
	s.name, s.description = cmp.Or(n.text("name"), "check"), n.text("description")
	s.off, s.dry = !n.flag("enable", true) || s.off, n.flag("dryRun", false) || s.dry
	s.behavior, s.said = c.behavior(s, "postTrigger", "nextRun")
	failure.behavior, failure.said = c.behavior(s, "postFail", "next")
	c.skip(n, "the gate judges each item afresh", "cacheUserResult")
	c.readActions(s)
	own := all(c.polled(s.kind), c.filtersOver(n, defaults, s.kind), c.ruleSet(n, s.kind))
	s.when, s.differences = all(s.run.filter[s.kind], c.understood(n, own)), c.differences
	c.steps = append(c.steps, s)
	if !strings.EqualFold(failure.behavior, "next") {
		failure.name = s.name + " failed"
		c.steps = append(c.steps, &failure)
	}
}

// behavior reads postTrigger or postFail from the check, its run, or the subreddit's defaults.
func (c *conversion) behavior(s *step, key, otherwise string) (string, *node) {
	defaults := c.root.take("postCheckBehaviorDefaults")
	own, ofRun, ofAll := s.node.take(key), s.run.node.get(key), defaults.get(key)
	defaults.take("postTrigger")
	defaults.take("postFail")
	c.rest(defaults)
	if own != nil && ofRun != nil && !alike(own, ofRun) {
		c.warn(own, "it overrides that of its run, as ContextMod's manual says; in its code the run's wins")
	}
	said := cmp.Or(own, ofRun, ofAll)
	if said == nil {
		return otherwise, nil
	}
	if said == ofAll {
		c.warn(said, "it applies to every check, as ContextMod's manual says; its code ignores it")
	}
	if said.shape != table {
		return said.value, said
	}
	if recordTo := said.take("recordTo"); recordTo != nil {
		c.lose(recordTo, "the gate logs each rule that stops or marks an item")
	}
	behavior := cmp.Or(said.text("behavior"), otherwise)
	if !c.rest(said).exact(inTime) {
		return "", said
	}
	return behavior, said
}

// polled is true if ContextMod saw each new item of a kind.
func (c *conversion) polled(k kind) cond {
	polling := c.root.take("polling")
	if len(polling.items()) == 0 {
		return always()
	}
	seen := false
	for _, n := range polling.items() {
		source := strings.ToLower(cmp.Or(n.text("pollOn"), n.value))
		seen = seen || k == post && (source == "newsub" || source == "unmoderated") || k == comment && source == "newcomm"
		c.skip(n, "the gate judges an item as it arrives", "interval", "limit", "delayUntil")
		c.rest(n)
		if !slices.Contains([]string{"newsub", "unmoderated", "newcomm"}, source) {
			c.lose(n, "an item is not judged again when it is reported")
		}
	}
	if !seen {
		return c.lose(polling, fmt.Sprintf("it has ContextMod judge not every new %s, so no check on those can be carried; add %s if they should all be judged",
			k, map[kind]string{post: "newSub", comment: "newComm"}[k]))
	}
	return always()
}
