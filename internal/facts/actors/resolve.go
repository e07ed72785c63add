package actors

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"time"

	"fedigate/internal/base/domain"
	"fedigate/internal/base/identity"
	"fedigate/internal/store"
)

// selectTimeout is how long a moderator's search waits for WebFinger.
const selectTimeout = 3 * time.Second

// Label returns an actor's handle for the decision log. It waits no longer than LabelWait.
func (s Identities) Label(ctx context.Context, actorID string) identity.Label {
	if domain.Of(actorID) == "" {
		return identity.Label{}
	}
	// A community carries posts of many authors. Where the id shows the handle, no profile is fetched just for this.
	if h, ok := identity.HandleInForumID(actorID); ok {
		if _, met := s.Directory.known.Peek(actorID); !met {
			return identity.Of(actorID).Named(h, true).Label()
		}
	}
	ctx, cancel := context.WithTimeout(ctx, s.LabelTimeout)
	defer cancel()
	account, _ := s.Identify(ctx, actorID) // a handle that could not be confirmed is marked as such
	r, ok := s.Directory.known.Peek(documentURL(actorID))
	if ok && account.Name == "" {
		// Show the claimed name as unconfirmed. The bare id could look like a name that the actor does not own.
		for _, claim := range r.claims(actorID) {
			account = account.Named(identity.Handle{Name: claim.Name, Domain: account.Host}, false)
		}
	}
	return account.Label()
}

// HostsOf returns the hosts of the actors that a handle's domain points at.
func (s Identities) HostsOf(ctx context.Context, h identity.Handle) (hosts []string, err error) {
	if slices.Contains(s.Hosts, h.Domain) {
		return nil, nil
	}
	a, err := s.webFinger(ctx, h, "")
	if err != nil {
		return nil, err
	}
	for _, id := range a.idsFor(h) {
		hosts = append(hosts, domain.Of(id))
	}
	return hosts, nil
}

// Resolve returns the actors that have a handle. It is for moderators' commands, so it asks the domain
// again. If the domain is gone, as a spammer's often is, it uses what is stored.
func (s Identities) Resolve(ctx context.Context, h identity.Handle) ([]string, error) {
	d := s.Directory
	a, err := &answer{}, errNotCached
	if !s.offline {
		a, err = d.fetchAnswer(ctx, h)
	}
	if err == nil && len(a.Owners) > 0 {
		d.answers.Put(h.Key(), a, keepFor)
		return s.confirmedOwners(ctx, h, a)
	}

	known, ok := d.knownAnswer(ctx, h)
	if ok && len(known.Owners) > 0 {
		return s.confirmedOwners(ctx, h, known)
	}
	if ids := d.storedActorsClaiming(ctx, h); len(ids) > 0 {
		return ids, nil
	}
	if err != nil {
		return nil, fmt.Errorf("cannot look up %q, so give a decision's id or the actor's URL: %w", h, err)
	}
	return nil, fmt.Errorf("%s knows no user %q", h.Domain, h.Name)
}

// confirmedOwners returns the actors that a WebFinger answer names for a handle.
func (s Identities) confirmedOwners(ctx context.Context, h identity.Handle, a *answer) ([]string, error) {
	// An actor on another domain must confirm the handle.
	// Else a spammer's server could have someone on another one banned in its place.
	ids := slices.DeleteFunc(a.idsFor(h), func(id string) bool {
		if domain.Within(domain.Of(id), h.Domain) {
			return false
		}
		has, _ := s.Has(ctx, id, h)
		return !has
	})
	if len(ids) == 0 {
		return nil, fmt.Errorf("%s says that %q is %.200q, on another server, which does not confirm it; if that is so, give that URL",
			h.Domain, h, a.idsFor(h)[0])
	}
	return ids, nil
}

// storedActorsClaiming returns the actors on a handle's own host whose stored profiles claim it.
func (d *Directory) storedActorsClaiming(ctx context.Context, h identity.Handle) (ids []string) {
	site := "https://" + h.Domain
	// "0" sorts just above "/". A fault of the store is a miss, as everywhere in this package.
	_ = d.opts.Store.Scan(context.WithoutCancel(ctx), store.Range{Bucket: store.Actors, From: site + "/", To: site + "0"},
		func(url string, value []byte) bool {
			var r record
			if json.Unmarshal(value, &r) == nil && documentURL(r.Actor) == url && r.Group == h.Group && isClaimed(r.claims(r.Actor), h) {
				ids = append(ids, r.Actor)
			}
			return true
		})
	return ids
}

// Select returns what finds an account's records, by an actor's URL or a handle.
func (s Identities) Select(ctx context.Context, text string) identity.Selector {
	selector := identity.Selector{Text: text}
	if h, ok := identity.ParseHandle(text); ok {
		ctx, cancel := context.WithTimeout(ctx, selectTimeout)
		defer cancel()
		selector.IDs, _ = s.Resolve(ctx, h) // after a failure, the handles in the records still match
	}
	return selector
}
