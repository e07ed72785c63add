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

// rememberedActors bounds the actor ids that are kept once they have been worked out.
const rememberedActors = 5000

// ownID is the actor id of one of the server's own accounts.
func (p profile) ownID() string {
	return cmp.Or(p.actorID(), strings.Replace(p.URL, "/@", "/users/", 1))
}

// actorID works out an account's id where the server does not state it, from the id
// of one of its statuses if there is one at hand. Where nothing tells it, as for
// Misskey's accounts on GoToSocial, it returns the account's page, which
// Backend.Account takes as well. It never names another server's actor.
func (c *client) actorID(ctx context.Context, p profile, statusID string) (string, error) {
	if p.local() || p.actorID() != "" {
		return p.ownID(), nil
	}
	if id := c.authorIn(p, statusID); id != "" {
		return id, nil
	}
	if id, ok := c.actors.Get(p.ID); ok {
		return id, nil
	}
	id, err := c.seekActorID(ctx, p, statusID != "")
	if err == nil {
		c.actors.Set(p.ID, id, 1)
	}
	return id, err
}

var belowActor = regexp.MustCompile(`^(https?://[^/]+/(?:users/([^/]+)|ap/users/\d+))/statuses/[^/]+$`)

// authorIn reads an actor id out of a status id as Mastodon and GoToSocial make them.
func (c *client) authorIn(p profile, statusID string) string {
	name, host := c.handle(p)
	match := belowActor.FindStringSubmatch(statusID)
	if match == nil || match[2] != "" && !strings.EqualFold(match[2], name) || !domain.Within(domain.Of(statusID), host) {
		return ""
	}
	return match[1]
}

func (c *client) seekActorID(ctx context.Context, p profile, sawStatus bool) (string, error) {
	name, host := c.handle(p)
	page := p.URL
	if !domain.Within(domain.Of(page), host) {
		page = "https://" + host + "/@" + name
	}
	usual := "https://" + domain.Of(page) + "/users/" + name
	if page == usual {
		return usual, nil
	}
	found, err := c.search(ctx, backend.Who{ID: usual}, false)
	if slices.ContainsFunc(found, func(other profile) bool { return other.ID == p.ID }) {
		return usual, nil
	}
	err = ifMissing(err, nil)
	if err != nil || sawStatus {
		return page, err
	}
	statuses, _, err := c.server.statuses(ctx, backend.Query{Author: backend.Account{ID: p.ID}}, "")
	if i := slices.IndexFunc(statuses, status.written); i >= 0 {
		return cmp.Or(c.authorIn(p, statuses[i].URI), page), nil
	}
	return page, ifMissing(err, nil)
}

func (c *client) Person(ctx context.Context, name string) (backend.Person, error) {
	p, err := c.locate(ctx, name)
	if err != nil {
		return backend.Person{}, err
	}
	s, err := c.server.standing(ctx, p.ID)
	if missing(err) {
		s, err = p.standing(), nil
	}
	if err != nil {
		return backend.Person{}, err
	}
	return c.applicant(ctx, member{p, s})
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
		return c.locateHere(ctx, name, path.Base(folder), last)
	}
	who := backend.Who{ID: name, Host: host}
	if p, err := c.server.stored(ctx, who); !errors.Is(err, backend.ErrUnknown) {
		return p, err
	}
	isPage := func(p profile, _ backend.Who) bool { return p.URL == name }
	if p, err := c.lookUp(ctx, who, isPage, domain.Registrable(host)); !errors.Is(err, backend.ErrUnknown) {
		return p, err
	}
	return c.server.nameless(ctx, who)
}

// locateHere takes an address on this server, by the last two parts of its path.
func (c *client) locateHere(ctx context.Context, link, folder, last string) (profile, error) {
	p, err := c.byHandle(ctx, last)
	switch {
	case err == nil && (strings.HasPrefix(last, "@") || folder == "users" || p.ownID() == link):
		return p, nil
	case err != nil && !errors.Is(err, backend.ErrUnknown):
		return profile{}, err
	case folder != "users" && folder != "accounts", !plainID.MatchString(last):
		return profile{}, backend.ErrUnknown
	}
	s, err := c.server.standing(ctx, last)
	if err != nil {
		return profile{}, ifNoSuch(err)
	}
	return c.byHandle(ctx, s.handle)
}

// byHandle never causes WebFinger.
func (c *client) byHandle(ctx context.Context, handle string) (p profile, err error) {
	acct := strings.TrimSuffix(strings.TrimPrefix(handle, "@"), "@"+c.Domain)
	if acct == "" {
		return p, backend.ErrUnknown
	}
	err = c.get(ctx, "/api/v1/accounts/lookup", url.Values{"acct": {acct}}, &p)
	if err == nil && p.ID == "" {
		err = backend.ErrUnknown
	}
	return p, ifNoSuch(err)
}

func (*client) Moderators(context.Context, backend.Item) ([]backend.Account, error) {
	return nil, backend.ErrUnsupported
}
