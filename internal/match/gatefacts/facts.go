// Package gatefacts declares the sources of facts (Facts) and the compile options (Options)
// that only the fedigate binary can give a policy. They are in a package of their own so
// that they are not among package policy's public names.
package gatefacts

import (
	"context"
	"time"

	"fedigate/inspect"
	"fedigate/internal/base/identity"
	"fedigate/internal/match/campaign"
	"fedigate/internal/match/history"
	"fedigate/internal/match/imagehash"
	"fedigate/internal/match/listfile"
	"fedigate/internal/match/spam"
)

// Facts is the part of policy.Facts that comes from the gate's store and backend.
type Facts struct {
	Identities   identity.Source
	Pictures     Pictures
	Lists        Lists
	History      History
	Campaigns    Campaigns
	Ties         Ties
	SpamModel    SpamModel
	Records      Records
	Backend      Backend
	FirstItems   FirstItems
	Reputation   Reputation
	Counts       Counts
	ItemAuthors  ItemAuthors
	PictureTexts PictureTexts
	Classifiers  Classifiers

	// IgnorePauses judges as if no rule were paused. It is for asking what the rules themselves say.
	IgnorePauses bool
}

// Counts tells what an author's server says about the account's size. A hidden count is an error.
type Counts interface {
	Followers(ctx context.Context, actorID string) (int, error)
	Posts(ctx context.Context, actorID string) (int, error)
}

// ItemAuthors finds the actor id of an item's author.
type ItemAuthors interface {
	Writer(ctx context.Context, itemID string) (string, error)
	// Answered is Writer for the parent of a reply that the gate's own server has.
	Answered(ctx context.Context, replyID string) (string, error)
}

// Pictures fetches and fingerprints images.
type Pictures interface {
	// Print returns nil if the URL does not lead to a picture. It starts the download even when
	// ctx has ended, so that a caller can start several and then wait for each.
	Print(ctx context.Context, url string, withQR bool) (*imagehash.Print, error)
}

// PictureTexts fetches images and reads the text in them.
type PictureTexts interface {
	// Text returns "" if the URL does not lead to a picture. Like Pictures.Print, it starts its
	// work even when ctx has ended.
	Text(ctx context.Context, url string) (string, error)
}

// Lists holds the current copy of each list.
type Lists interface {
	// Get returns nil for a list that has never loaded.
	Get(name string, kind listfile.Kind) *listfile.List
}

// History records an item, and returns what came before it.
type History interface {
	Record(ctx context.Context, e *history.Entry, series []history.Series) ([]history.Window, error)
}

// Campaigns records an item, and finds similar items.
type Campaigns interface {
	// Observe returns nil if it cannot tell.
	Observe(it campaign.Item, keep time.Duration) *campaign.Sighting
	// Vouch notes the links of an item that does not belong in a pool.
	Vouch(pool campaign.Pool, author string, links []string)
}

// Ties knows which of the gate's own users have a tie to which authors.
type Ties interface {
	// Strangers returns the actor ids of the local users whom an item addresses, and who
	// have no tie to its author.
	Strangers(ctx context.Context, ev *inspect.Event) ([]string, error)
}

// SpamModel scores items by what the gate has learnt.
type SpamModel interface {
	// Score returns how likely an item is spam, from 0 to 1. The error says why that is not known.
	Score(ctx context.Context, c *inspect.Content) (float64, error)
	// Reasons returns the n words and properties of the item that weighed most in its Score.
	Reasons(ctx context.Context, c *inspect.Content, n int) []spam.Reason
}

// Records holds what rules have attached to an author.
type Records interface {
	Strikes(ctx context.Context, actorID string) (active, expired int, err error)
	Labels(ctx context.Context, actorID string) ([]string, error)
}

// Backend tells what the gate's own server knows about an author or a host.
type Backend interface {
	Account(ctx context.Context, actorID string) (staff, banned, silenced bool, err error)
	Followed(ctx context.Context, actorID string) (bool, error)
	Karma(ctx context.Context, actorID string) (int, error)
	Domain(ctx context.Context, host string) (blocked, silenced bool, err error)
}

// FirstItems tells whether the gate's own server has no earlier item by an author.
type FirstItems interface {
	First(ctx context.Context, actorID, itemID string) (bool, error)
}

// Reputation tells what other servers say about a host.
type Reputation interface {
	Reputation(ctx context.Context, host string) (censures int, guaranteed bool, err error)
}
