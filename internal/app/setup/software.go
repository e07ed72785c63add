package setup

import (
	"slices"

	"fedigate/internal/backend/drivers"
)

// Software is what sets one family of servers apart, when the gate is put before it.
type Software struct {
	// Name is NodeInfo's.
	Name, Title string
	// Forum is set where posts come through communities, and not as mentions.
	Forum bool
	// Inboxes has one path of each kind that it takes deliveries at.
	Inboxes []string
	// Upstream names the upstream block in its stock nginx file, if that has one.
	Upstream string
	// Account says what the gate's account and its token need. It is empty without a driver.
	Account string
	// Password is set if a login serves better than a token.
	Password bool
}

// other stands for any software that is not known.
const other = "other"

func known() []Software {
	const user = "/users/fedigate_gate/inbox"
	microblog, forum := []string{"/inbox", user}, []string{"/inbox", "/u/fedigate_gate/inbox", "/c/fedigate_gate/inbox"}
	const scopes = "the scopes read, write, admin:read and admin:write"
	const misskey = "an administrator's token, with the permissions that docs/backends.md lists"
	return []Software{
		{Name: "lemmy", Title: "Lemmy", Forum: true, Inboxes: forum, Password: true, Account: "an admin account without two-factor login"},
		{Name: "piefed", Title: "PieFed", Forum: true, Inboxes: append(forum, "/site_inbox"), Password: true, Account: "an Admin account, and ENABLE_ALPHA_API=true"},
		{Name: "mastodon", Title: "Mastodon", Inboxes: microblog, Upstream: "backend", Account: "an admin's token, with " + scopes},
		{Name: "gotosocial", Title: "GoToSocial", Inboxes: []string{user}, Account: "an admin's token, with " + scopes},
		{Name: "akkoma", Title: "Akkoma", Inboxes: microblog, Upstream: "phoenix", Account: "an admin's token, with " + scopes},
		{Name: "misskey", Title: "Misskey", Inboxes: microblog, Account: misskey},
		{Name: "sharkey", Title: "Sharkey", Inboxes: microblog, Account: misskey},
		{Name: other, Title: "any server", Inboxes: microblog},
	}
}

// Names lists the families.
func Names() (names []string) {
	for _, s := range known() {
		names = append(names, s.Name)
	}
	return names
}

// Find returns the family of a NodeInfo name, which may be a fork's. If there is none,
// it returns other.
func Find(name string) (_ Software, ok bool) {
	all, drivers := known(), drivers.For(name, "")
	for _, s := range all {
		if s.Name == name || len(drivers) > 0 && slices.Contains(drivers[0].Software, s.Name) {
			return s, true
		}
	}
	return all[len(all)-1], false
}
