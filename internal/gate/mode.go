package gate

import (
	"context"

	"fedigate/internal/config"
	"fedigate/internal/match/action"
	"fedigate/internal/store"
	"fedigate/policy"
)

// A mode holds everything that the gate does differently under server.mode = "enforce"
// and "observe". All other code runs the same way in both, so that the log of observe
// mode shows what enforce mode would do.
type mode interface {
	// toSend returns the outcome that the sender gets, given the one that the gate decided on.
	toSend(decided outcome) outcome
	// findingToHold returns the Finding under which a delivery is offered to the review queue, or nil.
	findingToHold(findings []Finding) *Finding
	// actionsFor returns the actions that the enforcer gets for a Finding.
	actionsFor(ctx context.Context, g *Gate, cfg *config.Config, f *Finding, b *batch) ([]action.Request, error)
	// keepReport returns the changes that save a stopped report for the moderators.
	keepReport(ctx context.Context, g *Gate, cfg *config.Config, f *Finding) ([]store.Change, error)
	// observed is the value of the flag with which decisions, dropped ids and alerts
	// say that their verdict was not carried out.
	observed() bool
}

// modeOf is the only place where the gate reads server.mode.
func modeOf(cfg *config.Config) mode {
	if cfg.Server.Observe {
		return observeMode{}
	}
	return enforceMode{}
}

// enforceMode carries out what was decided.
type enforceMode struct{}

func (enforceMode) toSend(decided outcome) outcome { return decided }

func (enforceMode) findingToHold(findings []Finding) *Finding { return mainHeldFinding(findings) }

func (enforceMode) actionsFor(ctx context.Context, g *Gate, cfg *config.Config, f *Finding, b *batch) ([]action.Request, error) {
	if f.isTooLate(b.answered) {
		return g.actionsOnPublished(ctx, cfg, f, b)
	}
	return f.Actions, nil
}

func (enforceMode) keepReport(ctx context.Context, g *Gate, cfg *config.Config, f *Finding) ([]store.Change, error) {
	return g.keepReport(ctx, cfg, f)
}

func (enforceMode) observed() bool { return false }

// observeMode forwards every delivery, holds nothing, and runs no action. Decisions are
// still logged and alerts are still sent. An author can still withdraw an item that was
// held before the mode was switched.
type observeMode struct{}

func (observeMode) toSend(outcome) outcome { return outcome{verdict: policy.Forward} }

func (observeMode) findingToHold([]Finding) *Finding { return nil }

func (observeMode) actionsFor(context.Context, *Gate, *config.Config, *Finding, *batch) ([]action.Request, error) {
	return nil, nil
}

// keepReport saves nothing, because the server gets the report itself.
func (observeMode) keepReport(context.Context, *Gate, *config.Config, *Finding) ([]store.Change, error) {
	return nil, nil
}

func (observeMode) observed() bool { return true }
