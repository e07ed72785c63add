package mastodon

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"fedigate/internal/backend"
	"fedigate/internal/base/domain"
	"fedigate/internal/base/identity"
)

// followerPages, of 80 each, matter only for a local account: the followers that a
// server knows of a remote one are all its own users.
const followerPages = 5

func (c *client) ownProfile(ctx context.Context) (p profile, err error) {
	err = c.get(ctx, "/api/v1/accounts/verify_credentials", nil, &p)
	return p, err
}

func (c *client) Self(ctx context.Context) (backend.Account, error) {
	p, err := c.ownProfile(ctx)
	if err != nil {
		return backend.Account{}, err
	}
	s := p.standing()
	if !s.staff { // Mastodon 3 shows roles only in its admin API, which refuses all but staff
		if full, err := c.server.standing(ctx, p.ID); err == nil {
			s.staff = full.staff
		}
	}
	return s.account(p.ID, p.ownID()), nil
}

func (c *client) Account(ctx context.Context, who backend.Who, fetch bool) (backend.Account, error) {
	p, err := c.server.stored(ctx, who)
	if fetch && errors.Is(err, backend.ErrUnknown) {
		p, err = c.fetch(ctx, who)
	}
	if err != nil {
		return backend.Account{}, err
	}
	s := p.standing()
	if p.local() || c.hidesStanding { // a role can be kept off the profile
		full, err := c.server.standing(ctx, p.ID)
		switch {
		case err == nil:
			s = full
			s.handle = p.Acct
		case !missing(err):
			return backend.Account{}, err
		}
	}
	return s.account(p.ID, who.ID), nil
}

// fetch has the server download an actor. The result is not taken on trust, as the
// actor's address may redirect to someone else's.
func (c *client) fetch(ctx context.Context, who backend.Who) (profile, error) {
	found, err := c.search(ctx, who, true)
	if err != nil {
		return profile{}, ifMissing(err, backend.ErrUnknown)
	}
	if p, err := pick(found, who, c.seems); err == nil || len(found) == 0 {
		return p, err
	}
	return c.server.stored(ctx, who)
}

func (c *client) search(ctx context.Context, who backend.Who, resolve bool) ([]profile, error) {
	query := url.Values{"q": {who.ID}, "type": {"accounts"}}
	if resolve {
		query.Set("resolve", "true")
	}
	var found struct{ Accounts []profile }
	err := c.get(ctx, "/api/v2/search", query, &found)
	return found.Accounts, err
}

type matcher func(profile, backend.Who) bool

func pick(found []profile, who backend.Who, matches matcher) (profile, error) {
	for _, p := range found {
		if matches(p, who) {
			return p, nil
		}
	}
	return profile{}, backend.ErrUnknown
}

// FilesByHandle implements backend.FiledByHandle.
func (*client) FilesByHandle() {}

// lookUp finds an actor by its handle, which never causes WebFinger. It tries the domain that is
// known or claimed, then the actor's own host, and then any others.
func (c *client) lookUp(ctx context.Context, who backend.Who, matches matcher, others ...string) (profile, error) {
	guess, _ := identity.Guess(who.ID)
	hosts := append([]string{who.Domain, who.Host}, others...)
	for i, host := range hosts {
		if host == "" || slices.Contains(hosts[:i], host) {
			continue
		}
		acct := cmp.Or(who.Name, guess.Name)
		if host != c.Domain {
			acct += "@" + host
		}
		p, err := c.byHandle(ctx, acct)
		if err == nil {
			p, err = pick([]profile{p}, who, matches)
		}
		if !errors.Is(err, backend.ErrUnknown) {
			return p, err
		}
	}
	return profile{}, backend.ErrUnknown
}

func whoIs(a backend.Account) backend.Who {
	name, host, _ := strings.Cut(a.Handle, "@")
	return identity.Of(a.URL).Named(identity.Handle{Name: name, Domain: domain.Normal(host)}, false)
}

// current reads an account afresh. Its handle is empty if the server shows nothing of it.
func (c *client) current(ctx context.Context, a backend.Account) (standing, error) {
	s, err := c.server.standing(ctx, a.ID)
	if !missing(err) {
		return s, err
	}
	p, err := c.server.stored(ctx, whoIs(a))
	if errors.Is(err, backend.ErrUnknown) {
		return standing{}, nil
	}
	return p.standing(), err
}

// named is like current, for a request that goes by handle. The stored one will not
// do, since it may have passed to another actor.
func (c *client) named(ctx context.Context, a backend.Account) (standing, error) {
	s, err := c.current(ctx, a)
	if err != nil || s.handle != "" {
		return s, err
	}
	p, err := c.fetch(ctx, whoIs(a))
	return p.standing(), err
}

// inForce is the outcome of a penalty that the account already has. None of these
// servers keeps an expiry, so the gate lengthens its own without their help.
func inForce(call backend.Call) error {
	if call.Ours {
		return nil
	}
	return backend.ErrAlready
}

// answerApplication looks first: Mastodon refuses a second answer as it does a want of
// permission, and Akkoma's denial would delete a member.
func (c *client) answerApplication(ctx context.Context, call backend.Call) error {
	s, err := c.server.standing(ctx, call.Account.ID)
	if err == nil && !s.form.pending {
		return backend.ErrAlready
	}
	if err == nil {
		err = c.server.decide(ctx, call, s)
	}
	if call.Op == backend.Deny { // a denied account is gone
		return ifMissing(err, backend.ErrAlready)
	}
	return ifMissing(err, backend.ErrUnknown)
}

// errHidden keeps the fact unknown: a "no" would make a stranger of someone's friend.
var errHidden = fmt.Errorf("the account's followers are hidden: %w", backend.ErrUnsupported)

func (c *client) Followed(ctx context.Context, a backend.Account) (bool, error) {
	var followed, listed bool
	err := walk(ctx, c, at("/api/v1/accounts/%s/followers", a.ID), url.Values{"limit": {"80"}}, followerPages, func(p profile) bool {
		followed, listed = p.local(), true
		return !followed
	})
	switch {
	case missing(err) && a.Banned: // GoToSocial has deleted its follows
		return false, nil
	case err != nil || listed:
		return followed, ifMissing(err, errHidden)
	}
	// Mastodon and Akkoma honour a remote account's wish to hide them, even from admins.
	var p profile
	if err := c.get(ctx, at("/api/v1/accounts/%s", a.ID), nil, &p); err != nil {
		return false, ifMissing(err, nil)
	}
	if p.HideCollections || p.Pleroma.HideFollowers {
		return false, errHidden
	}
	return false, nil
}
