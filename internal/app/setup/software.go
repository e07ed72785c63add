package setup

import (
	"slices"

	"fedigate/internal/backend/drivers"
)

// Software holds the parts of the setup that depend on the server's software. Forks share
// the entry of the software that they come from.
type Software struct {
	// Name is the software's name in NodeInfo.
	Name string
	// Title is the name that people read.
	Title string
	// Forum is true if posts arrive through communities, and not as mentions.
	Forum bool
	// Inboxes has one example path for each kind of inbox that the software has.
	Inboxes []string
	// Upstream is the name of the upstream block in the software's stock nginx file, if there is one.
	Upstream string
	// Account describes the account and token that the gate needs. It is empty if there is no driver.
	Account string
	// Password is true if the gate should log in with a password rather than use a token.
	Password bool
}

// otherSoftware is the name of the entry for unknown software.
const otherSoftware = "other"

func knownSoftware() []Software {
	const (
		user    = "/users/fedigate_gate/inbox"
		scopes  = "the scopes read, write, admin:read and admin:write"
		misskey = "an administrator's token, with the permissions that docs/backends.md lists"
	)
	microblog := []string{"/inbox", user}
	forum := []string{"/inbox", "/u/fedigate_gate/inbox", "/c/fedigate_gate/inbox"}

	return []Software{
		{
			Name:     "lemmy",
			Title:    "Lemmy",
			Forum:    true,
			Inboxes:  forum,
			Password: true,
			Account:  "an admin account without two-factor login",
		},
		{
			Name:     "piefed",
			Title:    "PieFed",
			Forum:    true,
			Inboxes:  append(forum, "/site_inbox"),
			Password: true,
			Account:  "an Admin account, and ENABLE_ALPHA_API=true",
		},
		{
			Name:     "mastodon",
			Title:    "Mastodon",
			Inboxes:  microblog,
			Upstream: "backend",
			Account:  "an admin's token, with " + scopes,
		},
		{Name: "gotosocial", Title: "GoToSocial", Inboxes: []string{user}, Account: "an admin's token, with " + scopes},
		{
			Name:     "akkoma",
			Title:    "Akkoma",
			Inboxes:  microblog,
			Upstream: "phoenix",
			Account:  "an admin's token, with " + scopes,
		},
		{Name: "misskey", Title: "Misskey", Inboxes: microblog, Account: misskey},
		{Name: "sharkey", Title: "Sharkey", Inboxes: microblog, Account: misskey},
		{Name: otherSoftware, Title: "any server", Inboxes: microblog},
	}
}

// SoftwareNames lists the values that `init --software` accepts.
func SoftwareNames() (names []string) {
	for _, s := range knownSoftware() {
		names = append(names, s.Name)
	}
	return names
}

// FindSoftware returns the entry for a NodeInfo name, which may be the name of a fork. For an
// unknown name it returns the entry for any server, and false.
func FindSoftware(name string) (_ Software, ok bool) {
	all := knownSoftware()
	candidates := drivers.For(name, "")
	for _, s := range all {
		sharesDriver := len(candidates) > 0 && slices.Contains(candidates[0].Software, s.Name)
		if s.Name == name || sharesDriver {
			return s, true
		}
	}
	return all[len(all)-1], false
}
