package backend

import (
	"context"
	"net/http"
	"net/netip"
	"time"

	"fedigate/inspect"
)

// The feeds are the lists that Content.Poll can follow. A Driver declares its feeds in Can.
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

// Content reads what is on the server. Its methods never make the server fetch anything, and never
// return an item that its author has deleted.
type Content interface {
	// Poll returns the entries that were added to a feed since cursor, oldest first.
	//
	// With an empty cursor, it returns only pending applications and open reports, and a cursor that
	// points to the end of the feed.
	//
	// One call makes few requests, so a long backlog takes several calls, each with More set. Poll may
	// return an entry twice. If it misses any, it says so in Gap.
	Poll(ctx context.Context, feed Op, cursor string) (Batch, error)
	// List returns one page of what a Query selects. page is the Cursor of the previous page. Except
	// in threads, the newest entries come first. A pinned item is either at the position of its date,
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
	// Moderators lists a community's moderators. Staff is set only for those who would be staff even
	// without this community.
	Moderators(ctx context.Context, community Item) ([]Account, error)
	// ReadWebhook returns the entries that an authenticated webhook request is about, or none for an
	// event of no interest. They are the entries that Poll would return, plus any details that only
	// the webhook has, such as an e-mail address.
	ReadWebhook(ctx context.Context, body []byte) ([]Entry, error)
}

// Batch is a page of entries.
type Batch struct {
	Entries []Entry
	// Cursor is stored, so its form must stay readable. It is never empty from Poll.
	Cursor string
	// More is set if a call with Cursor would return more at once.
	More bool
	// Gap describes in a few words the entries that Poll could not read.
	Gap string
}

// Query selects posts and comments. Exactly one of Feed, Author and Thread is set.
type Query struct {
	// Feed is Posts, Comments or Communities.
	Feed Op
	// Local lets the driver leave out other servers' authors, if that saves requests.
	Local  bool
	Author Account
	// Thread selects all replies below a post or a comment, at any depth.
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
	// Restorer is set in the feed Restorations. It is who restored the item, if the server says.
	// Published is then the time of the restoration, and only Kind and Item need to be set as well.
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
	// Bio is in the Markup of the Entry, and includes the profile's fields.
	Bio            string
	Avatar, Banner string
	Bot            bool
	Created        time.Time

	// The remaining fields are set only for a sign-up, and only if the server provides them.
	Email, Answer string
	IP            netip.Addr
	// Pending is set while the account waits for approval. Application is the id that Approve and Deny
	// take as Call.Item.ID, if it differs from the account's id.
	Pending     bool
	Application string
}

// Webhook describes how a server reports events as soon as they happen.
type Webhook struct {
	// Authentic reports whether a request was made by someone who knows the secret.
	Authentic func(h http.Header, body []byte, secret string) bool
	// Setup returns what an admin has to import or do so that the server calls url. Definitions
	// is empty if there is nothing to import.
	Setup func(url, secret string) (definitions, steps string)
}

// Threaded is a Backend that may leave Entry.Parent empty, because filling it would cost a request.
type Threaded interface {
	// ParentOf returns the item that a reply answers, or ErrUnknown.
	ParentOf(ctx context.Context, reply Item) (Entry, error)
}
