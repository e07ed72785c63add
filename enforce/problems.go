package enforce

import (
	"fmt"

	"fedigate/internal/record/alert"
	"fedigate/internal/record/ledger"
	"fedigate/internal/record/problem"
)

const syncProblem = "blocklist"

func credentialsProblem(lane string) string { return "credentials " + lane }

func (e *enforcer) credentialsFailed(lane string, err error) {
	e.credentialsLog.Do(func() { e.src.Log.Warn("the credentials do not work; actions wait", "service", lane, "error", err) })
	if lane == gateLane { // it asks the backend who is staff
		lane = backendLane
	}
	e.src.Problems.Raise(problem.Report{
		Key: credentialsProblem(lane), Severity: alert.Critical, Title: "The credentials in [" + lane + "] do not work",
		Detail: err.Error(), Flaps: true,
		Fix: "Actions wait. Give the gate a working token, and restart it.",
	})
}

func (e *enforcer) breakerOpened(key string, limit int, rule string) {
	e.src.Log.Warn(
		"the breaker has opened: further actions wait for `fedigate actions approve`", "limit", key, "value", limit,
		"rule", rule,
	)
	e.src.Problems.Raise(problem.BreakerOpen(fmt.Sprintf("rule %q went over %s = %d", rule, key, limit)))
}

// reportInstead hands the moderators a report that the server would not take.
func (e *enforcer) reportInstead(entry *ledger.Entry) {
	e.src.Log.Warn("a rule reports an account", "rule", entry.Rule, "author", entry.Author, "decision", entry.Decision)
	e.src.Problems.Raise(problem.Report{
		Key: "report " + entry.ID, Severity: alert.Warning, Decision: entry.Decision, Rule: entry.Rule,
	})
}

func (e *enforcer) syncFailed(err error) {
	e.src.Log.Error("the backend's blocklist could not be brought in step", "error", err)
	e.src.Problems.Raise(problem.Report{
		Key: syncProblem, Severity: alert.Warning, Title: "The server's blocklist could not be brought in step",
		Detail: err.Error(), Flaps: true,
		Fix: "The gate keeps trying, and its own rules still use the lists.",
	})
}

// updateProblems raises or clears what an action's new state shows.
func (e *enforcer) updateProblems(entry *ledger.Entry) {
	switch {
	case entry.State == ledger.Failed:
		e.src.Problems.Raise(problem.Report{
			Key: "failed " + string(entry.Name), Severity: alert.Warning, Title: "An action failed for good: " + string(entry.Name),
			Detail: fmt.Sprintf("%s on %s: %s", entry.ID, entry.Object(), entry.Note),
			Fix:    "See fedigate actions --state failed for this and any others, and then fedigate actions retry.",
		})
	case entry.State == ledger.Done && entry.Applied:
		e.src.Problems.Clear(credentialsProblem(e.laneOf(entry)))
	}
}
