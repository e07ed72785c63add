package ledger

import (
	"context"
	"time"

	"fedigate/inspect"
	"fedigate/internal/base/identity"
	"fedigate/internal/match/action"
	"fedigate/internal/store"
)

// Case is a decision that asks for actions.
type Case struct {
	Decision string
	Event    *inspect.Event
	Actions  []action.Request
	// Label is the handle of the Event's author.
	Label identity.Label
	// Stopped is set when the delivery does not reach the server.
	Stopped bool
}

// Enforcer is the ledger's one writer, which enforce.New returns. It is safe for concurrent use.
type Enforcer interface {
	// Run works off the outbox, and keeps the blocklist in step, until ctx ends.
	Run(ctx context.Context)
	// Drain does the work that is due now, for when nothing calls Run.
	Drain(ctx context.Context)

	// Commit writes the cases' actions along with the caller's transaction, all or none.
	// Look-ups that have not ended when ctx does are made again later.
	Commit(ctx context.Context, cases []Case, with *store.Tx) error
	// HostChanged takes note that a server's facts have changed.
	HostChanged(ctx context.Context, host string) error
	// Restored takes note that an item was put back on the server at some time, by a moderator
	// or, if by is empty, by the gate. Its strike goes, no rule removes it again, and the author
	// is told if the configuration says so.
	Restored(ctx context.Context, item Subject, by string, at time.Time) error
	// NoticeUnban is called when a local account was active at the given time. If a moderator has
	// lifted the gate's ban on the server, it ends that ban, so that rules can ban the account again.
	// It ignores remote accounts, because on Lemmy their own server can lift a ban.
	NoticeUnban(ctx context.Context, actorID string, at time.Time) error

	// Apply carries out a moderator's command at the gate, and queues the rest of it. It
	// returns the ids of the actions that it changed. It refuses an undo that would destroy something,
	// and returns a *Question for any other such command that is not Confirmed.
	Apply(ctx context.Context, c Command) (changed []string, err error)
	// Order carries out a moderator's own actions as one decision, and returns their ids. They need no
	// proof and ignore the breaker, but staff and protected accounts are still exempt. If one action
	// is impossible, none is taken. The error is a *Question if only Confirmed is missing.
	Order(ctx context.Context, by, reason string, entries []*Entry) (ids []string, err error)
	// CleanUp carries out many actions of a moderator as one decision. Unlike Order, it leaves out those
	// that are exempt or done already, and the rest count toward the breaker.
	CleanUp(ctx context.Context, c CleanUp) (CleanUpResult, error)
	// Reverse undoes an action with all that followed from it, even if a moderator has renewed it
	// on the server since. It returns the ids of the actions that it changed.
	Reverse(ctx context.Context, id, by string) (ids []string, err error)
	// ActorID finds the id of the actor that a moderator has named by URL or by handle.
	ActorID(ctx context.Context, name string) (string, error)
}
