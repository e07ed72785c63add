package gate

import (
	"context"

	"fedigate/inspect"
	"fedigate/internal/config"
	"fedigate/policy"
)

// Explainer judges a delivery for `fedigate explain`, as the first judgement would.
// It answers nobody and records nothing, and its findings have the steps of every rule.
type Explainer struct {
	JudgeDeps
	Config *config.Config
	Facts  policy.Facts
	// Offline forbids every request, so objects that are given by URL are left unread.
	Offline bool
}

// Delivery judges d. An error means that d cannot be inspected.
func (e Explainer) Delivery(ctx context.Context, d *inspect.Delivery) (*Result, error) {
	j := newJudge(e.JudgeDeps, e.Config, e.Facts)
	j.evaluate = (*policy.Policy).Explain
	j.review = (*judge).reviewAgainstQueue
	j.offline = e.Offline

	result, err := j.judgeDelivery(ctx, d)
	if err == nil && !e.Offline {
		j.lookUpHandles(ctx, result.Findings, func(*Finding) bool { return true })
	}
	return result, err
}
