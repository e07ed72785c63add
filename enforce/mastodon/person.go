package mastodon

import (
	"cmp"
	"context"
	"errors"
	"net/url"
	"path"
	"regexp"
	"slices"
	"strings"

	"fedigate/internal/backend"
	"fedigate/internal/base/domain"
)

// maxCachedActors limits the cache of actor ids.
const maxCachedActors = 5000

// localActorID returns the actor id of one of the server's own accounts.
func (p profile) localActorID() string {
	return cmp.Or(p.actorID(), strings.Replace(p.URL, "/@", "/users/", 1))
}

// actorID returns an account's actor id, even where the server does not state it. statusID, if not
// empty, is the ActivityPub id of one of the account's statuses, and may contain the actor id.
//
// If the id cannot be found, as for Misskey accounts on GoToSocial, actorID returns the profile's
// page, which Backend.Account accepts too. The result is never an actor of another server.
func (c *client) actorID(ctx context.Context, p profile, statusID string) (string, error) {
	if p.isLocal() || p.actorID() != "" {
		return p.localActorID(), nil
	}
	if id := c.authorFromStatusID(p, statusID); id != "" {
		return id, nil
	}
	if id, ok := c.actors.Get(p.ID); ok {
		return id, nil
	}
	id, err := c.searchActorID(ctx, p, statusID != "")
	if err == nil {
		c.actors.Set(p.ID, id, 1)
	}
	return id, err
}

var statusIDPattern = regexp.MustCompile(`^(https?://[^/]+/(?:users/([^/]+)|ap/users/\d+))/statuses/[^/]+$`)

// authorFromStatusID reads the actor id from a status id in the form that Mastodon and GoToSocial use.
// It returns "" if that does not fit p's handle.
func (c *client) authorFromStatusID(p profile, statusID string) string {
	name, host := c.splitHandle(p)
	match := statusIDPattern.FindStringSubmatch(statusID)
	if match == nil || !domain.Within(domain.Of(statusID), host) {
		return ""
	}
	if match[2] != "" && !strings.EqualFold(match[2], name) {
		return ""
	}
	return match[1]
}

// searchActorID tries the usual form of an actor id, and then one of the account's statuses, unless
// the caller has already seen one.
func (c *client) searchActorID(ctx context.Context, p profile, sawStatus bool) (string, error) {
	name, host := c.splitHandle(p)
	page := p.URL
	if !domain.Within(domain.Of(page), host) {
		page = "https://" + host + "/@" + name
	}

	defaultSeverity := "https://" + domain.Of(page) + "/users/" + name
	if page == defaultSeverity {
		return defaultSeverity, nil
	}

	found, err := c.search(ctx, backend.Who{ID: defaultSeverity}, false)
	if slices.ContainsFunc(found, func(other profile) bool { return other.ID == p.ID }) {
		return defaultSeverity, nil
	}

	err = ifMissing(err, nil)
	if err != nil || sawStatus {
		return page, err
	}

	statuses, _, err := c.server.statuses(ctx, backend.Query{Author: backend.Account{ID: p.ID}}, "")
	if i := slices.IndexFunc(statuses, status.isOriginal); i >= 0 {
		return cmp.Or(c.authorFromStatusID(p, statuses[i].URI), page), nil
	}
	return page, ifMissing(err, nil)
}

func (c *client) Person(ctx context.Context, name string) (backend.Person, error) {
	p, err := c.locate(ctx, name)
	if err != nil {
		return backend.Person{}, err
	}
	s, err := c.server.accountState(ctx, p.ID)
	if isMissing(err) {
		s, err = p.accountState(), nil
	}
	if err != nil {
		return backend.Person{}, err
	}
	return c.toApplicant(ctx, member{p, s})
}

// locate finds a profile by its handle, its id or its page.
func (c *client) locate(ctx context.Context, name string) (profile, error) {
	if !strings.Contains(name, "://") {
		return c.byHandle(ctx, name)
	}

	u, err := url.Parse(name)
	host := domain.Of(name)
	if err != nil || host == "" {
		return profile{}, backend.ErrUnknown
	}

	folder, last := path.Split(strings.TrimSuffix(u.Path, "/"))
	if host == c.Domain {
		return c.locateLocal(ctx, name, path.Base(folder), last)
	}

	who := backend.Who{ID: name, Host: host}
	p, err := c.server.findStored(ctx, who)
	if !errors.Is(err, backend.ErrUnknown) {
		return p, err
	}

	isPage := func(p profile, _ backend.Who) bool { return p.URL == name }
	p, err = c.findByHandles(ctx, who, isPage, domain.Registrable(host))
	if !errors.Is(err, backend.ErrUnknown) {
		return p, err
	}
	return c.server.findByID(ctx, who)
}

// locateLocal finds a profile by an address on this server, given the last two parts of its path.
func (c *client) locateLocal(ctx context.Context, link, folder, last string) (profile, error) {
	p, err := c.byHandle(ctx, last)
	switch {
	case err == nil && (strings.HasPrefix(last, "@") || folder == "users" || p.localActorID() == link):
		return p, nil
	case err != nil && !errors.Is(err, backend.ErrUnknown):
		return profile{}, err
	case folder != "users" && folder != "accounts", !plainID.MatchString(last):
		return profile{}, backend.ErrUnknown
	}
	s, err := c.server.accountState(ctx, last)
	if err != nil {
		return profile{}, unknownIfInvalid(err)
	}
	return c.byHandle(ctx, s.handle)
}

// byHandle finds a profile by its handle. It never causes a WebFinger request.
func (c *client) byHandle(ctx context.Context, handle string) (p profile, err error) {
	acct := strings.TrimSuffix(strings.TrimPrefix(handle, "@"), "@"+c.Domain)
	if acct == "" {
		return p, backend.ErrUnknown
	}
	err = c.get(ctx, "/api/v1/accounts/lookup", url.Values{"acct": {acct}}, &p)
	if err == nil && p.ID == "" {
		err = backend.ErrUnknown
	}
	return p, unknownIfInvalid(err)
}

func (*client) Moderators(context.Context, backend.Item) ([]backend.Account, error) {
	return nil, backend.ErrUnsupported
}
