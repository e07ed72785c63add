package objects

import (
	"context"
	"errors"
	"strings"
	"time"

	"fedigate/inspect"
	"fedigate/internal/base/domain"
	"fedigate/internal/base/lookup"
	"fedigate/internal/web/fetch"
)

const maxIDBytes = 2 << 10

var errNoWriter = errors.New("it names no author on its own server")

func newWriterCache(now func() time.Time) *lookup.Cache[string] {
	return lookup.New(lookup.Options[string]{
		Now: now, MaxBytes: 4 << 20, Size: func(id string) int { return len(id) }, MaxLoads: maxLoads, Timeout: 20 * time.Second,
	})
}

// Writer returns the actor id of a post's author. A post gets many votes and
// replies and never changes its author, so the answer is kept for long.
func (c *Cache) Writer(ctx context.Context, itemID string) (string, error) {
	if len(itemID) > maxIDBytes {
		return "", errNoWriter
	}
	itemID = strings.Clone(itemID) // the cache must not keep the whole delivery in memory
	return c.writers.Get(ctx, itemID, func(ctx context.Context) (string, time.Duration, error) {
		doc, err := c.fetch.Object(ctx, itemID)
		if fetch.IsPermanent(err) {
			return "", 5 * time.Minute, err
		}
		if err != nil {
			return "", 5 * time.Second, err
		}
		if d, err := inspect.ParseObject(doc); err == nil {
			for _, ev := range d.Events {
				if ev.ID == d.ID && ev.Host != "" && ev.Host == domain.Of(d.ID) && len(ev.Author) <= maxIDBytes {
					return strings.Clone(ev.Author), 24 * time.Hour, nil
				}
			}
		}
		return "", 5 * time.Minute, errNoWriter
	})
}
