package contextmod

import (
	"slices"
	"strings"
)

// link sets the target of step i: the step to which a matching item goes. The end is len(c.steps).
func (c *conversion) link(i int, runs []*run) {
	s := c.steps[i]
	path, jumps := strings.CutPrefix(s.behavior, "goto:")
	word := strings.ToLower(s.behavior)
	switch {
	case word == "next":
		s.target = i + 1
		if s.target < len(c.steps) && c.steps[s.target].isPostFail {
			s.target++
		}
	case word == "nextrun":
		s.target = s.run.end
	case word == "stop":
		s.target = len(c.steps)
	case jumps:
		s.target = c.gotoTarget(s, path, runs)
	}

	if s.target <= i {
		s.target = len(c.steps)
		c.notImported(s.behaviorNode, "it names no later run, or no later check of its kind, "+
			"and the gate only goes forward; an item stops there instead")
	}
}

// gotoTarget returns the index of the step at "run", "run.check" or ".check", or 0 if there is none.
func (c *conversion) gotoTarget(from *step, path string, runs []*run) int {
	runName, checkName, toCheck := strings.Cut(path, ".")
	r := from.run
	if runName != "" {
		i := slices.IndexFunc(runs, func(r *run) bool { return normalName(r.name) == normalName(runName) })
		if i < 0 {
			return 0
		}
		r = runs[i]
	}

	if !toCheck {
		return r.start
	}
	for i := r.start; i < r.end; i++ {
		s := c.steps[i]
		if s.kind == from.kind && !s.isPostFail && normalName(s.name) == normalName(checkName) {
			return i
		}
	}
	return 0
}

// exits returns the step to which an item goes from step i if it matches, and the step if it does not.
func (c *conversion) exits(i int) (ifMatched, ifNotMatched int) {
	s := c.steps[i]
	first := func(from int) int {
		for from < len(c.steps) && (c.steps[from].kind != s.kind || c.steps[from].isDisabled) {
			from++
		}
		return from
	}
	return first(s.target), first(i + 1)
}

// narrowLaterSteps protects the items that an inexactly imported check may have exempted.
//
// If such a check may have triggered on an item, the gate goes on as if it had not. The item then
// reaches checks that ContextMod would have skipped. So each of those checks gets one more
// condition: that the inexact check surely did not trigger. A check needs no such condition if it
// does no more harm than the inexact check would have done.
func (c *conversion) narrowLaterSteps() {
	c.findMergePoints()
	for i, s := range c.steps {
		if s.isDisabled {
			continue
		}
		harsher := c.harsherSteps(i)
		s.exemptsItems = len(harsher) > 0
		if s.when.isExact(firstDay) && s.when.isExact(fullRecords) {
			continue
		}
		didNotTrigger := not(s.when.named(s.name)).orMore()
		for at := range didNotTrigger.sure {
			if s.when.isExact(stage(at)) {
				didNotTrigger.sure[at] = newExpr(opAll)
			}
		}
		for _, later := range harsher {
			later.when = allOf(later.when, didNotTrigger)
			later.narrowedBy = append(later.narrowedBy, s)
		}
	}
}

// harsherSteps returns the steps that an item may reach only because it did not match step i,
// and that can do more harm than step i.
func (c *conversion) harsherSteps(i int) (steps []*step) {
	_, ifNotMatched := c.exits(i)
	reached := map[int]bool{ifNotMatched: true}
	for j := ifNotMatched; j < c.steps[i].mergePoint; j++ {
		if !reached[j] {
			continue
		}
		a, b := c.exits(j)
		reached[a], reached[b] = true, true
		if c.steps[j].maxHarm() > c.steps[i].minHarm {
			steps = append(steps, c.steps[j])
		}
	}
	return steps
}

// findMergePoints sets the mergePoint of each step, by following its two exits until they meet.
func (c *conversion) findMergePoints() {
	for i, s := range slices.Backward(c.steps) {
		a, b := c.exits(i)
		for a != b {
			a, b = c.steps[min(a, b)].mergePoint, max(a, b)
		}
		s.mergePoint = a
	}
}
