package lemmy

import (
	"context"
	"errors"
	"net/url"
	"strconv"
	"strings"

	"fedigate/internal/backend"
	"fedigate/internal/base/domain"
	"fedigate/internal/web/api"
)

// readView reads a post, a comment or a community, even a removed one, or returns ErrUnknown.
func (s *server) readView(ctx context.Context, kind string, n id, ask func(context.Context, request) error) (view, error) {
	var a itemAnswer
	if err := ask(ctx, request{path: "/" + kind, query: url.Values{"id": {n.String()}}, into: &a}); err != nil {
		return view{}, unknown(err)
	}
	v := a.view()
	if v.id() == n && v.kind() == kind {
		return v, nil
	}
	return view{}, backend.ErrUnknown
}

// place is what an address on this server names: an item by its number, or a
// community or a person by name.
type place struct {
	kind string
	id   id
	name string
}

// placeOf knows the addresses of lemmy-ui and of PieFed. It returns the zero place for others.
func placeOf(link string) place {
	u, err := url.Parse(link)
	if err != nil {
		return place{}
	}
	numbered := func(kind, text string) place {
		if n, _ := number(text); n != 0 {
			return place{kind: kind, id: n}
		}
		return place{}
	}
	parts := strings.Split(strings.Trim(u.Path, "/"), "/")
	anchor, anchored := strings.CutPrefix(u.Fragment, "comment_")
	n := len(parts)
	switch {
	case n < 2 || parts[1] == "":
	case anchored:
		return numbered(commentKind, anchor)
	case parts[0] == commentKind:
		return numbered(commentKind, parts[1])
	case parts[0] == postKind && (n == 3 || n == 4 && parts[2] == commentKind):
		return numbered(commentKind, parts[n-1])
	case parts[0] == postKind && n == 2:
		return numbered(postKind, parts[1])
	case parts[0] == "c" && n >= 4 && parts[2] == "p":
		return numbered(postKind, parts[3])
	case parts[0] == "c" && n == 2:
		return place{kind: communityKind, name: parts[1]}
	case parts[0] == "u" && n == 2:
		return place{kind: personKind, name: parts[1]}
	}
	return place{}
}

func (s *server) Find(ctx context.Context, link string) (backend.Entry, error) {
	at, err := s.locate(ctx, link)
	if err != nil {
		return backend.Entry{}, err
	}
	v, err := s.readView(ctx, at.kind, at.id, s.read)
	if err != nil {
		return backend.Entry{}, err
	}
	entries, err := s.entries(ctx, []view{v})
	if err != nil {
		return backend.Entry{}, err
	}
	if len(entries) == 0 {
		return backend.Entry{}, backend.ErrUnknown
	}
	return entries[0], nil
}

// locate returns the kind and the number of what is at link.
func (s *server) locate(ctx context.Context, link string) (place, error) {
	var at place
	if s.local(link) {
		at = placeOf(link)
	}
	var found view
	var err error
	switch {
	case at.id != 0:
		return at, nil
	case at.kind == communityKind:
		found, err = s.communityByName(ctx, at.name)
	case s.local(link), domain.Of(link) == "":
		return at, backend.ErrUnknown
	default:
		found, err = s.lookUp(ctx, link)
		if errors.Is(err, backend.ErrUnknown) || closed(err) {
			found, err = s.findRemoved(ctx, s.removableKinds(), func(v view) bool { return v.asItem().URL == link })
		}
	}
	if err == nil && found.id() == 0 {
		err = backend.ErrUnknown
	}
	return place{kind: found.kind(), id: found.id()}, err
}

// ownName drops this server's domain from a handle.
func (s *server) ownName(handle string) string {
	if name, host, _ := strings.Cut(handle, "@"); domain.Normal(host) == s.opts.Domain {
		return name
	}
	return handle
}

// communityByName asks for another server's without a token, lest it be fetched.
func (s *server) communityByName(ctx context.Context, name string) (view, error) {
	name = s.ownName(name)
	ask, remote := s.read, strings.Contains(name, "@")
	if remote {
		ask = s.anonymous
	}
	var a itemAnswer
	err := ask(ctx, request{path: "/community", query: url.Values{"name": {name}}, into: &a})
	if remote && (missing(err) || closed(err)) {
		return s.findRemoved(ctx, []string{communityKind}, func(v view) bool { return strings.EqualFold(v.Community.handle(), name) })
	}
	return a.CommunityView, unknown(err)
}

// findRemoved looks among the latest removals in the mod log, as what is removed does
// not resolve. It returns a zero view if none matches.
func (s *server) findRemoved(ctx context.Context, kinds []string, matches func(view) bool) (found view, err error) {
	for _, kind := range kinds {
		l := s.logList(removalLog(kind), nil)
		l.pages = recentPages
		err = optional(each(ctx, s, l, func(r logRow) bool {
			if matches(r.subject()) {
				found = r.subject()
			}
			return found.id() == 0
		}))
		if err != nil || found.id() != 0 {
			break
		}
	}
	return found, err
}

func (s *server) Person(ctx context.Context, name string) (backend.Person, error) {
	found, err := s.personByName(ctx, name)
	if err != nil {
		return backend.Person{}, err
	}
	if found.Person.ID == 0 || found.Person.Deleted {
		return backend.Person{}, backend.ErrUnknown
	}
	full, err := s.fullProfile(ctx, found)
	if err != nil {
		return backend.Person{}, err
	}
	p := s.person(full.PersonView.Person)
	p.Account = s.account(full)
	if !p.Local {
		return p, nil
	}
	a, err := s.findApplication(ctx, found.Person.ID)
	if hasTrouble(err, api.Refused) { // only an admin may read applications
		err = nil
	}
	return s.applicant(p, a), err
}

func (s *server) personByName(ctx context.Context, name string) (view, error) {
	if n, err := strconv.ParseInt(strings.TrimPrefix(name, "#"), 10, 32); err == nil && name[0] == '#' {
		p, err := s.profile(ctx, id(n))
		return p.PersonView, err
	}
	at := placeOf(name)
	if s.local(name) && at.kind == personKind {
		name = at.name
	} else if host := domain.Of(name); host != "" {
		return s.findPerson(ctx, backend.Who{ID: name, Host: host})
	}
	name = s.ownName(strings.TrimPrefix(name, "@"))
	user, host, remote := strings.Cut(name, "@")
	if user == "" || remote && domain.Normal(host) == "" {
		return view{}, backend.ErrUnknown
	}
	ask := s.read
	if remote { // with a token, the server would fetch it
		ask, name = s.anonymous, user+"@"+domain.Normal(host)
	}
	var p profile
	err := ask(ctx, request{path: s.dialect.personPath(), query: url.Values{"username": {name}}, into: &p})
	if remote && closed(err) {
		return s.searchPerson(ctx, user, func(a actor) bool { return strings.EqualFold(a.handle(), name) })
	}
	return p.PersonView, unknown(err)
}
