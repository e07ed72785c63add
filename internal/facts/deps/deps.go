// Package deps lists what the packages enforce and notify need from the rest of the gate.
// Other parts declare such a list themselves, as a type named Deps. These two cannot,
// because every name that they export is promised to other programs for ever.
//
// Package wire fills in all of these lists.
package deps

import (
	"log/slog"
	"time"

	"fedigate/internal/backend/drivers"
	"fedigate/internal/backend/fediseer"
	"fedigate/internal/config"
	"fedigate/internal/facts/actors"
	"fedigate/internal/facts/objects"
	"fedigate/internal/record/alert"
	"fedigate/internal/record/ledger"
	"fedigate/internal/record/problem"
	"fedigate/internal/store"
	"fedigate/policy"
)

// Enforcer is what enforce.New needs.
type Enforcer struct {
	Store    store.Store
	Now      func() time.Time
	Log      *slog.Logger
	Problems *problem.Board
	Marks    *ledger.Marks

	// Backend is nil without a [backend] table.
	Backend  *drivers.Connection
	Fediseer *fediseer.Client

	Actors     *actors.Directory
	Identities actors.Identities
	Objects    *objects.Cache
	// Facts returns the facts by which an item is judged in a recheck.
	Facts func(*config.Config) policy.Facts
}

// Notifier is what notify.New needs.
type Notifier struct {
	Store      store.Store
	Now        func() time.Time
	Log        *slog.Logger
	Problems   *problem.Board
	Identities actors.Identities
	// Upstream tells what software the server runs, which decides how a held item can be released.
	Upstream *drivers.Connection
	// Channels is what the alert channels are opened with.
	Channels alert.Env
}
