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
	slowTTL    = 5 * time.Minute // for what costs the server several queries
	failureTTL = 5 * time.Second
	// maxAsking keeps a wave of new authors from becoming a wave of API calls. The
	// rest wait their turn, since "unknown" would cost a friend its exemption.
	maxAsking = 8
	maxLoads  = 4096
	manyItems = 20
)

type caches struct {
	accounts *lookup.Cache[backend.Account]
	followed *lookup.Cache[bool]
	karma    *lookup.Cache[int]
	firsts   *lookup.Cache[debut]
	domains  *lookup.Cache[backend.Domains]
	writers  *lookup.Cache[string]
	asking   *semaphore.Weighted
}

func newCache[V any](now func() time.Time, loads int) *lookup.Cache[V] {
	return lookup.New(lookup.Options[V]{Now: now, MaxBytes: 4 << 20, Size: func(V) int { return 200 }, MaxLoads: loads, Timeout: time.Minute})
}

func newCaches(now func() time.Time) caches {
	return caches{newCache[backend.Account](now, maxLoads), newCache[bool](now, maxLoads), newCache[int](now, maxLoads), newCache[debut](now, maxLoads), newCache[backend.Domains](now, 1), newCache[string](now, maxLoads), semaphore.NewWeighted(maxAsking)}
}

func (c caches) closeCaches() {
	c.followed.Close()
	c.karma.Close()
	c.firsts.Close()
	c.writers.Close()
	c.accounts.Close()
	c.domains.Close()
}

// Forget drops what is cached of an actor and of the blocklist, after a change.
func (c *Connection) Forget(actorID string) {
	c.accounts.Forget(actorID)
	c.domains.Forget("")
}

// errNoHandle means that the server may have an account under a handle that could not be had.
var errNoHandle = fmt.Errorf("%w under the name that is known", backend.ErrUnknown)

// FindAccount asks the server for an actor's account. With download, the server fetches one that it has not met.
func (c *Connection) FindAccount(ctx context.Context, s *Server, actorID string, download bool) (backend.Account, error) {
	return c.findAccount(ctx, s, actorID, download, func(ask question) (backend.Account, error) { return ask() })
}

type question = func() (backend.Account, error)

// findAccount puts its questions to the server through run, but not those to the actor's own.
func (c *Connection) findAccount(ctx context.Context, s *Server, actorID string, download bool,
	run func(question) (backend.Account, error)) (backend.Account, error) {
	who := identity.Of(actorID)
	if slices.Contains(c.opts.Hosts, who.Host) { // an applicant has no actor document, and the gate may not reach one
		return run(func() (backend.Account, error) {
			p, err := s.Person(ctx, actorID)
			return p.Account, err
		})
	}
	ask := func() (backend.Account, error) { return s.Account(ctx, who, download) }
	claims, _ := c.opts.Identities.Claims(ctx, actorID) // without them, drivers go by the id
	_, byHandle := s.Backend.(backend.FiledByHandle)
	for _, h := range claims {
		if !h.Serial && (who.Name == "" || !byHandle && h.Domain == who.Host) {
			who = who.Named(h, false)
		}
	}
	a, err := run(ask)
	if !byHandle || !errors.Is(err, backend.ErrUnknown) {
		return a, err
	}
	known, doubt := c.opts.Identities.Identify(ctx, actorID)
	if known.Confirmed && known.Domain != who.Domain {
		who = known
		return run(ask)
	}
	if doubt != nil && who.Name != "" && !fetch.Permanent(doubt) {
		return a, fmt.Errorf("%w: %w", errNoHandle, doubt)
	}
	return a, err
}

func cached[V any](ctx context.Context, c *Connection, cache *lookup.Cache[V], key string, ttl time.Duration, load func(context.Context, *Server) (V, error)) (V, error) {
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

func inTurn[V any](ctx context.Context, c *Connection, ask func() (V, error)) (v V, err error) {
	if api.PriorityOf(ctx) == api.Urgent { // those in line may be waiting for the pacer
		return ask()
	}
	if err := c.asking.Acquire(ctx, 1); err != nil {
		return v, err
	}
	defer c.asking.Release(1)
	return ask()
}

// account has an empty ID for an actor that the server has not met.
func (c *Connection) account(ctx context.Context, actorID string) (backend.Account, error) {
	return cached(ctx, c, c.accounts, actorID, factTTL, func(ctx context.Context, s *Server) (backend.Account, error) {
		a, err := c.findAccount(ctx, s, actorID, false, func(ask question) (backend.Account, error) { return inTurn(ctx, c, ask) })
		if errors.Is(err, backend.ErrUnknown) && !errors.Is(err, errNoHandle) {
			return backend.Account{}, nil
		}
		return a, err
	})
}

// Self returns the account that the gate acts as.
func (c *Connection) Self(ctx context.Context) (backend.Account, error) {
	return cached(ctx, c, c.accounts, "self", time.Hour, func(ctx context.Context, s *Server) (backend.Account, error) { return s.Self(ctx) })
}

// LocalName returns the user name of one of the server's own accounts, or "" if it has no such account.
func (c *Connection) LocalName(ctx context.Context, actorID string) (string, error) {
	a, err := c.account(ctx, actorID)
	name, _, _ := strings.Cut(a.Handle, "@")
	return name, err
}

// Account implements supply.Backend.
func (c *Connection) Account(ctx context.Context, actorID string) (staff, banned, silenced bool, err error) {
	a, err := c.account(ctx, actorID)
	if errors.Is(err, errNoHandle) { // staff are local there, and a broken WebFinger must not put off a ban
		err = nil
	}
	return a.Staff, a.Banned, a.Silenced, err
}

// aboutAccount is the zero value for an actor that the server has not met.
func aboutAccount[V any](ctx context.Context, c *Connection, cache *lookup.Cache[V], op backend.Op, actorID string, ttl time.Duration,
	ask func(backend.Backend, context.Context, backend.Account) (V, error)) (V, error) {
	return cached(ctx, c, cache, actorID, ttl, func(ctx context.Context, s *Server) (v V, err error) {
		if err := Allowed(s.Driver, []backend.Op{op}, true); err != nil {
			return v, err
		}
		a, err := c.account(ctx, actorID)
		if err != nil || a.ID == "" {
			return v, err
		}
		return inTurn(ctx, c, func() (V, error) { return ask(s.Backend, ctx, a) })
	})
}

// Followed implements supply.Backend.
func (c *Connection) Followed(ctx context.Context, actorID string) (bool, error) {
	return aboutAccount(ctx, c, c.followed, backend.Followed, actorID, factTTL, backend.Backend.Followed)
}

// Karma implements supply.Backend.
func (c *Connection) Karma(ctx context.Context, actorID string) (int, error) {
	return aboutAccount(ctx, c, c.karma, backend.Karma, actorID, slowTTL, backend.Backend.Karma)
}

// First implements supply.Debuts.
func (c *Connection) First(ctx context.Context, actorID, itemID string) (bool, error) {
	first, err := cached(ctx, c, c.firsts, actorID, factTTL, func(ctx context.Context, s *Server) (debut, error) {
		c.accounts.Forget(actorID) // it may have signed up or come into view just now
		a, err := c.account(ctx, actorID)
		if err != nil || a.ID == "" {
			return debut{}, err
		}
		// A burst from a new account is longer than a page only if it is a flood.
		page, err := inTurn(ctx, c, func() (backend.Batch, error) { return s.List(ctx, backend.Query{Author: a}, "") })
		if len(page.Entries) == 0 || page.More && len(page.Entries) >= manyItems {
			return debut{long: page.More}, err
		}
		slices.Reverse(page.Entries)
		return debut{item: slices.MinFunc(page.Entries, func(a, b backend.Entry) int { return a.Published.Compare(b.Published) }).Item.URL}, err
	})
	if first == (debut{}) {
		c.firsts.Forget(actorID) // true of this item alone
		return err == nil, err
	}
	return first.item == itemID, err
}

// debut names an author's oldest item, unless it has none or a long list of them.
type debut struct {
	item string
	long bool
}

// Domain implements supply.Backend.
func (c *Connection) Domain(ctx context.Context, host string) (blocked, silenced bool, err error) {
	d, err := cached(ctx, c, c.domains, "", slowTTL, func(ctx context.Context, s *Server) (backend.Domains, error) { return s.Domains(ctx) })
	for name := range domain.Parents(host) {
		blocked, silenced = blocked || d.Blocked[name], silenced || d.Silenced[name]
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
	entry, err := inTurn(ctx, c, func() (e backend.Entry, err error) {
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
