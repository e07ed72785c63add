// Package objects fetches posts from their own servers: those that a delivery
// only points at, and those whose author needs confirming.
package objects

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"time"

	"golang.org/x/time/rate"

	"fedigate/inspect"
	"fedigate/internal/base/domain"
	"fedigate/internal/base/lookup"
	"fedigate/internal/base/memo"
	"fedigate/internal/web/fetch"
)

// ErrDiffers is returned when the author's server does not confirm what was delivered.
var ErrDiffers = errors.New("its own server has a different item")

// A delivery keeps its objects in memory until the slowest has arrived. So documents of over
// maxSmallDoc bytes are accepted at only largePerSecond bytes a second, after a burst.
const (
	maxSmallDoc    = 32 << 10
	largePerSecond = 1 << 20
	largeBurst     = 16 << 20
)

// maxLoads is far more than can wait for one domain, so a few slow ones do not use it up.
const maxLoads = 2048

// Cache fetches objects, and keeps them for a few minutes. It is safe for concurrent use.
type Cache struct {
	fetch *fetch.Client
	now   func() time.Time
	large *rate.Limiter
	docs  *lookup.Cache[[]byte]
	// writers holds the author of each post.
	writers *lookup.Cache[string]
}

// New returns an empty Cache.
func New(client *fetch.Client, now func() time.Time) *Cache {
	return &Cache{
		fetch: client,
		now:   now,
		large: rate.NewLimiter(largePerSecond, largeBurst),
		docs: lookup.New(lookup.Options[[]byte]{
			Now: now, MaxBytes: 8 << 20, Size: func(doc []byte) int { return len(doc) }, MaxLoads: maxLoads, Timeout: 20 * time.Second,
		}),
		writers: newWriterCache(now),
	}
}

// Close ends the fetches under way.
func (c *Cache) Close() {
	c.docs.Close()
	c.writers.Close()
}

// Usage returns how full the cache is.
func (c *Cache) Usage() memo.Usage { return c.docs.Usage() }

// Get returns the document at url. A copy is reused only for the same version,
// which is any text that changes when the document may have.
func (c *Cache) Get(ctx context.Context, url, version string) ([]byte, error) {
	return c.docs.Get(ctx, url+"\x00"+version, func(ctx context.Context) ([]byte, time.Duration, error) {
		doc, err := c.fetch.Object(ctx, url)
		if len(doc) > maxSmallDoc && !c.large.AllowN(c.now(), len(doc)) {
			err = fmt.Errorf("%w for large objects", fetch.ErrBusy)
		}
		if err != nil {
			return nil, 5 * time.Second, err
		}
		return doc, 5 * time.Minute, nil
	})
}

// Original returns the author's own server's copy of an item, as if the author had
// delivered it. Of ev it reads only the ID, Kind, Author and Host.
func (c *Cache) Original(ctx context.Context, ev *inspect.Event, version string) (*inspect.Event, error) {
	if ev.Host == "" || domain.Of(ev.ID) != ev.Host {
		return nil, fmt.Errorf("%w: its id is on another server than its author", ErrDiffers)
	}
	doc, err := c.Get(ctx, ev.ID, version)
	if err != nil {
		return nil, err
	}
	original, err := inspect.ParseObject(doc)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrDiffers, err)
	}
	original.SignedBy(inspect.Carrier{ID: ev.Author, Host: ev.Host, Verified: true})
	for _, own := range original.Events {
		// A redirect may have led to a document of somebody else's that embeds a forgery.
		isSameItem := own.ID == ev.ID && own.Author == ev.Author && own.Kind == ev.Kind
		if original.ID == ev.ID && isSameItem && own.Proof == inspect.ProvenAuthor {
			return &own, nil
		}
	}
	return nil, ErrDiffers
}

// Confirm implements policy.Origin. The server must have all that was delivered,
// or a forger could put its own words under a real id.
func (c *Cache) Confirm(ctx context.Context, ev *inspect.Event) error {
	claimed := contentParts(ev)
	version := sha256.Sum256(fmt.Appendf(nil, "%q", claimed))
	original, err := c.Original(ctx, ev, string(version[:]))
	if err != nil {
		return err
	}
	has := map[string]bool{}
	for _, part := range contentParts(original) {
		has[part] = true
	}
	if slices.ContainsFunc(claimed, func(part string) bool { return !has[part] }) {
		return ErrDiffers
	}
	return nil
}

// contentParts lists the texts, links and images of an Event that Confirm compares.
func contentParts(ev *inspect.Event) []string {
	c := &ev.Content
	parts := slices.Concat(c.Title, c.Body, c.CW, c.Alt, c.Other, c.Links, c.Mentions, ev.Targets)
	for _, image := range c.Images {
		parts = append(parts, image.URL)
	}
	return parts
}
