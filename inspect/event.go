// Package inspect turns the bytes of an ActivityPub delivery into Events: who carried it, who claims
// to have written it, and everything that any supported server would show of it. It holds no policy
// and does no I/O.
//
// The steps, with the file to start reading at:
//
//  1. parse.go parses the JSON. Package jsonld then gives each way in which a server could
//     read it, called a reading. An ordinary delivery has one.
//  2. activity.go and object.go walk each reading and make claims. A claim is an Event whose
//     signer is not known yet. content.go collects its text.
//  3. reading.go merges the claims of all readings.
//  4. proof.go turns claims into Events once the signer is known, and decides which objects
//     a server would fetch.
package inspect

import (
	"net/netip"
	"time"
)

// Kind says what an Event is, in the words of a rule's "on" key.
type Kind string

// The kinds of Event.
const (
	KindPost      Kind = "post"
	KindComment   Kind = "comment"
	KindMessage   Kind = "message"
	KindProfile   Kind = "profile"
	KindCommunity Kind = "community"
	KindFollow    Kind = "follow"
	KindBoost     Kind = "boost"
	KindVote      Kind = "vote"
	KindOther     Kind = "other"
	KindReport    Kind = "report"
	KindDelete    Kind = "delete"
	KindUndo      Kind = "undo"
	KindAnswer    Kind = "answer"
	KindSignup    Kind = "signup"
	KindInstance  Kind = "instance"
)

// Proof says how far an Event's claim to its author can be believed. Each level
// includes those before it.
type Proof uint8

// The levels of Proof.
const (
	// Unproven means that anyone could have written the author's name.
	Unproven Proof = iota
	// ProvenHost means that another account on the author's server signed it.
	ProvenHost
	// ProvenAuthor means that the author signed it, or its own server served it.
	ProvenAuthor
)

// Visibility says who may read an item. It is empty for what has no audience.
type Visibility string

// The visibilities, in Mastodon's words.
const (
	Public   Visibility = "public"
	Unlisted Visibility = "unlisted"
	Private  Visibility = "private"
	Direct   Visibility = "direct"
)

// Carrier is whoever handed a delivery over: the author, a group or a relay.
type Carrier struct {
	// ID is the signer's actor id. If the signature is not Verified, it is the key id that the sender
	// gave.
	ID string
	// Host is ID's host in lower-case ASCII, without a port.
	Host string
	// Verified is set when the signature was checked against the signer's key.
	Verified bool
	// Group is set when the signer's own document says that it is a group.
	Group     bool
	IP        netip.Addr
	UserAgent string
}

// Event is one thing that somebody did, ready to be judged.
type Event struct {
	Kind Kind
	// ID names the item: the post or the actor that is delivered, else the activity.
	// The sender chooses it, so it may be on another host than the author.
	ID string
	// Types lists the types of the innermost activity and of its object.
	Types  []string
	Edited bool
	// Unread is set when the item is given only by URL, so that its empty Content
	// says nothing about it.
	Unread bool
	// Moderation is set for a ban, a lock, a removal, a warning, a resolved report, a change
	// of moderators or of pins in a group, and the Undo of one. Its Content is the reason
	// that was given. Its Kind is KindOther, KindDelete or KindUndo.
	Moderation bool
	// Referenced is set for an item that the delivery quotes, pins or features. Its Author
	// is whoever wrote it, and may have had no part in the delivery.
	Referenced bool

	Carrier Carrier
	// Author is the actor id of whoever is said to have done it; see Proof.
	Author string
	// Host is Author's host in lower-case ASCII, without a port.
	Host  string
	Proof Proof

	// Community is the actor id of the group that the item is posted in.
	Community string
	// Targets lists what a vote, boost, follow, report or deletion points at,
	// and what a post quotes. A server fetches those that it does not have.
	Targets []string
	// Parents lists what the item answers, which a server fetches too.
	Parents []string
	// Follower is set in the Accept of a Follow. It is the actor id of whoever asked to follow.
	Follower string

	Content Content
	// Profile is the document delivered in a profile or community Event. It is nil
	// when that is given only by URL, and is a moderator's edit when not the author's own.
	Profile *Profile

	// Stored is set for an item that was read from the gate's own server, and not from a delivery.
	// Local is set if it was also written there.
	Stored, Local bool
	// Applicant is set in a sign-up.
	Applicant *Applicant
	// Reported is set in a report on something that the server has. The Event's own
	// Author is whoever reported it.
	Reported *Reported
}

// Applicant is what a sign-up gives beside its Profile. A field that the server hides is empty.
type Applicant struct {
	Email, Answer string
	// Pending is set while the account waits for approval.
	Pending bool
}

// Reported is the item or the account that a report is about.
type Reported struct {
	// Kind is KindProfile for an account, whose ID is then empty.
	Kind                        Kind
	ID, Author, Host, Community string
}

// Content is what a reader could be shown. Servers differ in which field and
// which markup they prefer, so each list holds every distinct rendition.
type Content struct {
	Title []string
	Body  []string
	// CW holds content warnings, which are also summaries.
	CW []string
	// Alt holds descriptions of media.
	Alt []string
	// Other holds the rest: poll options, profile fields, places, tag names.
	Other []string

	// Links lists the distinct link targets, without mentions and hashtags.
	Links []string
	// URL is the address of the first attachment, which Lemmy takes for a post's URL.
	URL string
	// Mentions lists the distinct accounts that are mentioned or addressed.
	Mentions []string
	// Hashtags are written without "#".
	Hashtags []string
	// Tags are a community's own labels for a post (flair).
	Tags []string
	// Emoji lists custom emoji as "shortcode" and as "shortcode@host".
	Emoji     []string
	Languages []string
	Images    []Image

	Visibility Visibility
	Sensitive  bool
	Locked     bool
	Pinned     bool
	Removed    bool
	// Published is zero when the item does not say.
	Published time.Time
}

// Image points at something that may be a picture, whatever type it declares.
type Image struct {
	URL      string
	Blurhash string
	Role     ImageRole
}

// ImageRole says where an Image was found.
type ImageRole string

// The roles of an Image.
const (
	// RoleMedia is an attachment, a thumbnail or a picture set in the text.
	RoleMedia ImageRole = "media"
	// RoleLink is the target of a link post. Only fetching it shows whether it is a picture or a page.
	RoleLink ImageRole = "link"
	// RoleProfile is an avatar or a banner.
	RoleProfile ImageRole = "profile"
	// RoleEmoji is a custom emoji.
	RoleEmoji ImageRole = "emoji"
)

// Profile is what an actor document says of its account or group.
type Profile struct {
	ID string
	// Name is the user name, without a host.
	Name        string
	DisplayName []string
	// Bio holds every rendition of the summary, the profile fields and their links.
	Bio   []string
	Bot   bool
	Group bool
	// Published and Birthday are self-declared, and zero when absent.
	Published time.Time
	Birthday  time.Time
	// Images lists the avatar, the banner and the emoji.
	Images []Image
	// HasAvatar is false without an avatar, and with a server's stock picture. It is nil if that is not known.
	HasAvatar *bool
}

// Delivery is everything in one request to an inbox.
type Delivery struct {
	// ID and Actor are those of the outermost activity.
	ID    string
	Actor string
	// SelfDelete is set for an actor's plain Delete of itself, with nothing else in it.
	SelfDelete bool
	// Events holds one Event for most deliveries. A batch has one for each item. A boost with its post
	// embedded has one for the boost and one for the post.
	Events []Event
	// Remote lists the objects that a server would fetch rather than take from
	// the delivery. Pass each, once fetched, to Remote.Parse.
	Remote []Remote

	// SignedBy makes Events from claims, and Remote from fetches.
	claims  []claim
	fetches []pendingFetch
	// forwarders limits the Proof of every Event, like claim.forwarders does for one.
	forwarders []string
}

// Remote is an object that has to be fetched before it can be inspected.
type Remote struct {
	URL string
	// Referenced is set if the object is quoted, pinned or featured. The delivery makes
	// sense without it.
	Referenced bool

	// What the delivery said around the object.
	carrier   Carrier
	community string
	edited    bool
}
