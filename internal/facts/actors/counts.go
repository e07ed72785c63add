package actors

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"time"

	"fedigate/internal/base/domain"
	"fedigate/internal/base/lookup"
	"fedigate/internal/web/fetch"
)

const (
	countsBytes = 2 << 20
	// maxCollection leaves room for a server that lists all followers on the first page, as PieFed does.
	maxCollection = 256 << 10
	countFor      = time.Hour
	// A new account's counts soon outgrow the small numbers that rules test.
	smallCount    = 10
	smallCountFor = 5 * time.Minute
)

var errNoCount = errors.New("the account's server does not tell")

func newCountCache(now func() time.Time) *lookup.Cache[int] {
	return lookup.New(lookup.Options[int]{
		Now: now, MaxBytes: countsBytes, Size: func(int) int { return 0 }, MaxLoads: maxLoads, Timeout: loadTimeout,
	})
}

// Followers returns how many followers an actor's server says that it has.
func (d *Directory) Followers(ctx context.Context, actorID string) (int, error) {
	p, err := d.storedProfile(ctx, actorID)
	if err != nil {
		return 0, err
	}
	// A server that hides followers may say 0, but then offers no page of them.
	return d.count(ctx, actorID, p.Followers, "first", "items", "orderedItems")
}

// Posts returns how many posts, replies and boosts an actor's server says that it has made.
func (d *Directory) Posts(ctx context.Context, actorID string) (int, error) {
	p, err := d.storedProfile(ctx, actorID)
	if err != nil {
		return 0, err
	}
	// Lemmy and PieFed give everyone an outbox with 0 items and no pages.
	return d.count(ctx, actorID, p.Outbox, "first")
}

func (d *Directory) storedProfile(ctx context.Context, actorID string) (*storedProfile, error) {
	r, err := d.current(ctx, actorID)
	if err != nil {
		return nil, err
	}
	return r.Profile, nil
}

// count returns a collection's totalItems. A server may say 0 for a count that it hides, so 0 is believed
// only if the collection also has one of pageKeys.
func (d *Directory) count(ctx context.Context, actorID, url string, pageKeys ...string) (int, error) {
	// The collection must be on the actor's own server. Else an actor could borrow another's numbers, and send the gate to any server.
	if url == "" || domain.Of(url) != domain.Of(actorID) {
		return 0, errNoCount
	}
	return d.counts.Get(ctx, url, func(ctx context.Context) (int, time.Duration, error) {
		res, err := d.opts.Fetch.Do(ctx, fetch.Request{URL: url, Want: fetch.Activity, MaxBytes: maxCollection})
		code := fetch.Status(err)
		if code == http.StatusForbidden || code == http.StatusNotFound { // Misskey hides with 403
			return 0, countFor, fmt.Errorf("%w: %w", errNoCount, err)
		}
		if err != nil {
			return 0, failureTTL(err), err
		}
		n, ok := totalItems(res.Body, pageKeys)
		switch {
		case !ok || domain.Of(res.URL) != domain.Of(url):
			return 0, countFor, errNoCount
		case n < smallCount:
			return n, smallCountFor, nil
		}
		return n, countFor, nil
	})
}

func totalItems(doc []byte, pageKeys []string) (int, bool) {
	top := asObject(doc)
	total, err := strconv.Atoi(string(top["totalItems"]))
	if err != nil || total < 0 {
		return 0, false
	}
	for _, key := range pageKeys {
		if top[key] != nil {
			return total, true
		}
	}
	return total, total > 0
}
