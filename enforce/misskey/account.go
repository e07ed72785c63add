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

// followerPages bounds the search for a local follower of a local account.
const followerPages = 3

// user is what users/show tells, with what admin/show-user adds to it.
type user struct {
	ID, Username string
	// Host and URI are null for a local user.
	Host, URI               string
	IsSuspended, IsSilenced bool
	// These two are only in the answers of i and of admin/show-user.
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
	// Approved is Sharkey's.
	Approved *bool
}

type role struct{ IsModerator, IsAdministrator bool }

type assignment struct{ RoleID string }

func (u user) staff() bool {
	return u.IsAdmin || u.IsModerator || slices.ContainsFunc(u.Roles, func(r role) bool { return r.IsModerator || r.IsAdministrator })
}

func (s *server) account(u user) backend.Account {
	a := backend.Account{ID: u.ID, Handle: u.Username, URL: u.URI, Staff: u.staff(), Banned: u.IsSuspended, Silenced: u.IsSilenced}
	if u.Host == "" {
		a.URL = cmp.Or(u.URI, s.localURL("users", u.ID))
	} else {
		a.Handle += "@" + u.Host
	}
	return a
}

// is goes by the name only if who has no id, as when a moderator types a handle.
func (s *server) is(u user, who backend.Who) bool {
	if who.ID == "" {
		return u.ID != "" && strings.EqualFold(u.Username, who.Name) && cmp.Or(u.Host, s.opts.Domain) == who.Host
	}
	return u.ID != "" && s.account(u).URL == who.ID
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
	return s.account(u), nil
}

func (s *server) selfID(ctx context.Context) (string, error) {
	if id := s.self.Load(); id != nil {
		return *id, nil
	}
	self, err := s.Self(ctx)
	return self.ID, err
}

func (s *server) Account(ctx context.Context, who backend.Who, fetch bool) (backend.Account, error) {
	find := s.stored
	switch {
	case who.Host == s.opts.Domain:
		find = s.local
	case fetch:
		find = s.fetched
	}
	u, err := find(ctx, who)
	if err != nil {
		return backend.Account{}, err
	}
	return s.account(u), nil
}

// show returns the user that p names, if that is who.
func (s *server) show(ctx context.Context, p params, who backend.Who) (u user, err error) {
	if p.UserID == "" && p.Username == "" {
		return u, backend.ErrUnknown
	}
	err = s.call(ctx, "users/show", p, &u)
	if absent(err) || (err == nil && !s.is(u, who)) {
		return u, backend.ErrUnknown
	}
	return u, err
}

func (s *server) local(ctx context.Context, who backend.Who) (user, error) {
	p := params{Username: who.Name}
	if id, ok := s.localID("users", who.ID); ok {
		p = params{UserID: id}
	}
	u, err := s.show(ctx, p, who)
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

// stored avoids users/show, which downloads a user that the server has not met.
func (s *server) stored(ctx context.Context, who backend.Who) (user, error) {
	var found []user
	err := s.call(ctx, listUsers, params{Origin: "remote", Username: who.Name, Hostname: hostOf(who), Limit: pageSize}, &found)
	i := slices.IndexFunc(found, func(u user) bool { return s.is(u, who) })
	if i >= 0 && err == nil {
		return found[i], nil
	}
	switch {
	case err != nil && !absent(err):
		return user{}, err
	case err == nil && len(found) < pageSize:
		return user{}, backend.ErrUnknown
	case who.Name == "":
		return user{}, refuse(listUsers, "the account cannot be found without its user name")
	}
	// That search is by prefix, so a short name is lost among longer ones. This one is
	// exact, and also local. For a user that it has, users/show at most renews the profile.
	byName := params{Username: who.Name, Host: hostOf(who)}
	probe := byName
	probe.Limit = 1
	if err := s.call(ctx, "users/followers", probe, nil); err != nil && !absent(err) {
		return user{}, err
	}
	return s.show(ctx, byName, who)
}

// fetched tries the ways to find a user from the cheapest on. The last, ap/show, may
// be called 30 times an hour.
func (s *server) fetched(ctx context.Context, who backend.Who) (user, error) {
	u, err := s.stored(ctx, who)
	if missed(err) {
		u, err = s.show(ctx, params{Username: who.Name, Host: hostOf(who)}, who)
	}
	if !missed(err) {
		return u, err
	}
	var answer struct {
		Type   string
		Object user
	}
	lastErr := s.call(ctx, "ap/show", params{URI: who.ID}, &answer)
	switch {
	case absent(lastErr):
		return u, err
	case lastErr != nil:
		return u, lastErr
	case answer.Type != "User" || !s.is(answer.Object, who):
		return u, backend.ErrUnknown
	}
	return answer.Object, nil
}

// missed reports whether another way to find a user may succeed where one gave err.
func missed(err error) bool {
	f := api.AsFailure(err)
	return errors.Is(err, backend.ErrUnknown) || (f != nil && (f.Trouble == api.Refused || f.Code == "FAILED_TO_RESOLVE_REMOTE_USER"))
}

// current returns the state of a user. Its ID is empty if this server will not tell.
func (s *server) current(ctx context.Context, id string) (u user, err error) {
	// First, because the admin endpoints answer 500 for a user that is gone.
	if err := s.call(ctx, "users/show", params{UserID: id}, &u); err != nil {
		if absent(err) {
			return user{}, nil
		}
		return user{}, err
	}
	err = s.addPrivate(ctx, &u)
	return u, err
}

func (s *server) addPrivate(ctx context.Context, u *user) error {
	var private user
	err := s.call(ctx, "admin/show-user", params{UserID: u.ID}, &private)
	switch {
	case absent(err):
		return nil
	case u.Host == "" && api.HasStatus(err, http.StatusInternalServerError):
		u.IsAdmin = true // that is its answer when a moderator asks about an administrator
		return nil
	case err != nil:
		return err
	}
	u.IsModerator, u.RoleAssigns = u.IsModerator || private.staff(), private.RoleAssigns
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
	short, err := walk(ctx, s, "users/followers", params{UserID: a.ID}, followerPages, func(f following) bool {
		followed = f.Follower.Host == ""
		return !followed
	})
	if short {
		return false, refuse("users/followers", "the account has too many remote followers to tell")
	}
	return followed, err
}
