package mastodon

import (
	"cmp"
	"encoding/json"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"fedigate/internal/backend"
	"fedigate/internal/base/domain"
	"fedigate/internal/base/identity"
)

// profile is the client API's Account.
type profile struct {
	ID, Acct string
	// URL is whatever the actor says its page is. URI is its id, from Mastodon 4.2 on.
	URL, URI             string
	Suspended, Limited   bool
	HideCollections      bool `json:"hide_collections"`
	Role                 role
	Roles                badges
	Note, Avatar, Header string
	DisplayName          string `json:"display_name"`
	Bot                  bool
	Created              moment `json:"created_at"`
	Fields               []struct{ Name, Value string }
	Pleroma              struct {
		ActorID       string `json:"ap_id"`
		Admin         bool   `json:"is_admin"`
		Moderator     bool   `json:"is_moderator"`
		HideFollowers bool   `json:"hide_followers"`
		Deactivated   bool
		Tags          []string
	}
}

// badges is set if a profile shows a role.
type badges bool

// UnmarshalJSON ignores the object that Akkoma's admin API has by this name.
func (b *badges) UnmarshalJSON(raw []byte) error {
	var roles []json.RawMessage
	*b = json.Unmarshal(raw, &roles) == nil && len(roles) > 0
	return nil
}

// actorID is empty on GoToSocial, which never gives it.
func (p profile) actorID() string { return cmp.Or(p.URI, p.Pleroma.ActorID) }

func (p profile) local() bool { return !strings.Contains(p.Acct, "@") }

func (p profile) standing() standing {
	return standing{
		handle: p.Acct,
		staff:  p.local() && (p.Role.staff() || bool(p.Roles) || p.Pleroma.Admin || p.Pleroma.Moderator),
		banned: p.Suspended || p.Pleroma.Deactivated, silenced: p.Limited || silencing(p.Pleroma.Tags), tags: p.Pleroma.Tags,
	}
}

// handle splits the profile's handle into its name and its normal host.
func (c *client) handle(p profile) (name, host string) {
	name, host, _ = strings.Cut(p.Acct, "@")
	return name, domain.Of("https://" + cmp.Or(host, c.Domain))
}

// is reports whether p is provably the actor. Where the server does not give the
// id, p must have the actor's confirmed handle. Or p's page must be that id, and since an
// actor can claim any page, its handle must be on that host or on a domain above it.
func (c *client) is(p profile, who backend.Who) bool {
	id := p.actorID()
	if id != "" || p.ID == "" {
		return id == who.ID && p.ID != ""
	}
	name, host := c.handle(p)
	return who.Confirmed && host == who.Domain && identity.Lower(name) == identity.Lower(who.Name) ||
		p.URL == who.ID && domain.Within(who.Host, host)
}

// seems is like is, but where the server does not give the id it also takes the one
// that Mastodon, GoToSocial and Akkoma would have made for p's handle.
func (c *client) seems(p profile, who backend.Who) bool {
	name, host := c.handle(p)
	return c.is(p, who) || p.ID != "" && p.actorID() == "" && who.ID == "https://"+host+"/users/"+name
}

// standing is what moderation has made of an account.
type standing struct {
	handle                  string
	staff, banned, silenced bool
	tags                    []string
	// sure is set if the admin API said so. Otherwise a false may be ignorance.
	sure bool
	// admin is known only on Akkoma.
	admin bool
	form  form
}

// form is what the admin API has of a local account's sign-up.
type form struct {
	email, answer string
	ip            netip.Addr
	sent          time.Time
	// erased is set once the account has been deleted.
	pending, erased bool
}

func (s standing) account(id, actorID string) backend.Account {
	return backend.Account{ID: id, Handle: s.handle, URL: actorID, Staff: s.staff, Banned: s.banned, Silenced: s.silenced}
}

// has reports whether a Ban or a Silence is in force.
func (s standing) has(op backend.Op) bool {
	if op == backend.Silence {
		return s.silenced
	}
	return s.banned
}

// Mastodon's permission flags (app/models/user_role.rb), which GoToSocial copies.
const (
	mayAdminister     = 1 << 0
	mayDeleteUserData = 1 << 19
	// mayAsMember is inviting, seeing the live feeds, and offering mail subscriptions.
	mayAsMember = 1<<16 | 1<<20 | 1<<21 | 1<<22
)

type role struct {
	name string
	// permissions is 0 if the server does not give them.
	permissions uint64
}

// UnmarshalJSON takes an object, or the bare name that Mastodon 3 has.
func (r *role) UnmarshalJSON(raw []byte) error {
	if json.Unmarshal(raw, &r.name) == nil {
		return nil
	}
	var full struct {
		Name        string
		Permissions json.RawMessage // a string, but a number in Mastodon's documentation
	}
	err := json.Unmarshal(raw, &full)
	r.name = full.Name
	r.permissions, _ = strconv.ParseUint(strings.Trim(string(full.Permissions), `"`), 10, 64)
	return err
}

func (r role) staff() bool {
	return r.permissions&^mayAsMember != 0 || slices.Contains([]string{"owner", "admin", "moderator"}, strings.ToLower(r.name))
}
