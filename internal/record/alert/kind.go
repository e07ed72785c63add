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

// Setup is the channel's own half of one [[notify]] table. The keys type, name, rules,
// severity, trouble, digest, quote, quote_private and lemmyverse are read elsewhere.
type Setup interface {
	// Keys returns what reads the channel's keys into the Setup. secret reads a
	// literal, "env:NAME" or "file:PATH", and reports what is wrong with it.
	Keys(secret func(*tomldoc.Node) (string, bool)) tomldoc.Keys
	// Check reports, once the keys are read, those that are missing or at odds.
	Check(table *tomldoc.Node)
	// Open contacts nobody, and is called at most once. A Destination's Name tells
	// it from the others of its table, such as "matrix !room:example.org".
	Open(Env) ([]Destination, error)
}

// Listener is a Setup that joins rooms, and takes commands from moderators.
type Listener interface {
	// Listen is called after Open, by a running gate only. It outlasts failures, and
	// returns when ctx is done, or once it has joined if no commands are configured. The
	// Desk knows a receipt that Send returned, or one of its lines, and ignores any other.
	Listen(ctx context.Context, desk Desk)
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
