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

	"fedigate/inspect"
	"fedigate/internal/domain"
	"fedigate/internal/fetch"
	"fedigate/internal/lookup"
)

// ErrDiffers is returned when the author's server does not back a claim.
var ErrDiffers = errors.New("its own server has a different item")

// Cache is safe for concurrent use.
type Cache struct {
	fetch *fetch.Client
	docs  *lookup.Cache[[]byte]
}

// New returns an empty Cache.
func New(client *fetch.Client, now func() time.Time) *Cache {
	return &Cache{client, lookup.New(lookup.Options[[]byte]{
		Now: now, MaxBytes: 8 << 20, Size: func(doc []byte) int { return len(doc) }, MaxLoads: 256, Timeout: 20 * time.Second,
	})}
}

// Close ends the fetches under way.
func (c *Cache) Close() { c.docs.Close() }

// Get returns the document at url. A copy is reused only for the same version,
// which is any text that changes when the document may have.
func (c *Cache) Get(ctx context.Context, url, version string) ([]byte, error) {
	return c.docs.Get(ctx, url+"\x00"+version, func(ctx context.Context) ([]byte, time.Duration, error) {
		doc, err := c.fetch.Object(ctx, url)
		if err != nil {
			return nil, 5 * time.Second, err
		}
		return doc, 5 * time.Minute, nil
	})
}

// Confirm implements policy.Origin. The server must have all that was delivered,
// or a forger could put its own words under a real id.
func (c *Cache) Confirm(ctx context.Context, ev *inspect.Event) error {
	if ev.Host == "" || domain.Of(ev.ID) != ev.Host {
		return errors.New("its id is not on the author's server")
	}
	claimed := substance(ev)
	version := sha256.Sum256(fmt.Appendf(nil, "%q", claimed))
	doc, err := c.Get(ctx, ev.ID, string(version[:]))
	if err != nil {
		return err
	}
	original, err := inspect.ParseObject(doc)
	if err != nil {
		return err
	}
	for _, real := range original.Events {
		if real.ID != ev.ID || real.Author != ev.Author || real.Kind != ev.Kind {
			continue
		}
		has := map[string]bool{}
		for _, part := range substance(&real) {
			has[part] = true
		}
		if !slices.ContainsFunc(claimed, func(part string) bool { return !has[part] }) {
			return nil
		}
	}
	return ErrDiffers
}

func substance(ev *inspect.Event) []string {
	c := &ev.Content
	parts := slices.Concat(c.Title, c.Body, c.CW, c.Alt, c.Other, c.Links, c.Mentions, ev.Targets)
	for _, image := range c.Images {
		parts = append(parts, image.URL)
	}
	return parts
}
