// Package backend is the contract between fedigate and a server's admin API. Each family of servers
// has a Driver that implements it: see enforce/lemmy, enforce/mastodon and enforce/misskey.
//
// A driver only translates single steps into API requests. Retries, verification of authors and the
// records for undo are the job of package enforce.
//
// Start with Driver, which declares what a server can do, and Backend, which does it. Content is the
// half of Backend that reads posts, sign-ups and reports.
package backend

import (
	"context"
	"strings"
	"time"

	"fedigate/internal/base/domain"
	"fedigate/internal/base/identity"
)

// Backend is the admin API of one server. It is safe for concurrent use. Its methods return either one
// of this package's errors, or an *api.Failure, which says whether to try again.
type Backend interface {
	Content
	// Self returns the account that the gate acts as. This also checks the credentials.
	Self(ctx context.Context) (Account, error)
	// Account returns the current state of exactly the actor who.ID, never of an actor with a similar
	// name. If fetch is false, the server contacts no other server, and the error is ErrUnknown for an
	// actor that it does not have.
	Account(ctx context.Context, who Who, fetch bool) (Account, error)
	// Local finds one of the server's own accounts by its user name, or returns ErrUnknown. It is
	// meant for addressing messages, so Staff may be false even for staff.
	Local(ctx context.Context, name string) (Account, error)
	// Item finds a visible post or comment by its ActivityPub id, or returns
	// ErrUnknown. It must never make the server fetch it.
	Item(ctx context.Context, author Account, url string) (Item, error)
	// Items lists an account's visible posts and comments, newest first, up to
	// MaxItems. It is needed only where Ban does not hide them.
	Items(ctx context.Context, author Account) ([]Item, error)
	// Followed reports whether any local user follows the account.
	Followed(ctx context.Context, a Account) (bool, error)
	// Karma sums the scores of the account's posts and comments.
	Karma(ctx context.Context, a Account) (int, error)
	// Domains returns the blocked and silenced domains.
	Domains(ctx context.Context) (Domains, error)
	// Do carries out one Call. If the operation is already in force, Do returns ErrAlready and changes
	// nothing, whoever did it. The only exception is a Call with ExtendOwn.
	Do(ctx context.Context, c Call) (Receipt, error)
	// Undo reverses what Do did with the same Call. It returns ErrAlready if the operation is no
	// longer in force or its target is gone. It returns ErrSuperseded if it can see that a moderator
	// has repeated the operation since.
	Undo(ctx context.Context, c Call, r Receipt) error
}

// Timed is a Backend that has an Ability with Expires.
type Timed interface {
	// Until returns when the Call's operation ends, whoever did it: zero if it
	// never does, or is not in force.
	Until(ctx context.Context, c Call) (time.Time, error)
}

// MaxItems bounds Backend.Items.
const MaxItems = 1000

// Who names an actor. The handle may be missing or unverified, so a driver may search by the handle
// but must then compare ids.
type Who = identity.Account

// FiledByHandle is a Backend whose server keeps an account under its handle's domain, which
// may be unrelated to the host of its id.
type FiledByHandle interface{ FilesByHandle() }

// Account is an actor as the server knows it. Its JSON form is stored.
type Account struct {
	// ID is the server's own id for it.
	ID string `json:"id"`
	// Handle is "name@host", or "name" for a local user, as the server has it.
	Handle string `json:"handle"`
	URL    string `json:"url"`
	// Staff covers admins, moderators, and moderators of local communities.
	Staff    bool `json:"-"`
	Banned   bool `json:"-"`
	Silenced bool `json:"-"`
}

// Item is a post or comment as the server knows it. Its JSON form is stored.
type Item struct {
	ID      string `json:"id"`
	URL     string `json:"url"`
	Comment bool   `json:"comment,omitempty"`
	// Group is set for a community, which RemoveCommunity and PurgeItem take.
	Group bool `json:"group,omitempty"`
	// Post and Community are the server's ids of the post and the community that contain the item, if
	// the server has such things.
	Post      string `json:"post,omitempty"`
	Community string `json:"community,omitempty"`
}

// Domains is a server's blocklist, by normal host name.
type Domains struct {
	Blocked, Silenced map[string]bool
	// Subdomains is set if an entry covers the hosts below it.
	Subdomains bool
}

// EffectiveHosts returns the hosts that a blocklist really blocks on a server that compares the
// entries as text, as Lemmy and Misskey do. An entry with a remark, a name in Unicode or a final dot
// blocks nothing there.
func EffectiveHosts(entries []string) map[string]bool {
	hosts := make(map[string]bool, len(entries))
	for _, entry := range entries {
		host := domain.Normal(entry)
		if host != "" && host == strings.ToLower(entry) {
			hosts[host] = true
		}
	}
	return hosts
}

// Call is one operation with its arguments. Its JSON form is stored, for Undo.
type Call struct {
	Op      Op      `json:"op"`
	Account Account `json:"account,omitzero"`
	Item    Item    `json:"item,omitzero"`
	// Community is an ActivityPub id. A driver never has the server fetch it, because that would
	// import the community's posts.
	Community string   `json:"community,omitempty"`
	Domains   []string `json:"domains,omitempty"`
	// Text is never empty. The driver cuts it to the API's limit.
	Text string `json:"text,omitempty"`
	// Draft is the rest of a Post.
	Draft Draft `json:"draft,omitzero"`
	// Until is when the operation ends, or zero for never. A driver without Ability.Expires ignores
	// it.
	Until time.Time `json:"until,omitzero"`
	// ExtendOwn is set if the ban that is in force is the gate's own, and should be made longer.
	ExtendOwn bool `json:"ours,omitempty"`
	// ByAnyone makes Undo reverse the operation whoever did it. The Receipt is then empty.
	ByAnyone bool `json:"anyones,omitempty"`
	// Key is the same on each try of one Call, for an API that takes an idempotency
	// key. It has at most 32 characters.
	Key string `json:"key,omitempty"`
}

// Receipt is what Undo needs beside the Call. Its JSON form is stored. After a
// crash it may be empty; Undo then does what it can from the Call.
type Receipt struct {
	// IDs are the server's ids of what was made or changed: reports, a reply.
	IDs []string `json:"ids,omitempty"`
	// Domains lists those domains of the Call that were really added. Undo leaves the others alone.
	Domains []string `json:"domains,omitempty"`
	// Reversibility is set by a removal that has Ability.Limited.
	Reversibility Reversibility `json:"prospect,omitzero"`
}
