package gate

import (
	"context"
	"log/slog"
	"time"

	"fedigate/inspect"
	"fedigate/internal/backend/drivers"
	"fedigate/internal/backend/writes"
	"fedigate/internal/config"
	"fedigate/internal/facts/actors"
	"fedigate/internal/facts/contacts"
	"fedigate/internal/facts/gateactor"
	"fedigate/internal/facts/instances"
	"fedigate/internal/facts/lessons"
	"fedigate/internal/facts/objects"
	"fedigate/internal/moderation/held"
	"fedigate/internal/record/journal"
	"fedigate/internal/record/ledger"
	"fedigate/internal/record/metrics"
	"fedigate/internal/record/problem"
	"fedigate/internal/record/stats"
	"fedigate/internal/store"
	"fedigate/policy"
)

// JudgeDeps is what judging needs beside the policy's facts. Judging only reads.
type JudgeDeps struct {
	// Near reads what a clean delivery needs, without a round trip to a shared store.
	Near store.Reader
	Now  func() time.Time
	Log  *slog.Logger
	// Marks holds the gate's own bans and defederations.
	Marks      *ledger.Marks
	Objects    *objects.Cache
	Identities actors.Identities
	// Backend is nil without a [backend] table.
	Backend *drivers.Connection
	// Upstream tells what software the server runs.
	Upstream *drivers.Connection
	// Callers tells which local user has sent a request.
	Callers *writes.Callers
}

// Deps is what a Gate needs. Package wire fills it in.
type Deps struct {
	JudgeDeps
	Store store.Store
	// CurrentConfig returns the configuration in force.
	CurrentConfig func() *config.Config

	Metrics  *metrics.Metrics
	Problems *problem.Board
	Stats    *stats.Counter

	// GateActor is the gate's own actor.
	GateActor *gateactor.Actor
	Actors    *actors.Directory
	Instances *instances.Directory
	Contacts  *contacts.Book
	Ties      *contacts.Ties
	Facts     Facts
	// HonestPosts samples honest text for spam_score.
	HonestPosts *lessons.Sampler

	Enforcer Enforcer
	Held     *held.Queue
	Notifier Notifier
}

// Facts is the part of *facts.Sources that the gate uses.
type Facts interface {
	All(*config.Config) policy.Facts
	ProfileChanged(ctx context.Context, actorID string)
}

// Enforcer is the part of ledger.Enforcer that the gate uses.
type Enforcer interface {
	Commit(ctx context.Context, cases []ledger.Case, tx *store.Tx) error
	HostChanged(ctx context.Context, host string) error
	Restored(ctx context.Context, item ledger.Subject, by string, at time.Time) error
	NoticeUnban(ctx context.Context, actorID string, at time.Time) error
}

// Notifier is the part of alert.Notifier that the gate uses.
type Notifier interface {
	Stage(r *journal.Record, ev *inspect.Event, d policy.Decision, observe bool) []store.Change
	Wake()
}
