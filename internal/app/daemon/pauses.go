package daemon

import (
	"fmt"
	"time"

	"fedigate/internal/record/alert"
	"fedigate/internal/record/blockstore"
	"fedigate/internal/record/problem"
)

// watchPauses keeps a problem raised for each paused rule, which alerts the admin and reminds them.
// It looks at the pauses themselves, because one can be made at another gate or while none runs,
// and can end by itself. Looking costs no read of the store.
func (d *Daemon) watchPauses() {
	raised := map[string]bool{}
	d.repeat(d.ctx, time.Second, func() {
		current := map[string]bool{}
		for _, p := range d.base.Facts.Blocks.Pauses() {
			report := pauseProblem(p)
			current[report.Key] = true
			if !raised[report.Key] {
				d.log.Warn("a rule is paused", "rule", p.Rule, "by", p.By)
				d.base.Problems.Raise(report)
			}
		}
		for key := range raised {
			if !current[key] {
				d.base.Problems.Clear(key)
			}
		}
		raised = current
	})
}

func pauseProblem(p blockstore.Pause) problem.Report {
	return problem.Report{
		// With the time in the key, pausing a rule again gives a new alert.
		Key:      fmt.Sprintf("%s%s/%d", problem.PausePrefix, p.Rule, p.Time.UnixMilli()),
		Severity: alert.Warning,
		Title:    fmt.Sprintf("Rule %q is paused", p.Rule),
		Detail:   "It was paused " + p.Details(),
		Fix:      fmt.Sprintf("It only observes meanwhile. Correct the rule if it misfires, and then run `fedigate resume %s`.", p.Rule),
		Lasts:    true,
	}
}
