package lemmy

import (
	"cmp"
	"context"
	"errors"
	"net/url"
	"path"
	"slices"
	"strings"
	"time"

	"fedigate/internal/backend"
	"fedigate/internal/web/api"
)

// maxSearchPages bounds the search for an account on a private instance.
const maxSearchPages = 2

// profile is a person with the communities that they moderate.
type profile struct {
	PersonView view   `json:"person_view"`
	Moderates  []view `json:"moderates"`
}

// banState says whether an account is banned, and until when. until is zero for a permanent ban.
type banState struct {
	banned bool
	until  time.Time
}

// inForce checks the expiry too, because Lemmy clears the flag only once an hour.
func (t banState) inForce(now time.Time) bool {
	return t.banned && (t.until.IsZero() || t.until.After(now))
}

// endsBefore compares whole seconds, because that is what the server stores. A zero time means never.
func (t banState) endsBefore(until time.Time) bool {
	return !t.until.IsZero() && (until.IsZero() || t.until.Unix() < until.Unix())
}

func (p profile) ban() banState {
	v := p.PersonView
	return banState{banned: v.Banned || v.Person.Banned, until: cmp.Or(v.Expires, v.Person.Expires).time()}
}

func (p profile) isAdmin() bool {
	v := p.PersonView
	return v.IsAdmin || v.Person.Admin || v.LocalUser.Admin
}

// minModeratorAge is how old a local account must be before moderating a community makes it staff.
// Otherwise a spammer could become exempt by creating a community.
const minModeratorAge = 7 * 24 * time.Hour

// isStaff reports whether the person is an admin, or a moderator whom the gate must not penalise.
func (p profile) isStaff(now time.Time) bool {
	person := p.PersonView.Person
	if person.Local && now.Sub(person.published()) < minModeratorAge {
		return p.isAdmin()
	}
	// A remote moderator of a remote community does not count, because anyone can create a community
	// on their own server. A removed community, which Lemmy still shows to admins, does not count
	// either.
	moderates := slices.ContainsFunc(p.Moderates, func(m view) bool {
		return m.visible() && (m.Community.Local || person.Local)
	})
	return p.isAdmin() || moderates
}

func (s *server) toAccount(p profile) backend.Account {
	person := p.PersonView.Person
	return backend.Account{
		ID:     person.ID.String(),
		Handle: person.handle(),
		URL:    person.url(),
		Staff:  p.isStaff(s.opts.Now()),
		Banned: p.ban().inForce(s.opts.Now()),
	}
}

// whoAmI reads the profile of the gate's account, and remembers its id.
func (s *server) whoAmI(ctx context.Context) (profile, error) {
	type myUser struct {
		View      view   `json:"local_user_view"`
		Moderates []view `json:"moderates"`
	}

	var me myUser
	r := request{path: s.dialect.pick("/site", "/account", "/user/me"), into: &me}
	r.tokenAccepted = func() bool { return me.View.Person.ID != 0 }
	if s.dialect.isV3() {
		r.into = &struct {
			MyUser *myUser `json:"my_user"`
		}{&me}
	}

	err := s.call(ctx, r)
	if err == nil {
		s.selfID.Store(int64(me.View.Person.ID))
	}
	return profile{me.View, me.Moderates}, err
}

// ownID returns the person id of the gate's account, or 0 if the server cannot say.
func (s *server) ownID(ctx context.Context) (id, error) {
	var err error
	if s.selfID.Load() == 0 {
		err = s.checkToken(ctx)
	}
	return id(s.selfID.Load()), err
}

func (s *server) Self(ctx context.Context) (backend.Account, error) {
	p, err := s.whoAmI(ctx)
	if err == nil && s.dialect == piefed { // on PieFed, only the public profile says who is an admin
		p, err = s.completeProfile(ctx, p)
	}
	if err != nil {
		return backend.Account{}, err
	}
	return s.toAccount(p), nil
}

func (s *server) Account(ctx context.Context, who backend.Who, fetch bool) (backend.Account, error) {
	found, err := s.findPerson(ctx, who)
	if fetch && errors.Is(err, backend.ErrUnknown) {
		found, err = s.resolve(ctx, who.ID, s.read)
		err = unknownIfMissing(err)
	}
	if err != nil {
		return backend.Account{}, err
	}
	if found.Person.ID == 0 || found.Person.url() != who.ID {
		return backend.Account{}, backend.ErrUnknown
	}

	p, err := s.fullProfile(ctx, found)
	if err != nil {
		return backend.Account{}, err
	}
	return s.toAccount(p), nil
}

// fullProfile reads the profile that shows whether a person is staff.
func (s *server) fullProfile(ctx context.Context, found view) (profile, error) {
	// With an expired token, the server would hide that they moderate a local-only community.
	if found.Person.Local {
		if err := s.checkToken(ctx); err != nil {
			return profile{}, err
		}
	}
	return s.completeProfile(ctx, profile{PersonView: found})
}

// readProfile reads a person's profile. It returns a zero profile if the server does not show one.
func (s *server) readProfile(ctx context.Context, person id) (profile, error) {
	p, err := s.cachedProfile(ctx, person)
	if err == nil && s.dialect == piefed && p.PersonView.Person.ID != 0 {
		err = s.refreshBan(ctx, &p.PersonView.Person)
	}
	return p, err
}

// cachedProfile is like profile, but on PieFed it may be ten minutes old.
func (s *server) cachedProfile(ctx context.Context, person id) (p profile, err error) {
	query := url.Values{"person_id": {person.String()}}
	if s.dialect.isV3() {
		query.Set("limit", "1") // limits the posts and comments in the answer
	}
	err = s.call(ctx, request{path: s.dialect.personPath(), query: query, into: &p})
	if isMissing(err) || err == nil && p.PersonView.Person.ID != person {
		return profile{}, nil
	}
	return p, err
}

// completeProfile returns the full profile of p's person, or p itself if the server shows none.
func (s *server) completeProfile(ctx context.Context, p profile) (profile, error) {
	full, err := s.readProfile(ctx, p.PersonView.Person.ID)
	if err != nil || full.PersonView.Person.url() != p.PersonView.Person.url() {
		return p, err
	}
	return full, nil
}

// findPerson looks for an actor in the server's database, and never makes the server fetch it.
func (s *server) findPerson(ctx context.Context, who backend.Who) (view, error) {
	name := cmp.Or(who.Name, strings.TrimPrefix(path.Base(who.ID), "@"))
	// Try the name first: Lemmy 1.0 has a low rate limit on resolving, and PieFed does not resolve
	// banned accounts. A name with an "@" would be read as a handle on another server.
	if !s.dialect.isV3() && !strings.Contains(name, "@") {
		handle := name
		if !s.isLocal(who.ID) {
			handle += "@" + who.Host
		}
		var p profile
		err := s.callAnonymously(ctx, request{
			path:  s.dialect.personPath(),
			query: url.Values{"username": {handle}},
			into:  &p,
		})
		if err == nil && p.PersonView.Person.url() == who.ID {
			return p.PersonView, nil
		}
		if err != nil && !hasKind(err, api.Refused) && !needsToken(err) {
			return view{}, err
		}
	}

	found, err := s.resolveStored(ctx, who.ID)
	if needsToken(err) && !s.isLocal(who.ID) {
		return s.searchPerson(ctx, name, func(a actor) bool { return a.url() == who.ID })
	}
	return found, err
}

// searchPerson finds an actor by the search route. It is for private instances: asking them for an
// actor by id or handle needs a token, and with a token the server would fetch the actor.
func (s *server) searchPerson(ctx context.Context, name string, matches func(actor) bool) (found view, err error) {
	l := listing{
		path:  "/search",
		query: url.Values{"q": {name}, "type_": {"Users"}},
		keys:  []string{"users"},
		pages: maxSearchPages,
	}
	if s.dialect == v1 {
		l = listing{path: "/person/list", query: url.Values{"search_term": {name}, "type_": {"all"}}, pages: maxSearchPages}
	}

	err = ignoreMissing(eachRow(ctx, s, l, func(v view) bool {
		if matches(v.Person) {
			found = v
		}
		return found.Person.ID == 0
	}))
	if err == nil && found.Person.ID == 0 {
		err = backend.ErrUnknown
	}
	return found, err
}
