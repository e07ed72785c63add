// Package doubles holds the state behind the test doubles of admin APIs: see World. Each subpackage
// serves a World in one server's dialect, including that server's quirks.
package doubles

import (
	"net/http"
	"slices"
	"sync"
	"time"
)

// The credentials that every double takes. Both accounts are local admins.
const (
	Domain       = "home.test"
	BotName      = "automod"
	BotPassword  = "bot-password"
	BotToken     = "bot-token"
	HumanName    = "moderator"
	HumanToken   = "moderator-token"
	SilenceRole  = "9silence"
	CommunityURL = "https://" + Domain + "/c/news"
	// TagName is a tag that the community offers.
	TagName = "rumor"
)

// Account is an actor. Its ID and those of the other records are unique in a World.
type Account struct {
	ID              int
	URL, Name, Host string
	// Stored is false for an actor that the server does not have, but could fetch.
	Stored bool

	Admin, Followed          bool
	Banned, Silenced, Purged bool
	// BlocksBot is set if it has blocked the gate's account.
	BlocksBot bool
	// BannedUntil is set only by a server that lifts bans itself.
	BannedUntil   time.Time
	CommunityBans []string
	Note          string

	DisplayName, Bio string
	Created          time.Time
	// Email and Answer belong to a local account. Applied is set if it has an application, and Pending
	// while that waits for approval.
	Email, Answer            string
	Applied, Pending, Denied bool
}

// Community is a group. The World's first is the one at CommunityURL.
type Community struct {
	ID                            int
	URL, Name, Title, Description string
	Moderators                    []*Account
	Created                       time.Time
	Removed, Purged               bool
}

// Restoration records that a moderator restored an Item or a Community.
type Restoration struct {
	ID        int
	By        *Account
	Item      *Item
	Community *Community
	Time      time.Time
}

// Item is a post, a comment or a private message.
type Item struct {
	ID     int
	URL    string
	Author *Account
	// Parent is set for a comment, and To for a private message.
	Parent *Item
	To     *Account
	Text   string
	Score  int
	// Stored is unset for an item that the server does not have, but could fetch.
	Stored bool

	// Deleted means deleted by the author, or forever. Removed can be restored.
	Deleted, Removed, Purged      bool
	Locked, Pinned, Distinguished bool
	PinnedOnSite                  bool
	Tags                          []string
	// Community is nil for the World's first.
	Community *Community
	// Link is a link post's target, and Image the address of an attached picture.
	Link, Image       string
	Published, Edited time.Time

	Posted Posted
}

// Posted holds the options with which an item was posted through the API.
type Posted struct {
	Title, Warning string
	// Visibility is in the server's own words.
	Visibility string
	LocalOnly  bool
	// Notified lists the accounts that it mentions or is addressed to.
	Notified []*Account
}

// Visible reports whether the server would show the item.
func (i *Item) Visible() bool { return i.Stored && !i.Deleted && !i.Removed && !i.Purged }

// Report is about an account, and perhaps one of its items.
type Report struct {
	ID        int
	By, About *Account
	Item      *Item
	Text      string
	Resolved  bool
	Time      time.Time
}

// Block is an entry of the blocklist.
type Block struct {
	ID           int
	Domain, Text string
	Silence      bool
}

// World is a server's database. Hold its lock to use its fields; a double's handler
// holds it for each request.
type World struct {
	sync.Mutex
	Now func() time.Time
	// DefaultLimits turns on the rate limits of a new install. Without it the limits are disabled, so
	// that tests on the real clock stay quick.
	DefaultLimits bool

	Bot, Human *Account
	Accounts   []*Account
	Items      []*Item
	Reports    []*Report
	Blocks     []*Block
	// Allowed is the allowlist. While it is empty, the server federates with all.
	Allowed      []string
	Communities  []*Community
	Restorations []*Restoration

	// Fetched lists the URLs that API calls made the server download.
	Fetched []string
	// Writes lists "METHOD path" for each request that changed something, except logins.
	Writes []string
	// Faults lists the requests that broke the API's published contract.
	Faults []string
	// Refused lists the requests that went over a rate limit.
	Refused []string

	serial int
}

// NewWorld returns a server with its two admins.
func NewWorld(now func() time.Time) *World {
	w := &World{Now: now}
	w.Bot = w.AddAccount(Account{
		URL:    "https://" + Domain + "/u/" + BotName,
		Name:   BotName,
		Host:   Domain,
		Stored: true,
		Admin:  true,
	})

	w.Human = w.AddAccount(Account{
		URL:    "https://" + Domain + "/u/" + HumanName,
		Name:   HumanName,
		Host:   Domain,
		Stored: true,
		Admin:  true,
	})

	w.AddCommunity(Community{URL: CommunityURL, Name: "news", Title: "News", Moderators: []*Account{w.Human}})
	return w
}

// NextID returns an unused id.
func (w *World) NextID() int {
	w.serial++
	return w.serial
}

// orNow is the time at which a record is added, unless it has its own.
func (w *World) orNow(t time.Time) time.Time {
	if t.IsZero() {
		return w.Now()
	}
	return t
}

// AddCommunity gives c its ID, and adds it.
func (w *World) AddCommunity(c Community) *Community {
	c.ID, c.Created = w.NextID(), w.orNow(c.Created)
	w.Communities = append(w.Communities, &c)
	return &c
}

// AddReport gives r its ID, and adds it.
func (w *World) AddReport(r Report) *Report {
	r.ID, r.Time = w.NextID(), w.orNow(r.Time)
	w.Reports = append(w.Reports, &r)
	return &r
}

// AddAccount gives a its ID, and adds it.
func (w *World) AddAccount(a Account) *Account {
	a.ID, a.Created = w.NextID(), w.orNow(a.Created)
	w.Accounts = append(w.Accounts, &a)
	return &a
}

// AddItem gives i its ID, and adds it.
func (w *World) AddItem(i Item) *Item {
	i.ID, i.Published = w.NextID(), w.orNow(i.Published)
	w.Items = append(w.Items, &i)
	return &i
}

// Restore puts an item back, as a moderator does in the server's own interface.
func (w *World) Restore(i *Item, by *Account) {
	i.Removed = false
	w.Restorations = append(w.Restorations, &Restoration{ID: w.NextID(), By: by, Item: i, Time: w.Now()})
}

// Find returns the first of all that matches, or nil.
func Find[T any](all []*T, matches func(*T) bool) *T {
	if i := slices.IndexFunc(all, matches); i >= 0 {
		return all[i]
	}
	return nil
}

// Record is an *Item, an *Account or a *Report.
type Record interface{ record() }

func (*Item) record()    {}
func (*Account) record() {}
func (*Report) record()  {}

// Double is the stand-in for one server software.
type Double struct {
	// Driver is the Name of the backend.Driver that must serve it.
	Driver string
	// Serve returns its API over w, with its NodeInfo. Specs is the folder of the
	// API contracts to check requests against, or "" if there is none.
	Serve func(w *World, specs string) (http.Handler, error)
	// Hook returns the webhook that the server would send about a new *Item, *Account or
	// *Report, once it is set up as its driver says. It is nil if there is no such thing.
	// The caller holds the lock.
	Hook func(w *World, about Record, secret string) (http.Header, []byte)
}
