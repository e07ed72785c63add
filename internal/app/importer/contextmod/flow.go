package contextmod

import (
	"slices"
	"strings"
)

// link works out where step i leads once it is true. The end is len(c.steps).
func (c *conversion) link(i int, runs []*run) {
	s := c.steps[i]
	path, jumps := strings.CutPrefix(s.behavior, "goto:")
	word := strings.ToLower(s.behavior)
	switch {
	case word == "next":
		s.to = i + 1
		if s.to < len(c.steps) && c.steps[s.to].failure {
			s.to++
		}
	case word == "nextrun":
		s.to = s.run.end
	case word == "stop":
		s.to = len(c.steps)
	case jumps:
		s.to = c.target(s, path, runs)
	}
	if s.to <= i {
		s.to = len(c.steps)
		c.lose(s.said, "it names no later run, or no later check of its kind, and the gate only goes forward; an item stops there instead")
	}
}

// target returns the step at "run", "run.check" or ".check", or 0.
func (c *conversion) target(from *step, path string, runs []*run) int {
	runName, checkName, toCheck := strings.Cut(path, ".")
	r := from.run
	if runName != "" {
		i := slices.IndexFunc(runs, func(r *run) bool { return plainName(r.name) == plainName(runName) })
		if i < 0 {
			return 0
		}
		r = runs[i]
	}
	if !toCheck {
		return r.start
	}
	for i := r.start; i < r.end; i++ {
		if s := c.steps[i]; s.kind == from.kind && !s.failure && plainName(s.name) == plainName(checkName) {
			return i
		}
	}
	return 0
}

// exits returns the steps to which an item goes from step i when that is true, and when it is false.
func (c *conversion) exits(i int) (taken, passed int) {
	s := c.steps[i]
	first := func(from int) int {
		for from < len(c.steps) && (c.steps[from].kind != s.kind || c.steps[from].off) {
			from++
		}
		return from
	}
	return first(s.to), first(i + 1)
}

// guard keeps a check that is not carried over exactly from exposing anyone. An item that it
// may have triggered on goes on as if it had not, and so reaches checks that ContextMod might have
// spared it. Those get the further condition that it surely did not trigger, unless it would have
// done at least as much harm as they do.
func (c *conversion) guard() {
	c.findMeetings()
	for i, s := range c.steps {
		if s.off {
			continue
		}
		exposed := c.exposed(i)
		s.shields = len(exposed) > 0
		if s.when.exact(atOnce) && s.when.exact(inTime) {
			continue
		}
		missed := not(s.when.named(s.name)).orMore()
		for at := range missed.sure {
			if s.when.exact(stage(at)) {
				missed.sure[at] = branch(opAll)
			}
		}
		for _, later := range exposed {
			later.when, later.guards = all(later.when, missed), append(later.guards, s)
		}
	}
}

// exposed returns the harsher steps that an item may reach because step i is false.
func (c *conversion) exposed(i int) (steps []*step) {
	_, passed := c.exits(i)
	reached := map[int]bool{passed: true}
	for j := passed; j < c.steps[i].meet; j++ {
		if !reached[j] {
			continue
		}
		a, b := c.exits(j)
		reached[a], reached[b] = true, true
		if c.steps[j].ceiling() > c.steps[i].floor {
			steps = append(steps, c.steps[j])
		}
	}
	return steps
}

func (c *conversion) findMeetings() {
	for i, s := range slices.Backward(c.steps) {
		a, b := c.exits(i)
		for a != b {
			a, b = c.steps[min(a, b)].meet, max(a, b)
		}
		s.meet = a
	}
}
