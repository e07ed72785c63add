package policy

import (
	"context"
	"time"

	"fedigate/inspect"
	"fedigate/internal/match/gatefacts"
	"fedigate/nodeinfo"
)

// Facts supplies what an Event does not hold. A source that is nil, or that
// returns an error, makes the tests that need it unknown.
type Facts struct {
	Authors   Authors
	Origin    Origin
	Instances Instances
	Contacts  Contacts
	// Gate holds the sources that only the fedigate binary can supply.
	Gate gatefacts.Facts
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

// Instances finds what a server says about itself.
type Instances interface {
	Info(ctx context.Context, host string) (*nodeinfo.Info, error)
}

// Contacts tells when the gate first saw an author or a host.
type Contacts interface {
	// Started returns when the records begin.
	Started() time.Time
	// First returns the zero time for a name that was never seen.
	First(ctx context.Context, name string) (time.Time, error)
}
