package live

import (
	"context"
	"errors"

	"fedigate/internal/web/api"
)

// errNotOffered says that a server has no such feature. The suite then skips that step.
var errNotOffered = errors.New("this server does not offer that")

// client does what a person does in a server's own app, as one user.
//
// Accounts, communities and items are named by their ActivityPub id. A client looks
// such an id up on its own server, which may fetch it, as a search in the app would.
type client interface {
	// ActorID returns the user's actor id.
	ActorID(ctx context.Context) (string, error)
	// SetBio changes the user's profile.
	SetBio(ctx context.Context, text string) error
	// CreateCommunity returns the id of a new public community, or errNotOffered.
	CreateCommunity(ctx context.Context, name string) (string, error)
	// Follow follows an account or a community, or stops following it. It succeeds
	// if that is so already.
	Follow(ctx context.Context, actorID string, on bool) error

	// Write publishes a draft, and returns its id.
	Write(ctx context.Context, d draft) (string, error)
	// Edit replaces the text of the item that was written from d with d.Text.
	Edit(ctx context.Context, id string, d draft) error
	Delete(ctx context.Context, id string) error
	// Vote likes or upvotes an item, or takes that back.
	Vote(ctx context.Context, id string, on bool) error
	// Boost shares an item with the user's followers, or takes that back.
	Boost(ctx context.Context, id string, on bool) error
	// Report reports an item, or its author where items cannot be reported, and
	// has the report forwarded to the item's server.
	Report(ctx context.Context, id, reason string) error

	// Inbox returns the texts of the user's newest private messages, and of the
	// posts that mention them.
	Inbox(ctx context.Context) ([]string, error)
}

// draft is a post, a reply or a private message.
type draft struct {
	// Text is plain words on one line. Where a post needs a title, it is that too.
	Text string
	// Community is where a post goes. It is empty on a server without communities.
	Community string
	// ReplyTo makes it a reply.
	ReplyTo string
	// To is mentioned, where mentions are what gets a post delivered. It may be empty.
	To person
	// Private makes it a private message to To.
	Private bool
}

// person is an account as others name it.
type person struct {
	// ID is the actor id, and Handle is "name@host".
	ID, Handle string
}

// newClient returns a user's client for a server, by its NodeInfo name and version,
// or nil if there is none. The api.Client already sends the user's bearer token.
func newClient(software, version string, connection *api.Client) client {
	switch software {
	case "lemmy":
		return newLemmyClient(version, connection)
	case "piefed":
		return piefedClient{connection}
	case "mastodon", "hometown", "gotosocial", "akkoma", "pleroma":
		return mastodonClient{connection}
	case "misskey", "sharkey":
		return newMisskeyClient(connection)
	default:
		return nil
	}
}
