package drivers

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/semaphore"

	"fedigate/internal/backend"
	"fedigate/internal/base/domain"
	"fedigate/internal/base/identity"
	"fedigate/internal/base/lookup"
	"fedigate/internal/web/api"
	"fedigate/internal/web/fetch"
)

const (
	factTTL    = time.Minute
	slowTTL    = 5 * time.Minute // for facts that cost the server several queries
	failureTTL = 5 * time.Second
	// maxConcurrentLookups keeps a wave of new authors from causing a wave of API calls. Further
	// look-ups wait instead of failing, because an unknown fact could cost an honest author an
	// exemption.
	maxConcurrentLookups = 8
	// maxLoads limits the look-ups of one cache that are running or waiting.
	maxLoads = 4096
	// manyItems is how many items a page must have before First stops looking for the oldest.
	manyItems = 20
)

// caches holds the backend's recent answers.
type caches struct {
	accounts   *lookup.Cache[backend.Account]
	followed   *lookup.Cache[bool]
	karma      *lookup.Cache[int]
	firstItems *lookup.Cache[firstItem]
	domains    *lookup.Cache[backend.Domains]
	authors    *lookup.Cache[string]
	slots      *semaphore.Weighted
}

func newCache[V any](now func() time.Time, loads int) *lookup.Cache[V] {
	return lookup.New(lookup.Options[V]{
		Now:      now,
		MaxBytes: 4 << 20,
		Size:     func(V) int { return 200 },
		MaxLoads: loads,
		Timeout:  time.Minute,
	})
}

func newCaches(now func() time.Time) caches {
	return caches{
		accounts:   newCache[backend.Account](now, maxLoads),
		followed:   newCache[bool](now, maxLoads),
		karma:      newCache[int](now, maxLoads),
		firstItems: newCache[firstItem](now, maxLoads),
		domains:    newCache[backend.Domains](now, 1),
		authors:    newCache[string](now, maxLoads),
		slots:      semaphore.NewWeighted(maxConcurrentLookups),
	}
}

func (c caches) closeCaches() {
	c.followed.Close()
	c.karma.Close()
	c.firstItems.Close()
	c.authors.Close()
	c.accounts.Close()
	c.domains.Close()
}

// Forget drops what is cached of an actor and of the blocklist, after a change.
func (c *Connection) Forget(actorID string) {
	c.accounts.Forget(actorID)
	c.domains.Forget("")
}

// errNoHandle means that the actor's handle could not be confirmed, so the server may have the account
// under another one.
var errNoHandle = fmt.Errorf("%w under the name that is known", backend.ErrUnknown)

// FindAccount asks the server for an actor's account. If download is true, the server fetches an actor
// that it does not have.
func (c *Connection) FindAccount(ctx context.Context, s *Server, actorID string, download bool) (backend.Account, error) {
	return c.findAccount(ctx, s, actorID, download, func(ask accountQuery) (backend.Account, error) { return ask() })
}

// accountQuery is one request to the backend for an account.
type accountQuery = func() (backend.Account, error)

// findAccount tries the actor's possible handles. Requests to the backend go through run, which may
// make them wait. Requests to the actor's own server do not.
func (c *Connection) findAccount(ctx context.Context, s *Server, actorID string, download bool,
	run func(accountQuery) (backend.Account, error)) (backend.Account, error) {
	who := identity.Of(actorID)
	// A local applicant has no actor document, and the gate may be unable to fetch local ones.
	if slices.Contains(c.opts.Hosts, who.Host) {
		return run(func() (backend.Account, error) {
			p, err := s.Person(ctx, actorID)
			return p.Account, err
		})
	}

	ask := func() (backend.Account, error) { return s.Account(ctx, who, download) }
	claims, _ := c.opts.Identities.Claims(ctx, actorID) // without them, drivers go by the id
	_, byHandle := s.Backend.(backend.FiledByHandle)
	for _, h := range claims {
		isBetter := who.Name == "" || !byHandle && h.Domain == who.Host
		if !h.Serial && isBetter {
			who = who.Named(h, false)
		}
	}

	a, err := run(ask)
	if !byHandle || !errors.Is(err, backend.ErrUnknown) {
		return a, err
	}

	// The server may have filed the account under a handle on another domain.
	known, identifyErr := c.opts.Identities.Identify(ctx, actorID)
	if known.Confirmed && known.Domain != who.Domain {
		who = known
		return run(ask)
	}
	if identifyErr != nil && who.Name != "" && !fetch.IsPermanent(identifyErr) {
		return a, fmt.Errorf("%w: %w", errNoHandle, identifyErr)
	}
	return a, err
}

// cached returns the value for key from cache, and calls load if it is missing.
func cached[V any](
	ctx context.Context, c *Connection, cache *lookup.Cache[V], key string, ttl time.Duration,
	load func(context.Context, *Server) (V, error),
) (V, error) {
	priority := api.PriorityOf(ctx)
	fill := func(ctx context.Context) (v V, _ time.Duration, err error) {
		ctx = api.WithPriority(ctx, priority) // the cache gives a load a context of its own
		server, err := c.Server(ctx)
		if err == nil {
			v, err = load(ctx, server)
		}
		if err != nil {
			return v, failureTTL, err
		}
		return v, ttl, nil
	}

	if priority != api.Urgent {
		return cache.Get(ctx, key, fill)
	}
	// An action must not wait for, or share the failure of, a look-up that the pacer holds back.
	if v, ok := cache.Peek(key); ok {
		return v, nil
	}

	v, _, err := fill(ctx)
	if err == nil {
		cache.Put(key, v, ttl)
	}
	return v, err
}

// withSlot runs ask once fewer than maxConcurrentLookups others are running.
func withSlot[V any](ctx context.Context, c *Connection, ask func() (V, error)) (v V, err error) {
	// Urgent requests skip the queue, because those in it may be waiting for the pacer.
	if api.PriorityOf(ctx) == api.Urgent {
		return ask()
	}
	if err := c.slots.Acquire(ctx, 1); err != nil {
		return v, err
	}
	defer c.slots.Release(1)
	return ask()
}

// account returns an actor's cached account. The ID is empty if the server does not have the actor.
func (c *Connection) account(ctx context.Context, actorID string) (backend.Account, error) {
	return cached(ctx, c, c.accounts, actorID, factTTL, func(ctx context.Context, s *Server) (backend.Account, error) {
		a, err := c.findAccount(ctx, s, actorID, false, func(ask accountQuery) (backend.Account, error) {
			return withSlot(ctx, c, ask)
		})
		if errors.Is(err, backend.ErrUnknown) && !errors.Is(err, errNoHandle) {
			return backend.Account{}, nil
		}
		return a, err
	})
}

// Self returns the account that the gate acts as.
func (c *Connection) Self(ctx context.Context) (backend.Account, error) {
	return cached(ctx, c, c.accounts, "self", time.Hour,
		func(ctx context.Context, s *Server) (backend.Account, error) { return s.Self(ctx) })
}

// LocalName returns the user name of one of the server's own accounts, or "" if it has no such account.
func (c *Connection) LocalName(ctx context.Context, actorID string) (string, error) {
	a, err := c.account(ctx, actorID)
	name, _, _ := strings.Cut(a.Handle, "@")
	return name, err
}

// Account implements gatefacts.Backend.
func (c *Connection) Account(ctx context.Context, actorID string) (staff, banned, silenced bool, err error) {
	a, err := c.account(ctx, actorID)
	// On such servers all staff are local, and a broken WebFinger must not delay a ban.
	if errors.Is(err, errNoHandle) {
		err = nil
	}
	return a.Staff, a.Banned, a.Silenced, err
}

// accountFact returns a cached fact about an account, or the zero value if the server does not have
// the actor.
func accountFact[V any](ctx context.Context, c *Connection, cache *lookup.Cache[V], op backend.Op, actorID string, ttl time.Duration,
	ask func(backend.Backend, context.Context, backend.Account) (V, error)) (V, error) {
	return cached(ctx, c, cache, actorID, ttl, func(ctx context.Context, s *Server) (v V, err error) {
		if err := Allowed(s.Driver, []backend.Op{op}, true); err != nil {
			return v, err
		}
		a, err := c.account(ctx, actorID)
		if err != nil || a.ID == "" {
			return v, err
		}
		return withSlot(ctx, c, func() (V, error) { return ask(s.Backend, ctx, a) })
	})
}

// Followed implements gatefacts.Backend.
func (c *Connection) Followed(ctx context.Context, actorID string) (bool, error) {
	return accountFact(ctx, c, c.followed, backend.Followed, actorID, factTTL, backend.Backend.Followed)
}

// Karma implements gatefacts.Backend.
func (c *Connection) Karma(ctx context.Context, actorID string) (int, error) {
	return accountFact(ctx, c, c.karma, backend.Karma, actorID, slowTTL, backend.Backend.Karma)
}

// First reports whether an item is its author's first on this server.
func (c *Connection) First(ctx context.Context, actorID, itemID string) (bool, error) {
	first, err := cached(ctx, c, c.firstItems, actorID, factTTL, func(ctx context.Context, s *Server) (firstItem, error) {
		c.accounts.Forget(actorID) // the server may have stored the account just now
		a, err := c.account(ctx, actorID)
		if err != nil || a.ID == "" {
			return firstItem{}, err
		}
		// One page is enough: only a flood gives a new account more items than that.
		page, err := withSlot(ctx, c, func() (backend.Batch, error) { return s.List(ctx, backend.Query{Author: a}, "") })
		if len(page.Entries) == 0 || page.More && len(page.Entries) >= manyItems {
			return firstItem{hasMany: page.More}, err
		}
		slices.Reverse(page.Entries)
		oldest := slices.MinFunc(page.Entries, func(a, b backend.Entry) int { return a.Published.Compare(b.Published) })
		return firstItem{url: oldest.Item.URL}, err
	})

	if first == (firstItem{}) {
		c.firstItems.Forget(actorID) // the author has no items yet, which will not be true for the next one
		return err == nil, err
	}
	return first.url == itemID, err
}

// firstItem is an author's oldest item. url is empty if the author has no items, or too many to
// list.
type firstItem struct {
	url     string
	hasMany bool
}

// Domain implements gatefacts.Backend.
func (c *Connection) Domain(ctx context.Context, host string) (blocked, silenced bool, err error) {
	d, err := cached(ctx, c, c.domains, "", slowTTL,
		func(ctx context.Context, s *Server) (backend.Domains, error) { return s.Domains(ctx) })
	for name := range domain.Parents(host) {
		blocked = blocked || d.Blocked[name]
		silenced = silenced || d.Silenced[name]
		if !d.Subdomains {
			break
		}
	}
	return blocked, silenced, err
}

// Lookup returns the item that the server has under an id, or an Entry with only the
// Author for an account, or nil.
func (c *Connection) Lookup(ctx context.Context, id string) (*backend.Entry, error) {
	server, err := c.Server(ctx)
	if err != nil {
		return nil, err
	}

	entry, err := withSlot(ctx, c, func() (e backend.Entry, err error) {
		e, err = server.Find(ctx, id)
		if errors.Is(err, backend.ErrUnknown) {
			e = backend.Entry{}
			e.Author, err = server.Person(ctx, id)
		}
		return e, err
	})
	if errors.Is(err, backend.ErrUnknown) {
		return nil, nil
	}
	return &entry, err
}
