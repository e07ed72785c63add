package backend

import (
	"math"
	"time"
)

// AnyAge is the Inbox.FetchNotifiesFor of a server that notifies however old a post is.
const AnyAge time.Duration = math.MaxInt64

// Inbox describes how a server treats deliveries, where servers differ. The gate reads these
// properties, and never tests a software's name. The zero value is used for an unknown server.
type Inbox struct {
	// AcceptsUnsignedHost is set if the server accepts a signature that does not cover the Host header.
	AcceptsUnsignedHost bool
	// MaxSignatureAge is how long the server accepts a signature. It is zero if the server does not
	// check the date.
	MaxSignatureAge time.Duration
	// ProcessesFirst is set if the server answers only after it has processed a delivery. Other
	// servers answer 2xx once the delivery is in their queue, where it can still be silently discarded.
	ProcessesFirst bool
	// AcceptsForwarded is set if the server accepts an activity that is signed with the gate's key,
	// on the strength of the author's LD signature. Mastodon and GoToSocial accept that from other
	// servers, but look for a key on their own domain only among their own accounts.
	AcceptsForwarded bool
	// IgnoresAnnouncedPost is set if the server answers 200 to an Announce of a bare post, and does
	// nothing. Lemmy sends such a second copy of each post, for Mastodon.
	IgnoresAnnouncedPost bool

	// FetchesReported is set if the server downloads a reported post that it does not have. Other
	// servers look for it only in their own database.
	FetchesReported bool
	// FetchesLinked is set if the server downloads the posts that a post links to.
	FetchesLinked bool
	// FetchNotifiesFor is how old a downloaded post may be for the server to notify the users that it
	// mentions. It is zero if a download never notifies.
	FetchNotifiesFor time.Duration
	// CannotFetchComments is set if the server fails to store a comment that it is asked to download.
	CannotFetchComments bool
}
