package contextmod

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"fedigate/inspect"
	"fedigate/policy"
)

// A model's item has letters in its text. Those in upper case are facts that the gate cannot know.
type modelCheck struct {
	name, kind, letters, join, action, onTrigger, onFail string
	off                                                  bool
}

type modelRun struct {
	name, needs string
	checks      []modelCheck
}

func randomRuns(random *rand.Rand, letters string) []modelRun {
	pick := func(words ...string) string { return words[random.IntN(len(words))] }
	letter := func() string { return pick(strings.Split(letters, "")...) }
	runs := make([]modelRun, 3)
	for r := range runs {
		runs[r] = modelRun{name: fmt.Sprint("r", r), needs: pick("", "", letter())}
		for i := range 3 {
			flow := func(usual string) string {
				return pick(usual, usual, usual, "next", "nextRun", "stop", fmt.Sprint("goto:r", r+2),
					fmt.Sprintf("goto:.c%d%d", r, i+2), fmt.Sprintf("goto:r%d.c%[1]d1", r+1))
			}
			runs[r].checks = append(runs[r].checks, modelCheck{
				fmt.Sprintf("c%d%d", r, i), pick("submission", "submission", "comment"), letter() + pick("", letter()), pick("AND", "OR"),
				pick("", "{kind: remove}", "{kind: modnote, content: a}", "{kind: lock}"),
				flow("nextRun"), flow("next"), random.IntN(10) == 0,
			})
		}
	}
	return runs
}

func modelSource(runs []modelRun) string {
	source := "runs:\n"
	for _, r := range runs {
		source += fmt.Sprintf("- name: %s\n  itemIs: [%s]\n  checks:\n", r.name,
			map[string]string{"a": "{locked: true}", "X": "{score: '> 1'}"}[r.needs])
		for _, c := range r.checks {
			var rules []string
			for _, l := range c.letters {
				if l < 'a' {
					rules = append(rules, "{kind: unheardOf}")
				} else {
					rules = append(rules, fmt.Sprintf("{kind: regex, criteria: [{regex: /%c/}]}", l))
				}
			}
			source += fmt.Sprintf("  - {name: %s, kind: %s, enable: %v, condition: %s, rules: "+
				"[%s], actions: [%s], postTrigger: '%s', postFail: '%s'}\n",
				c.name, c.kind, !c.off, c.join, strings.Join(rules, ", "), c.action, c.onTrigger, c.onFail)
		}
	}
	return source
}

// simulateContextMod follows ContextMod's manual on flow, and returns the checks that trigger.
func simulateContextMod(runs []modelRun, kind, item string) (triggered []modelCheck) {
	for r, from := 0, ""; r < len(runs); {
		checks := slices.DeleteFunc(slices.Clone(runs[r].checks), func(c modelCheck) bool { return c.kind != kind })
		at := func(name string) int {
			return slices.IndexFunc(checks, func(c modelCheck) bool { return c.name == name })
		}
		i, needs := 0, runs[r].needs
		if from != "" {
			i = at(from)
		}
		r, from = r+1, ""
		if i < 0 {
			return triggered
		}
		if (needs == "a" || needs == "X") && !strings.Contains(item, needs) {
			continue
		}
		for i < len(checks) {
			c, behavior := checks[i], checks[i].onFail
			missing := strings.ContainsFunc(c.letters, func(l rune) bool { return !strings.ContainsRune(item, l) })
			if !c.off && (!missing || c.join == "OR" && strings.ContainsAny(item, c.letters)) {
				triggered, behavior = append(triggered, c), c.onTrigger
			}
			run, check, _ := strings.Cut(strings.TrimPrefix(behavior, "goto:"), ".")
			target := slices.IndexFunc(runs, func(r modelRun) bool { return r.name == run })
			switch {
			case behavior == "next":
				i++
			case behavior == "nextRun":
				i = len(checks)
			case run == "" && at(check) >= 0:
				i = at(check)
			case target >= 0:
				r, from, i = target, check, len(checks)
			default:
				return triggered
			}
		}
	}
	return triggered
}

// effects names the checks that act without a backend, and those among them that add a note.
func effects(triggered []modelCheck) (acting, noting []string, removed bool) {
	for _, c := range triggered {
		switch {
		case strings.Contains(c.action, "remove"):
			acting, removed = append(acting, c.name), true
		case strings.Contains(c.action, "modnote"):
			acting, noting = append(acting, c.name), append(noting, c.name)
		}
	}
	return acting, noting, removed
}

func TestFlowIsExactOrNarrower(t *testing.T) {
	t.Parallel()
	removals := 0
	for seed := range uint64(120) {
		letters := []string{"abc", "aabbccXY"}[seed%2]
		runs := randomRuns(rand.New(rand.NewPCG(seed, 0)), letters)
		out, err := runImport(t, modelSource(runs))
		if err != nil {
			t.Fatal(err)
		}
		p, err := policy.Parse("output", []byte(out.TOML), time.Now())
		if err != nil {
			t.Fatal(err)
		}
		for bits := range 64 {
			item, kind := "", []string{"submission", "comment"}[bits>>5]
			for i, l := range "abcXY" {
				item += strings.Repeat(string(l), bits>>i&1)
			}
			var notes []string
			want, noted, removed := effects(simulateContextMod(runs, kind, item))
			ev := &inspect.Event{
				Kind:    []inspect.Kind{inspect.KindPost, inspect.KindComment}[bits>>5],
				Content: inspect.Content{Body: []string{item}, Locked: bits&1 == 1},
			}
			d := p.Evaluate(t.Context(), ev, time.Now(), policy.Facts{})
			for _, a := range d.Actions {
				notes = append(notes, a.Rule)
			}
			// What ContextMod removed may be acted on by another check than its own.
			wider := !removed && slices.ContainsFunc(d.Fired, func(name string) bool { return !slices.Contains(want, name) })
			if wider || letters == "abc" && (removed != (d.Verdict == policy.Drop) || !slices.Equal(notes, noted)) {
				t.Fatalf("seed %d, %s %q: fired %q, want %q\n%s\n%s", seed, kind, item, d.Fired, want, modelSource(runs), out.TOML)
			}
			if d.Verdict == policy.Drop && letters != "abc" {
				removals++
			}
		}
	}
	if removals == 0 {
		t.Error("nothing is removed wherever a condition is lost")
	}
}
