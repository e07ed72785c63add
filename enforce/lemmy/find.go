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
		return view{}, unknownIfMissing(err)
	}
	v := a.view()
	if v.id() == n && v.kind() == kind {
		return v, nil
	}
	return view{}, backend.ErrUnknown
}

// pageRef is what a web address on this server refers to: an item by its id, or a community or a
// person by name.
type pageRef struct {
	kind string
	id   id
	name string
}

// parsePageURL reads the addresses of lemmy-ui and of PieFed. It returns the zero value for any other.
func parsePageURL(link string) pageRef {
	u, err := url.Parse(link)
	if err != nil {
		return pageRef{}
	}

	numbered := func(kind, text string) pageRef {
		if n, _ := parseID(text); n != 0 {
			return pageRef{kind: kind, id: n}
		}
		return pageRef{}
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
		return pageRef{kind: communityKind, name: parts[1]}
	case parts[0] == "u" && n == 2:
		return pageRef{kind: personKind, name: parts[1]}
	}
	return pageRef{}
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

	entries, err := s.toEntries(ctx, []view{v})
	if err != nil {
		return backend.Entry{}, err
	}
	if len(entries) == 0 {
		return backend.Entry{}, backend.ErrUnknown
	}
	return entries[0], nil
}

// locate returns the kind and the id of the item or community at link.
func (s *server) locate(ctx context.Context, link string) (pageRef, error) {
	var at pageRef
	if s.isLocal(link) {
		at = parsePageURL(link)
	}

	var found view
	var err error
	switch {
	case at.id != 0:
		return at, nil
	case at.kind == communityKind:
		found, err = s.communityByName(ctx, at.name)
	case s.isLocal(link), domain.Of(link) == "":
		return at, backend.ErrUnknown
	default:
		found, err = s.resolveStored(ctx, link)
		if errors.Is(err, backend.ErrUnknown) || needsToken(err) {
			found, err = s.findRemoved(ctx, s.removableKinds(), func(v view) bool { return v.asItem().URL == link })
		}
	}

	if err == nil && found.id() == 0 {
		err = backend.ErrUnknown
	}
	return pageRef{kind: found.kind(), id: found.id()}, err
}

// trimOwnDomain removes this server's domain from a handle.
func (s *server) trimOwnDomain(handle string) string {
	if name, host, _ := strings.Cut(handle, "@"); domain.Normal(host) == s.opts.Domain {
		return name
	}
	return handle
}

// communityByName finds a community. A remote one is requested without a token, so that the server
// does not fetch it.
func (s *server) communityByName(ctx context.Context, name string) (view, error) {
	name = s.trimOwnDomain(name)
	ask, remote := s.read, strings.Contains(name, "@")
	if remote {
		ask = s.callAnonymously
	}
	var a itemAnswer
	err := ask(ctx, request{path: "/community", query: url.Values{"name": {name}}, into: &a})
	if remote && (isMissing(err) || needsToken(err)) {
		return s.findRemoved(ctx, []string{communityKind}, func(v view) bool {
			return strings.EqualFold(v.Community.handle(), name)
		})
	}
	return a.CommunityView, unknownIfMissing(err)
}

// findRemoved searches the latest removals in the mod log, because removed items do not resolve. It
// returns a zero view if none matches.
func (s *server) findRemoved(ctx context.Context, kinds []string, matches func(view) bool) (found view, err error) {
	for _, kind := range kinds {
		l := s.logList(removalLog(kind), nil)
		l.pages = maxRecentPages
		err = ignoreMissing(eachRow(ctx, s, l, func(r logRow) bool {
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

	p := s.toPerson(full.PersonView.Person)
	p.Account = s.toAccount(full)
	if !p.Local {
		return p, nil
	}

	a, err := s.findApplication(ctx, found.Person.ID)
	if hasKind(err, api.Refused) { // only an admin may read applications
		err = nil
	}
	return s.withApplication(p, a), err
}

// personByName finds a person by any of the forms that backend.Content.Person accepts.
func (s *server) personByName(ctx context.Context, name string) (view, error) {
	n, parseErr := strconv.ParseInt(strings.TrimPrefix(name, "#"), 10, 32)
	if parseErr == nil && name[0] == '#' {
		p, err := s.readProfile(ctx, id(n))
		return p.PersonView, err
	}

	at := parsePageURL(name)
	if s.isLocal(name) && at.kind == personKind {
		name = at.name
	} else if host := domain.Of(name); host != "" {
		return s.findPerson(ctx, backend.Who{ID: name, Host: host})
	}

	name = s.trimOwnDomain(strings.TrimPrefix(name, "@"))
	user, host, remote := strings.Cut(name, "@")
	if user == "" || remote && domain.Normal(host) == "" {
		return view{}, backend.ErrUnknown
	}

	ask := s.read
	if remote { // with a token, the server would fetch it
		ask, name = s.callAnonymously, user+"@"+domain.Normal(host)
	}

	var p profile
	err := ask(ctx, request{path: s.dialect.personPath(), query: url.Values{"username": {name}}, into: &p})
	if remote && needsToken(err) {
		return s.searchPerson(ctx, user, func(a actor) bool { return strings.EqualFold(a.handle(), name) })
	}
	return p.PersonView, unknownIfMissing(err)
}
