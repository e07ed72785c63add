package gatefacts

import (
	"context"

	"fedigate/inspect"
	"fedigate/internal/base/identity"
	"fedigate/internal/match/block"
)

// Overrides holds what moderators have changed while the gate runs: their blocks, and the
// rules that they have paused. Its methods never wait for the store.
type Overrides interface {
	// Set returns nil if there are no blocks.
	Set() *block.Set
	// Get returns nil if no block has that name.
	Get(name string) *block.Block
	IsPaused(rule string) bool
}

// Protects returns the proof with which enforce.protect exempts an author from blocks. It
// returns inspect.Unproven for an author who is not protected. The source may be nil.
type Protects func(ctx context.Context, source identity.Source, author, host string) inspect.Proof
