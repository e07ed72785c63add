package misskey

import (
	"cmp"
	"context"
	"errors"
	"net/url"
	"path"
	"slices"
	"strings"

	"fedigate/internal/backend"
	"fedigate/internal/base/domain"
)

// Find has to search for a remote note, because the only look-up by address, ap/show, would download
// it. It searches the author's notes if the address names an author, and otherwise the newest public
// notes.
func (s *server) Find(ctx context.Context, address string) (backend.Entry, error) {
	u, err := url.Parse(address)
	if err != nil || u.Host == "" {
		return backend.Entry{}, backend.ErrUnknown
	}

	id, ok := strings.CutPrefix(u.Path, "/notes/")
	if ok && domain.Normal(u.Hostname()) == s.opts.Domain {
		id, _, _ = strings.Cut(id, "/")
		address = s.localURL("notes", id)
	}

	endpoint, p := "notes", params{}
	if name := authorInPath(u.Path); name != "" {
		author, err := s.findByName(ctx, name, u.Host)
		switch {
		case err == nil:
			endpoint, p = "users/notes", notesBy(author.ID)
		case !errors.Is(err, backend.ErrUnknown):
			return backend.Entry{}, err
		}
	}

	n, err := s.noteAt(ctx, address, endpoint, p)
	if err != nil {
		return backend.Entry{}, err
	}

	entries, err := s.toEntries(ctx, []note{n})
	if len(entries) == 0 {
		return backend.Entry{}, cmp.Or(err, backend.ErrUnknown)
	}
	return entries[0], nil
}

// authorInPath returns the name in a path of Mastodon or GoToSocial: /@NAME/… or /users/NAME/….
func authorInPath(path string) string {
	for _, prefix := range []string{"/@", "/users/"} {
		if rest, ok := strings.CutPrefix(path, prefix); ok {
			name, _, _ := strings.Cut(rest, "/")
			return name
		}
	}
	return ""
}

// noteAt returns the note at an address. A local one is read directly, and a remote one is searched
// for in a list.
func (s *server) noteAt(ctx context.Context, address, list string, p params) (found note, err error) {
	if id, ok := s.localID("notes", address); ok {
		err = s.call(ctx, "notes/show", params{NoteID: id}, &found)
	} else if address != "" {
		_, err = walk(ctx, s, list, p, maxPages, func(n note) bool {
			if n.URI == address || n.URL == address {
				found = n
			}
			return found.ID == ""
		})
	}
	if err == nil && (found.ID == "" || found.DeletedAt != "") {
		err = backend.ErrUnknown
	}
	return found, err
}

func (s *server) Person(ctx context.Context, name string) (backend.Person, error) {
	var u user
	address, err := url.Parse(name)
	if err == nil && address.Host != "" {
		u, err = s.userAt(ctx, address)
	} else {
		u, err = s.findByHandle(ctx, name)
	}

	switch {
	case err != nil:
		return backend.Person{}, err
	case u.Host == "":
		return s.localPerson(ctx, u)
	}

	err = s.addPrivate(ctx, &u)
	return s.toPerson(u), err
}

// findByHandle finds a user by "name" or "name@host".
func (s *server) findByHandle(ctx context.Context, handle string) (user, error) {
	name, host, _ := strings.Cut(strings.TrimPrefix(handle, "@"), "@")
	return s.findByName(ctx, name, cmp.Or(host, s.opts.Domain))
}

func (s *server) findByName(ctx context.Context, name, host string) (user, error) {
	who := backend.Who{Name: name, Host: cmp.Or(domain.Normal(host), strings.ToLower(host))}
	switch {
	case name == "":
		return user{}, backend.ErrUnknown
	case who.Host == s.opts.Domain:
		return s.showUser(ctx, params{Username: name}, who)
	}
	return s.findStored(ctx, who)
}

// userAt finds a user by actor id, or by the address of a profile.
func (s *server) userAt(ctx context.Context, address *url.URL) (user, error) {
	who := backend.Who{ID: address.String(), Host: domain.Normal(address.Hostname()), Name: path.Base(address.Path)}
	id, byID := s.localID("users", who.ID)
	profile := strings.HasPrefix(address.Path, "/@")
	switch {
	case byID: // this address also leads to a remote user
		var u user
		err := s.call(ctx, "users/show", params{UserID: id}, &u)
		return u, err
	case profile && who.Host == s.opts.Domain:
		return s.findByHandle(ctx, authorInPath(address.Path))
	case profile:
		return s.findByName(ctx, authorInPath(address.Path), address.Host)
	case who.Host == s.opts.Domain:
		return s.showUser(ctx, params{Username: who.Name}, who)
	}

	u, err := s.findStored(ctx, who)
	if !errors.Is(err, backend.ErrUnknown) {
		return u, err
	}

	// The id contains no name, as on Misskey itself, so look among the users who posted most recently.
	p := params{Origin: "remote", Hostname: hostOf(who), Sort: "+updatedAt", Limit: pageSize}
	for ; p.Offset < backend.MaxItems; p.Offset += pageSize {
		var page []user
		if err := s.call(ctx, listUsers, p, &page); err != nil {
			return user{}, err
		}
		if i := slices.IndexFunc(page, func(u user) bool { return s.isActor(u, who) }); i >= 0 {
			return page[i], nil
		}
		if len(page) < pageSize {
			return user{}, backend.ErrUnknown
		}
	}
	return user{}, refuse(listUsers, "the account cannot be found by its id; give it as name@host")
}
