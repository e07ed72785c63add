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

// searchPages bounds the search for an account on a private instance.
const searchPages = 2

// profile is a person with the communities that they moderate.
type profile struct {
	PersonView view   `json:"person_view"`
	Moderates  []view `json:"moderates"`
}

// term is how long a ban lasts; until is zero for ever.
type term struct {
	banned bool
	until  time.Time
}

// inForce reads the expiry too, as Lemmy clears the flag only once an hour.
func (t term) inForce(now time.Time) bool {
	return t.banned && (t.until.IsZero() || t.until.After(now))
}

// endsBefore compares to the second, which is what the server keeps.
func (t term) endsBefore(until time.Time) bool {
	return !t.until.IsZero() && (until.IsZero() || t.until.Unix() < until.Unix())
}

func (p profile) ban() term {
	v := p.PersonView
	return term{v.Banned || v.Person.Banned, cmp.Or(v.Expires, v.Person.Expires).time()}
}

func (p profile) admin() bool {
	v := p.PersonView
	return v.IsAdmin || v.Person.Admin || v.LocalUser.Admin
}

// probation is how old a local account must be before it is staff for moderating. Else a
// spammer would only have to found a community.
const probation = 7 * 24 * time.Hour

func (p profile) staff(now time.Time) bool {
	person := p.PersonView.Person
	if person.Local && now.Sub(person.published()) < probation {
		return p.admin()
	}
	// Anyone can found a community on a server of their own, so that counts for nothing.
	// Nor does one that has been removed, which Lemmy still shows to an admin.
	return p.admin() || slices.ContainsFunc(p.Moderates, func(m view) bool { return m.visible() && (m.Community.Local || person.Local) })
}

func (s *server) account(p profile) backend.Account {
	person := p.PersonView.Person
	return backend.Account{
		ID: person.ID.String(), Handle: person.handle(), URL: person.url(), Staff: p.staff(s.opts.Now()), Banned: p.ban().inForce(s.opts.Now()),
	}
}

func (s *server) whoAmI(ctx context.Context) (profile, error) {
	type myUser struct {
		View      view   `json:"local_user_view"`
		Moderates []view `json:"moderates"`
	}
	var me myUser
	r := request{path: s.dialect.pick("/site", "/account", "/user/me"), into: &me}
	r.recognised = func() bool { return me.View.Person.ID != 0 }
	if s.dialect.v3() {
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

// me returns the bot's person id, or 0 if the server has no way to tell.
func (s *server) me(ctx context.Context) (id, error) {
	var err error
	if s.selfID.Load() == 0 {
		err = s.checkToken(ctx)
	}
	return id(s.selfID.Load()), err
}

func (s *server) Self(ctx context.Context) (backend.Account, error) {
	p, err := s.whoAmI(ctx)
	if err == nil && s.dialect == piefed { // only its public profile says who is an admin
		p, err = s.refine(ctx, p)
	}
	if err != nil {
		return backend.Account{}, err
	}
	return s.account(p), nil
}

func (s *server) Account(ctx context.Context, who backend.Who, fetch bool) (backend.Account, error) {
	found, err := s.findPerson(ctx, who)
	if fetch && errors.Is(err, backend.ErrUnknown) {
		found, err = s.resolve(ctx, who.ID, s.read)
		err = unknown(err)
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
	return s.account(p), nil
}

// fullProfile is what tells whether a person is staff.
func (s *server) fullProfile(ctx context.Context, found view) (profile, error) {
	if found.Person.Local { // a dead token would hide that they moderate a local-only community
		if err := s.checkToken(ctx); err != nil {
			return profile{}, err
		}
	}
	return s.refine(ctx, profile{PersonView: found})
}

// profile returns a zero profile if the server does not show one.
func (s *server) profile(ctx context.Context, person id) (profile, error) {
	p, err := s.cachedProfile(ctx, person)
	if err == nil && s.dialect == piefed && p.PersonView.Person.ID != 0 {
		err = s.refreshBan(ctx, &p.PersonView.Person)
	}
	return p, err
}

// cachedProfile is like profile, but on PieFed it may be ten minutes old.
func (s *server) cachedProfile(ctx context.Context, person id) (p profile, err error) {
	query := url.Values{"person_id": {person.String()}}
	if s.dialect.v3() {
		query.Set("limit", "1") // of the posts and comments that come with it
	}
	err = s.call(ctx, request{path: s.dialect.personPath(), query: query, into: &p})
	if missing(err) || err == nil && p.PersonView.Person.ID != person {
		return profile{}, nil
	}
	return p, err
}

// refine replaces p with the full profile, if there is one.
func (s *server) refine(ctx context.Context, p profile) (profile, error) {
	full, err := s.profile(ctx, p.PersonView.Person.ID)
	if err != nil || full.PersonView.Person.url() != p.PersonView.Person.url() {
		return p, err
	}
	return full, nil
}

// findPerson looks in the server's database alone.
func (s *server) findPerson(ctx context.Context, who backend.Who) (view, error) {
	name := cmp.Or(who.Name, strings.TrimPrefix(path.Base(who.ID), "@"))
	// Lemmy 1.0 rations resolving, and PieFed does not resolve the banned. An "@"
	// in the name would make it another server's.
	if !s.dialect.v3() && !strings.Contains(name, "@") {
		handle := name
		if !s.local(who.ID) {
			handle += "@" + who.Host
		}
		var p profile
		err := s.anonymous(ctx, request{path: s.dialect.personPath(), query: url.Values{"username": {handle}}, into: &p})
		if err == nil && p.PersonView.Person.url() == who.ID {
			return p.PersonView, nil
		}
		if err != nil && !hasTrouble(err, api.Refused) && !closed(err) {
			return view{}, err
		}
	}
	found, err := s.lookUp(ctx, who.ID)
	if closed(err) && !s.local(who.ID) {
		return s.searchPerson(ctx, name, func(a actor) bool { return a.url() == who.ID })
	}
	return found, err
}

// searchPerson is for a private instance, where asking for an actor by its id or its
// handle takes a token, and so fetches it.
func (s *server) searchPerson(ctx context.Context, name string, matches func(actor) bool) (found view, err error) {
	l := listing{path: "/search", query: url.Values{"q": {name}, "type_": {"Users"}}, keys: []string{"users"}, pages: searchPages}
	if s.dialect == v1 {
		l = listing{path: "/person/list", query: url.Values{"search_term": {name}, "type_": {"all"}}, pages: searchPages}
	}
	err = optional(each(ctx, s, l, func(v view) bool {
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
