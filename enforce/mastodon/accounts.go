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

// maxFollowerPages limits the search for a local follower, at 80 followers a page. It matters only for
// a local account, because all followers that a server knows of a remote account are local.
const maxFollowerPages = 5

func (c *client) ownProfile(ctx context.Context) (p profile, err error) {
	err = c.get(ctx, "/api/v1/accounts/verify_credentials", nil, &p)
	return p, err
}

func (c *client) Self(ctx context.Context) (backend.Account, error) {
	p, err := c.ownProfile(ctx)
	if err != nil {
		return backend.Account{}, err
	}
	s := p.accountState()
	// Mastodon 3 shows roles only in its admin API, which only staff may call.
	if !s.staff {
		full, err := c.server.accountState(ctx, p.ID)
		if err == nil {
			s.staff = full.staff
		}
	}
	return s.account(p.ID, p.localActorID()), nil
}

func (c *client) Account(ctx context.Context, who backend.Who, fetch bool) (backend.Account, error) {
	p, err := c.server.findStored(ctx, who)
	if fetch && errors.Is(err, backend.ErrUnknown) {
		p, err = c.fetch(ctx, who)
	}
	if err != nil {
		return backend.Account{}, err
	}

	s := p.accountState()
	// Ask the admin API too, because a local account can hide its role from its profile.
	if p.isLocal() || c.profileHidesBan {
		full, err := c.server.accountState(ctx, p.ID)
		switch {
		case err == nil:
			s = full
			s.handle = p.Acct
		case !isMissing(err):
			return backend.Account{}, err
		}
	}
	return s.account(p.ID, who.ID), nil
}

// fetch makes the server download an actor. The result is checked, because the actor's address may
// redirect to another actor.
func (c *client) fetch(ctx context.Context, who backend.Who) (profile, error) {
	found, err := c.search(ctx, who, true)
	if err != nil {
		return profile{}, ifMissing(err, backend.ErrUnknown)
	}
	p, err := firstMatch(found, who, c.isLikelyActor)
	if err == nil || len(found) == 0 {
		return p, err
	}
	return c.server.findStored(ctx, who)
}

// search looks for accounts by actor id. If resolve is true, the server may fetch the actor.
func (c *client) search(ctx context.Context, who backend.Who, resolve bool) ([]profile, error) {
	query := url.Values{"q": {who.ID}, "type": {"accounts"}}
	if resolve {
		query.Set("resolve", "true")
	}
	var found struct{ Accounts []profile }
	err := c.get(ctx, "/api/v2/search", query, &found)
	return found.Accounts, err
}

// matcher reports whether a profile belongs to an actor.
type matcher func(profile, backend.Who) bool

// firstMatch returns the first profile that belongs to who, or ErrUnknown.
func firstMatch(found []profile, who backend.Who, matches matcher) (profile, error) {
	for _, p := range found {
		if matches(p, who) {
			return p, nil
		}
	}
	return profile{}, backend.ErrUnknown
}

// FilesByHandle implements backend.FiledByHandle.
func (*client) FilesByHandle() {}

// findByHandles finds an actor by its possible handles, which never causes a WebFinger request. It
// tries the known or claimed domain, then the actor's own host, and then the others.
func (c *client) findByHandles(ctx context.Context, who backend.Who, matches matcher, others ...string) (profile, error) {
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
			p, err = firstMatch([]profile{p}, who, matches)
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

// currentState reads an account's state again. The handle is empty if the server does not show the
// account.
func (c *client) currentState(ctx context.Context, a backend.Account) (accountState, error) {
	s, err := c.server.accountState(ctx, a.ID)
	if !isMissing(err) {
		return s, err
	}
	p, err := c.server.findStored(ctx, whoIs(a))
	if errors.Is(err, backend.ErrUnknown) {
		return accountState{}, nil
	}
	return p.accountState(), err
}

// stateWithHandle is like currentState, but fetches the actor if that is needed to get its handle. The
// handle in a stored Call is not safe to use, because it may belong to another actor by now.
func (c *client) stateWithHandle(ctx context.Context, a backend.Account) (accountState, error) {
	s, err := c.currentState(ctx, a)
	if err != nil || s.handle != "" {
		return s, err
	}
	p, err := c.fetch(ctx, whoIs(a))
	return p.accountState(), err
}

// alreadyInForce returns the outcome of a penalty that the account already has. None of these servers
// stores an expiry, so extending the gate's own penalty needs no request.
func alreadyInForce(call backend.Call) error {
	if call.ExtendOwn {
		return nil
	}
	return backend.ErrAlready
}

// answerApplication approves or denies an application. It reads the state first: Mastodon refuses a
// second answer with the same error as a missing permission, and on Akkoma a denial would delete an
// approved member.
func (c *client) answerApplication(ctx context.Context, call backend.Call) error {
	s, err := c.server.accountState(ctx, call.Account.ID)
	if err == nil && !s.signup.pending {
		return backend.ErrAlready
	}
	if err == nil {
		err = c.server.decideApplication(ctx, call, s)
	}
	if call.Op == backend.Deny { // a denied account is gone
		return ifMissing(err, backend.ErrAlready)
	}
	return ifMissing(err, backend.ErrUnknown)
}

// errFollowersHidden leaves the fact unknown. Answering "not followed" would treat someone's friend as
// a stranger.
var errFollowersHidden = fmt.Errorf("the account's followers are hidden: %w", backend.ErrUnsupported)

func (c *client) Followed(ctx context.Context, a backend.Account) (bool, error) {
	var followed, listed bool
	path := pathWithID("/api/v1/accounts/%s/followers", a.ID)
	err := walk(ctx, c, path, url.Values{"limit": {"80"}}, maxFollowerPages, func(p profile) bool {
		followed, listed = p.isLocal(), true
		return !followed
	})

	switch {
	case isMissing(err) && a.Banned: // GoToSocial has deleted its follows
		return false, nil
	case err != nil || listed:
		return followed, ifMissing(err, errFollowersHidden)
	}

	// The list is empty, but Mastodon and Akkoma let a remote account hide its followers, even from
	// admins.
	var p profile
	if err := c.get(ctx, pathWithID("/api/v1/accounts/%s", a.ID), nil, &p); err != nil {
		return false, ifMissing(err, nil)
	}
	if p.HideCollections || p.Pleroma.HideFollowers {
		return false, errFollowersHidden
	}
	return false, nil
}
