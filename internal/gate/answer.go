package gate

import (
	"context"
	"net/http"
	"slices"
	"time"

	"fedigate/inspect"
	"fedigate/internal/config"
	"fedigate/internal/record/journal"
	"fedigate/internal/store"
	"fedigate/policy"
	"fedigate/proxy"
)

// retryAfterFailure is the Retry-After that goes with a 503.
const retryAfterFailure = 30 * time.Second

// The causes of a refusal that lie with the gate, and not with the sender.
const (
	// byFault means that judging the delivery panicked.
	byFault journal.Cause = "fault"
	// byBusy means that the gate had no time or memory for the delivery.
	byBusy journal.Cause = "busy"
)

// outcome is what becomes of a delivery: its verdict, and the answer that goes with it.
type outcome struct {
	verdict policy.Verdict
	answer  proxy.Answer
}

// refusal is a failed check. The sender gets only its status.
type refusal struct {
	cause   journal.Cause
	status  int
	err     error
	carrier inspect.Carrier
}

// from sets the refusal's carrier.
func (r *refusal) from(c inspect.Carrier) *refusal {
	r.carrier = c
	return r
}

func malformed(err error) *refusal {
	return &refusal{cause: journal.ByMalformed, status: http.StatusBadRequest, err: err}
}

// statusOf returns the HTTP status that goes with a verdict, or 0 if the upstream answers.
func statusOf(v policy.Verdict) int {
	switch v {
	case policy.Drop, policy.Hold:
		return http.StatusAccepted
	case policy.Reject:
		return http.StatusForbidden
	case policy.Defer:
		return http.StatusTooManyRequests
	default:
		return 0
	}
}

// plainAnswer returns an answer that tells the sender nothing about the rules.
func plainAnswer(status int) proxy.Answer {
	answer := proxy.Answer{Status: status}
	if status >= http.StatusBadRequest {
		answer.Text = http.StatusText(status)
	}
	if status == http.StatusServiceUnavailable {
		answer.RetryAfter = retryAfterFailure
	}
	return answer
}

func refusedWith(status int) outcome {
	return outcome{verdict: journal.Refuse, answer: plainAnswer(status)}
}

// refuse counts a refusal and returns its outcome. It also records the refusal, unless there is a flood of them.
func (g *Gate) refuse(ctx context.Context, cfg *config.Config, r *refusal) outcome {
	g.countRefusal(r.cause)
	if g.throttles.refusals.AllowN(g.Now(), 1) {
		record := journal.Refusal(r.cause, r.status, r.err, r.carrier)
		record.Observed = modeOf(cfg).observed()
		_ = g.writeRefusal(ctx, cfg, &record, store.Lazy) // the sender is refused either way
		g.logDecision(ctx, &record)
	}
	return refusedWith(r.status)
}

// writeRefusal adds a refusal to the decision log. It reports a failure of the store, and returns it too.
func (g *Gate) writeRefusal(ctx context.Context, cfg *config.Config, record *journal.Record, durability store.Durability) error {
	changes, err := g.journal.Stage(ctx, record, cfg.Log.Retention)
	if err == nil {
		err = g.Store.Write(ctx, durability, changes...)
	}
	g.reportStoreError(err)
	return err
}

// outcomeOf returns the outcome of a judged delivery. recordErr is the error of recording its findings.
func outcomeOf(verdict policy.Verdict, findings []Finding, recordErr error) outcome {
	// Nothing is stopped without a trace, and nothing is forwarded without its actions.
	// If either could not be recorded, the sender has to try again.
	if recordErr != nil {
		hasActions := slices.ContainsFunc(findings, func(f Finding) bool { return len(f.Actions) > 0 })
		if verdict != policy.Forward || hasActions {
			return refusedWith(http.StatusServiceUnavailable)
		}
	}

	answer := plainAnswer(statusOf(verdict))
	if verdict == policy.Defer {
		for _, f := range findings {
			answer.RetryAfter = max(answer.RetryAfter, f.RetryAfter)
		}
	}
	return outcome{verdict: verdict, answer: answer}
}
