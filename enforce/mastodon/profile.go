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
	Roles                hasRoles
	Note, Avatar, Header string
	DisplayName          string `json:"display_name"`
	Bot                  bool
	Created              lenientTime `json:"created_at"`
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

// hasRoles is true if a profile shows any role.
type hasRoles bool

// UnmarshalJSON ignores the object that Akkoma's admin API has under the same name.
func (b *hasRoles) UnmarshalJSON(raw []byte) error {
	var roles []json.RawMessage
	*b = json.Unmarshal(raw, &roles) == nil && len(roles) > 0
	return nil
}

// actorID returns the id that the profile states. It is empty on GoToSocial, which never states one.
func (p profile) actorID() string { return cmp.Or(p.URI, p.Pleroma.ActorID) }

func (p profile) isLocal() bool { return !strings.Contains(p.Acct, "@") }

func (p profile) accountState() accountState {
	return accountState{
		handle:   p.Acct,
		staff:    p.isLocal() && (p.Role.isStaff() || bool(p.Roles) || p.Pleroma.Admin || p.Pleroma.Moderator),
		banned:   p.Suspended || p.Pleroma.Deactivated,
		silenced: p.Limited || hasSilenceTag(p.Pleroma.Tags),
		tags:     p.Pleroma.Tags,
	}
}

// splitHandle splits the profile's handle into its name and its normal host.
func (c *client) splitHandle(p profile) (name, host string) {
	name, host, _ = strings.Cut(p.Acct, "@")
	return name, domain.Of("https://" + cmp.Or(host, c.Domain))
}

// isActor reports whether p is certainly the actor. Where the server does not state the id, one of two
// things must be true. Either p has the actor's confirmed handle. Or p's page is the actor's id, and
// p's handle is on that host or a parent domain, because an actor can claim any page.
func (c *client) isActor(p profile, who backend.Who) bool {
	id := p.actorID()
	if id != "" || p.ID == "" {
		return id == who.ID && p.ID != ""
	}
	name, host := c.splitHandle(p)
	hasHandle := who.Confirmed && host == who.Domain && identity.Lower(name) == identity.Lower(who.Name)
	hasPage := p.URL == who.ID && domain.Within(who.Host, host)
	return hasHandle || hasPage
}

// isLikelyActor is like isActor. Where the server does not state the id, it also accepts the id that
// Mastodon, GoToSocial and Akkoma would make from p's handle.
func (c *client) isLikelyActor(p profile, who backend.Who) bool {
	name, host := c.splitHandle(p)
	return c.isActor(p, who) || p.ID != "" && p.actorID() == "" && who.ID == "https://"+host+"/users/"+name
}

// accountState is an account's role and penalties.
type accountState struct {
	handle                  string
	staff, banned, silenced bool
	tags                    []string
	// fromAdminAPI is set if the admin API gave this state. Otherwise a false flag may only mean "not
	// shown".
	fromAdminAPI bool
	// admin is known only on Akkoma.
	admin  bool
	signup signup
}

// signup is what the admin API knows about a local account's sign-up.
type signup struct {
	email, answer string
	ip            netip.Addr
	sent          time.Time
	// erased is set once the account has been deleted.
	pending, erased bool
}

func (s accountState) account(id, actorID string) backend.Account {
	return backend.Account{ID: id, Handle: s.handle, URL: actorID, Staff: s.staff, Banned: s.banned, Silenced: s.silenced}
}

// has reports whether a Ban or a Silence is in force.
func (s accountState) has(op backend.Op) bool {
	if op == backend.Silence {
		return s.silenced
	}
	return s.banned
}

// Mastodon's permission flags (app/models/user_role.rb), which GoToSocial copies.
const (
	mayAdminister     = 1 << 0
	mayDeleteUserData = 1 << 19
	// memberPermissions are those that do not make someone staff: inviting, seeing the live feeds, and
	// offering mail subscriptions.
	memberPermissions = 1<<16 | 1<<20 | 1<<21 | 1<<22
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

func (r role) isStaff() bool {
	return r.permissions&^memberPermissions != 0 ||
		slices.Contains([]string{"owner", "admin", "moderator"}, strings.ToLower(r.name))
}
