package backend

import (
	"context"
	"net/http"
	"net/netip"
	"time"

	"fedigate/inspect"
)

// The feeds: lists that Content.Poll can follow. A Driver declares those that it has.
const (
	Posts        Op = "watch posts" // on a microblog, replies too
	Comments     Op = "watch comments"
	Communities  Op = "watch communities"
	Signups      Op = "watch sign-ups" // local accounts, whether or not they need approval
	Reports      Op = "watch reports"
	Restorations Op = "watch restorations" // items and communities that a moderator has put back
)

// Feeds lists every feed.
func Feeds() []Op { return []Op{Posts, Comments, Communities, Signups, Reports, Restorations} }

// Content reads what is on the server. None of its methods makes the server fetch
// anything, and none returns what its author has deleted.
type Content interface {
	// Poll returns what has come into a feed since cursor, oldest first. With an
	// empty cursor it returns no entries but applications that are still pending and
	// reports that are still open, and a cursor that stands at the feed's end. It makes
	// few requests: a long backlog takes several calls, each with More set. It may
	// return an entry twice, but misses none unless it says so in Gap.
	Poll(ctx context.Context, feed Op, cursor string) (Batch, error)
	// List returns one page of what a Query selects, by the Cursor of the page before.
	// But for threads, the newest come first, and what is pinned stands in its own place
	// or is marked Pinned.
	List(ctx context.Context, q Query, page string) (Batch, error)
	// Find returns the post, comment or community with an ActivityPub id, or at an
	// address that a browser shows for it on this server, or ErrUnknown. Where it can,
	// it also finds what has been removed.
	Find(ctx context.Context, url string) (Entry, error)
	// Person finds an account that the server has, by "name", "name@host", actor id
	// or the address of its profile here, or returns ErrUnknown. Staff, Banned and
	// Silenced are set. It also finds an applicant, with Pending and Application.
	// Lemmy and PieFed also take "#12", for their own number of an account.
	Person(ctx context.Context, name string) (Person, error)
	// Moderators lists a community's moderators. Staff is set for those who would be staff without it.
	Moderators(ctx context.Context, community Item) ([]Account, error)
	// Notified returns what an authenticated webhook tells of: nothing, for an event
	// that is of no interest. The entries are those that Poll would return, with
	// whatever more the webhook says, such as an e-mail address.
	Notified(ctx context.Context, body []byte) ([]Entry, error)
}

// Batch is a page of entries.
type Batch struct {
	Entries []Entry
	// Cursor is stored, so its form must stay readable. It is never empty from Poll.
	Cursor string
	// More is set if a call with Cursor would return more at once.
	More bool
	// Gap says in a few words what Poll could not reach.
	Gap string
}

// Query selects posts and comments. Exactly one of Feed, Author and Thread is set.
type Query struct {
	// Feed is Posts, Comments or Communities.
	Feed Op
	// Local lets the driver leave out other servers' authors, if that saves requests.
	Local  bool
	Author Account
	// Thread selects all that stands below a post or a comment, at any depth.
	Thread Item
}

// Entry is a post, a comment, a community, a sign-up or a report, as the server shows it.
type Entry struct {
	// Kind is KindPost, KindComment, KindMessage, KindCommunity, KindSignup or KindReport.
	Kind inspect.Kind
	// Item is the entry itself. A report has only the ID, and a sign-up nothing.
	Item Item
	// Author is also whoever signed up or reported. A community is its own author,
	// with only the URL, Handle, Name, Avatar and Banner.
	Author Person
	// Published is when it was written, and Edited when its author last changed it.
	Published, Edited time.Time

	Title string
	// Body is in Markup. It is also a community's description and a report's reason.
	Body   string
	Markup Markup
	CW     string
	// Link is the target of a link post.
	Link  string
	Media []Media
	// Other holds any further text that is shown, such as a poll's options.
	Other []string
	// Mentions holds actor ids or profile addresses; Tags the names of flairs; Emoji shortcodes.
	Mentions, Hashtags, Tags, Emoji []string
	Language                        string
	Visibility                      Visibility
	// Community and Parent are ActivityPub ids. Parent may be empty if it would cost a request.
	Community, Parent string

	Sensitive, Locked, Pinned, Removed, Distinguished bool

	// Reported is what a report is about: an item, or for an account, an Entry with
	// only its Author. A report on several items is one Entry for each.
	Reported *Entry
	// Restorer is set in Restorations: who put the entry back, if the server says. Published
	// is then the time of that, and only Kind and Item need be set beside it.
	Restorer Account
}

// Media is an attachment or a thumbnail. URL is the original's, if the server keeps it.
type Media struct {
	URL, Alt, Blurhash string
}

// Person is an account with its profile. URL is its ActivityPub id, also where the API
// does not state that.
type Person struct {
	Account
	Local             bool
	Name, DisplayName string
	// Bio is in the Markup of the Entry, and takes in the profile's fields.
	Bio            string
	Avatar, Banner string
	Bot            bool
	Created        time.Time

	// The rest is known only of a sign-up, and only where the server tells.
	Email, Answer string
	IP            netip.Addr
	// Pending is set while it waits for approval. Application is the id that Approve
	// and Deny take as Call.Item.ID, if that is not the account's.
	Pending     bool
	Application string
}

// Webhook is a server's way to tell of events at once.
type Webhook struct {
	// Authentic reports whether a request was made by someone who knows the secret.
	Authentic func(h http.Header, body []byte, secret string) bool
	// Setup returns what an admin has to import or do so that the server calls url. Definitions
	// is empty if there is nothing to import.
	Setup func(url, secret string) (definitions, steps string)
}
