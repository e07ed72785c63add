package alert

import (
	"context"
	"log/slog"
	"net/http"
	"time"

	"fedigate/internal/backend/drivers"
	"fedigate/internal/base/tomldoc"
	"fedigate/internal/store"
)

// Kind is one value of `type` in a [[notify]] table.
type Kind struct {
	Type string
	// New returns a Setup that holds the defaults.
	New func() Setup
}

// Setup reads the keys of one [[notify]] table that belong to its type of channel, and opens the
// channel. The common keys (type, name, rules, severity, trouble, digest, quote, quote_private and
// lemmyverse) are read by the package channels.
type Setup interface {
	// Keys returns a reader for each of the channel's keys. The function secret resolves a literal,
	// "env:NAME" or "file:PATH", and reports any mistake in it.
	Keys(secret func(*tomldoc.Node) (string, bool)) tomldoc.Keys
	// Check runs after the keys are read. It reports keys that are missing or that conflict.
	Check(table *tomldoc.Node)
	// Open returns the table's destinations. It makes no request, and is called at most once. Each
	// destination needs a different Name, such as "matrix !room:example.org".
	Open(Env) ([]Destination, error)
}

// Listener is a Setup that joins rooms, and takes commands from moderators.
type Listener interface {
	// Listen joins the rooms and passes commands to the runner. Only a running gate calls it, after Open. It
	// keeps trying after failures, and returns when ctx is done. If no commands are configured, it
	// returns as soon as it has joined.
	//
	// The runner recognises a receipt that Send returned, or one line of such a receipt, and ignores any
	// other.
	Listen(ctx context.Context, runner CommandRunner)
}

// Env is what a channel may use.
type Env struct {
	// Transport reaches the addresses that the admin has configured.
	Transport http.RoundTripper
	Now       func() time.Time
	Log       *slog.Logger
	// Domain is the protected server's.
	Domain string
	// Store keeps a channel's own small state in the bucket store.Channels, under
	// keys that start with its type. It is never nil.
	Store store.Store
	// Backend is nil if there is no [backend].
	Backend *drivers.Connection
}
