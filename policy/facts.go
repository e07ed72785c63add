package policy

import (
	"context"
	"time"

	"fedigate/inspect"
	"fedigate/internal/campaign"
	"fedigate/internal/history"
	"fedigate/internal/list"
	"fedigate/internal/picture"
	"fedigate/nodeinfo"
)

// Facts supplies what an Event does not hold. A source that is nil, or that
// returns an error, makes the tests that need it unknown.
type Facts struct {
	Authors    Authors
	Origin     Origin
	Instances  Instances
	Pictures   Pictures
	Contacts   Contacts
	Lists      Lists
	History    History
	Campaigns  Campaigns
	Records    Records
	Backend    Backend
	Debuts     Debuts
	Reputation Reputation
}

// Records holds what rules have attached to an author.
type Records interface {
	Strikes(ctx context.Context, actorID string) (active, expired int, err error)
	Labels(ctx context.Context, actorID string) ([]string, error)
}

// Backend tells what the gate's own server knows of an author and of a host.
type Backend interface {
	Account(ctx context.Context, actorID string) (staff, banned, silenced bool, err error)
	Followed(ctx context.Context, actorID string) (bool, error)
	Karma(ctx context.Context, actorID string) (int, error)
	Domain(ctx context.Context, host string) (blocked, silenced bool, err error)
}

// Debuts tells whether the gate's own server has nothing of an author's from before an item.
type Debuts interface {
	First(ctx context.Context, actorID, itemID string) (bool, error)
}

// Reputation tells what other servers say of a host.
type Reputation interface {
	Reputation(ctx context.Context, host string) (censures int, guaranteed bool, err error)
}

// Authors finds an author's profile.
type Authors interface {
	Profile(ctx context.Context, actorID string) (*inspect.Profile, error)
}

// Origin asks the author's own server about an unproven Event.
type Origin interface {
	// Confirm returns nil if that server has the same item by the same author.
	Confirm(ctx context.Context, ev *inspect.Event) error
}

// Instances finds what a server says of itself.
type Instances interface {
	Info(ctx context.Context, host string) (*nodeinfo.Info, error)
}

// Pictures fetches and fingerprints images.
type Pictures interface {
	// Print returns nil for what is no picture. It starts the work even when ctx
	// has ended, which is how several are fetched at once.
	Print(ctx context.Context, url string, withQR bool) (*picture.Print, error)
}

// Contacts tells since when an author or a host has been known.
type Contacts interface {
	// Started returns when the records begin.
	Started() time.Time
	// First returns the zero time for a name that was never met.
	First(ctx context.Context, name string) (time.Time, error)
}

// Lists holds the current copy of each list.
type Lists interface {
	// Get returns nil for a list that has never loaded.
	Get(name string, kind list.Kind) *list.List
}

// History records an item, and returns what came before it.
type History interface {
	Record(ctx context.Context, e *history.Entry, series []history.Series) ([]history.Window, error)
}

// Campaigns records an item, and finds those like it.
type Campaigns interface {
	// Observe returns nil if it cannot tell.
	Observe(it campaign.Item, keep time.Duration) *campaign.Sighting
}
