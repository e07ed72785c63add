package misskey

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"fedigate/internal/backend"
	"fedigate/internal/web/api"
)

// maxFollowerPages limits the search for a local follower of a local account.
const maxFollowerPages = 3

// user is the answer of users/show, plus the fields that admin/show-user adds.
type user struct {
	ID, Username string
	// Host and URI are null for a local user.
	Host, URI               string
	IsSuspended, IsSilenced bool
	// These two are only in the answers of the endpoints "i" and "admin/show-user".
	IsAdmin, IsModerator bool
	Roles                []role
	RoleAssigns          []assignment
	ModerationNote       *string
	Email, SignupReason  string

	Name, Description, AvatarURL, BannerURL string
	Fields                                  []struct{ Name, Value string }
	PinnedNoteIDs                           []string
	IsBot                                   bool
	CreatedAt, UpdatedAt                    time.Time
	// Approved exists only on Sharkey.
	Approved *bool
}

type role struct{ IsModerator, IsAdministrator bool }

type assignment struct{ RoleID string }

func (u user) isStaff() bool {
	return u.IsAdmin || u.IsModerator || slices.ContainsFunc(u.Roles, func(r role) bool {
		return r.IsModerator || r.IsAdministrator
	})
}

func (s *server) toAccount(u user) backend.Account {
	a := backend.Account{
		ID:       u.ID,
		Handle:   u.Username,
		URL:      u.URI,
		Staff:    u.isStaff(),
		Banned:   u.IsSuspended,
		Silenced: u.IsSilenced,
	}
	if u.Host == "" {
		a.URL = cmp.Or(u.URI, s.localURL("users", u.ID))
	} else {
		a.Handle += "@" + u.Host
	}
	return a
}

// isActor reports whether u is the actor. It compares names only if who has no id, as when a moderator
// types a handle.
func (s *server) isActor(u user, who backend.Who) bool {
	if who.ID == "" {
		return u.ID != "" && strings.EqualFold(u.Username, who.Name) && cmp.Or(u.Host, s.opts.Domain) == who.Host
	}
	return u.ID != "" && s.toAccount(u).URL == who.ID
}

func (s *server) Self(ctx context.Context) (backend.Account, error) {
	var u user
	if err := s.call(ctx, "i", params{}, &u); err != nil {
		return backend.Account{}, err
	}
	if u.ID == "" {
		return backend.Account{}, refuse("i", "the answer names no account")
	}
	s.self.Store(&u.ID)
	return s.toAccount(u), nil
}

func (s *server) selfID(ctx context.Context) (string, error) {
	if id := s.self.Load(); id != nil {
		return *id, nil
	}
	self, err := s.Self(ctx)
	return self.ID, err
}

func (s *server) Account(ctx context.Context, who backend.Who, fetch bool) (backend.Account, error) {
	find := s.findStored
	switch {
	case who.Host == s.opts.Domain:
		find = s.findLocal
	case fetch:
		find = s.findOrFetch
	}
	u, err := find(ctx, who)
	if err != nil {
		return backend.Account{}, err
	}
	return s.toAccount(u), nil
}

// showUser returns the user that p names, or ErrUnknown if that is not who.
func (s *server) showUser(ctx context.Context, p params, who backend.Who) (u user, err error) {
	if p.UserID == "" && p.Username == "" {
		return u, backend.ErrUnknown
	}
	err = s.call(ctx, "users/show", p, &u)
	if isMissingEndpoint(err) || (err == nil && !s.isActor(u, who)) {
		return u, backend.ErrUnknown
	}
	return u, err
}

func (s *server) findLocal(ctx context.Context, who backend.Who) (user, error) {
	p := params{Username: who.Name}
	if id, ok := s.localID("users", who.ID); ok {
		p = params{UserID: id}
	}
	u, err := s.showUser(ctx, p, who)
	if err == nil {
		err = s.addPrivate(ctx, &u) // a profile shows only public roles
	}
	return u, err
}

// localID returns the id in the address of a local user or note.
func (s *server) localID(folder, address string) (string, bool) {
	id, ok := strings.CutPrefix(address, s.localURL(folder, ""))
	return id, ok && id != "" && strings.Trim(strings.ToLower(id), "0123456789abcdefghijklmnopqrstuvwxyz") == ""
}

// hostOf returns the host under which Misskey files an actor: that of its id, with any port.
func hostOf(who backend.Who) string {
	u, err := url.Parse(who.ID)
	if err == nil && u.Port() != "" && u.Port() != "443" {
		return who.Host + ":" + u.Port()
	}
	return who.Host
}

// findStored finds a remote user in the server's database. It avoids users/show, which downloads an
// unknown user.
func (s *server) findStored(ctx context.Context, who backend.Who) (user, error) {
	var found []user
	err := s.call(ctx, listUsers, params{Origin: "remote", Username: who.Name, Hostname: hostOf(who), Limit: pageSize},
		&found)
	i := slices.IndexFunc(found, func(u user) bool { return s.isActor(u, who) })
	if i >= 0 && err == nil {
		return found[i], nil
	}

	switch {
	case err != nil && !isMissingEndpoint(err):
		return user{}, err
	case err == nil && len(found) < pageSize:
		return user{}, backend.ErrUnknown
	case who.Name == "":
		return user{}, refuse(listUsers, "the account cannot be found without its user name")
	}

	// That search matches prefixes, so a short name can be lost among longer ones. users/followers
	// matches exactly and fetches nothing, so it shows whether the server has the user. For a stored
	// user, users/show at most refreshes the profile.
	byName := params{Username: who.Name, Host: hostOf(who)}
	probe := byName
	probe.Limit = 1
	err = s.call(ctx, "users/followers", probe, nil)
	if err != nil && !isMissingEndpoint(err) {
		return user{}, err
	}
	return s.showUser(ctx, byName, who)
}

// findOrFetch tries three ways to find a user, the cheapest first. The last, ap/show, may be called
// only 30 times an hour.
func (s *server) findOrFetch(ctx context.Context, who backend.Who) (user, error) {
	u, err := s.findStored(ctx, who)
	if isWorthAnotherLookup(err) {
		u, err = s.showUser(ctx, params{Username: who.Name, Host: hostOf(who)}, who)
	}
	if !isWorthAnotherLookup(err) {
		return u, err
	}

	var answer struct {
		Type   string
		Object user
	}

	lastErr := s.call(ctx, "ap/show", params{URI: who.ID}, &answer)
	switch {
	case isMissingEndpoint(lastErr):
		return u, err
	case lastErr != nil:
		return u, lastErr
	case answer.Type != "User" || !s.isActor(answer.Object, who):
		return u, backend.ErrUnknown
	}
	return answer.Object, nil
}

// isWorthAnotherLookup reports whether another way to find a user may succeed after err.
func isWorthAnotherLookup(err error) bool {
	f := api.AsFailure(err)
	return errors.Is(err, backend.ErrUnknown) ||
		(f != nil && (f.Kind == api.Refused || f.Code == "FAILED_TO_RESOLVE_REMOTE_USER"))
}

// readUser returns the current state of a user. Its ID is empty if the server lacks the endpoint.
func (s *server) readUser(ctx context.Context, id string) (u user, err error) {
	// Call users/show first, because the admin endpoints answer 500 for a deleted user.
	if err := s.call(ctx, "users/show", params{UserID: id}, &u); err != nil {
		if isMissingEndpoint(err) {
			return user{}, nil
		}
		return user{}, err
	}
	err = s.addPrivate(ctx, &u)
	return u, err
}

// addPrivate adds the fields that only moderators can see.
func (s *server) addPrivate(ctx context.Context, u *user) error {
	var private user
	err := s.call(ctx, "admin/show-user", params{UserID: u.ID}, &private)
	switch {
	case isMissingEndpoint(err):
		return nil
	case u.Host == "" && api.HasStatus(err, http.StatusInternalServerError):
		// The server answers 500 when a moderator asks about an administrator.
		u.IsAdmin = true
		return nil
	case err != nil:
		return err
	}

	u.IsModerator = u.IsModerator || private.isStaff()
	u.RoleAssigns = private.RoleAssigns
	u.Email, u.SignupReason = private.Email, private.SignupReason
	u.ModerationNote = cmp.Or(private.ModerationNote, u.ModerationNote, new(""))
	return nil
}

// Followed does not trust followersCount, which a fork may take from the remote server.
func (s *server) Followed(ctx context.Context, a backend.Account) (bool, error) {
	type following struct {
		record
		Follower struct{ Host string }
	}
	if strings.Contains(a.Handle, "@") { // only local followers of a remote user are stored
		var first []following
		err := s.call(ctx, "users/followers", params{UserID: a.ID, Limit: 1}, &first)
		return len(first) > 0 && first[0].Follower.Host == "", err
	}

	followed := false
	incomplete, err := walk(ctx, s, "users/followers", params{UserID: a.ID}, maxFollowerPages, func(f following) bool {
		followed = f.Follower.Host == ""
		return !followed
	})
	if incomplete {
		return false, refuse("users/followers", "the account has too many remote followers to tell")
	}
	return followed, err
}
