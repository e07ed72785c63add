// Package contacts remembers when the gate first got a verified delivery from an author or a server.
package contacts

import (
	"context"
	"errors"
	"strings"
	"time"

	"fedigate/internal/base/memo"
	"fedigate/internal/base/span"
	"fedigate/internal/store"
)

const (
	// forgetAfter is how long a silent author or server stays known.
	forgetAfter = 730 * span.Day
	// renewAfter spaces out the writes that keep a record alive.
	renewAfter          = 30 * span.Day
	cacheSize           = 10_000
	maxBackgroundWrites = 32
	startKey            = "watching-since"
)

// contact is the stored record.
type contact struct {
	First time.Time `json:"first"`
	Last  time.Time `json:"last"`
}

// Book is safe for concurrent use. Names are actor ids or hosts.
type Book struct {
	store   store.Store
	now     func() time.Time
	started time.Time
	cache   memo.Map[contact]
	// backgroundSlots limits the writes that run in the background. It is nil unless the store is shared.
	backgroundSlots chan struct{}
}

// Open returns the Book in s, and starts its clock if this is its first use.
func Open(ctx context.Context, s store.Store, now func() time.Time) (*Book, error) {
	b := &Book{store: s, now: now, cache: memo.New[contact](cacheSize)}
	if _, shared := s.(store.Shared); shared {
		b.backgroundSlots = make(chan struct{}, maxBackgroundWrites)
	}
	stamp, err := now().MarshalText()
	if err != nil {
		return nil, err
	}
	stamp, err = s.Claim(ctx, store.Change{Bucket: store.Meta, Key: startKey, Value: stamp})
	if err != nil {
		return nil, err
	}
	return b, b.started.UnmarshalText(stamp)
}

// Started returns when the gate first ran.
func (b *Book) Started() time.Time { return b.started }

// First returns when name was first met, or the zero time if it never was.
func (b *Book) First(ctx context.Context, name string) (time.Time, error) {
	c, err := b.get(ctx, name)
	return c.First, err
}

func (b *Book) get(ctx context.Context, name string) (contact, error) {
	if c, ok := b.cache.Get(name); ok {
		return c, nil
	}
	c, err := store.GetJSON[contact](ctx, b.store, store.Known, name)
	if errors.Is(err, store.ErrNotFound) {
		return contact{}, nil
	}
	if err == nil {
		b.cache.Set(name, c, 1)
	}
	return c, err
}

// Record records a verified delivery from name. It does not wait for a shared store. If too
// many writes are under way it records nothing, and the next delivery from name does.
func (b *Book) Record(ctx context.Context, name string) error {
	if b.backgroundSlots == nil {
		return b.recordContact(ctx, name)
	}
	c, ok := b.cache.Get(name)
	if ok && b.now().Sub(c.Last) < renewAfter {
		return nil
	}
	select {
	case b.backgroundSlots <- struct{}{}:
		name := strings.Clone(name)
		go func() {
			defer func() { <-b.backgroundSlots }()
			_ = b.recordContact(context.Background(), name) // the daemon reports a store that cannot be reached
		}()
	default:
	}
	return nil
}

func (b *Book) recordContact(ctx context.Context, name string) error {
	c, err := b.get(ctx, name)
	now := b.now()
	if err != nil || now.Sub(c.Last) < renewAfter {
		return err
	}
	c.Last = now
	if c.First.IsZero() {
		c.First = now
	}
	b.cache.Set(name, c, 1)
	return store.PutJSON(ctx, b.store, store.Eventual, store.Change{Bucket: store.Known, Key: name, Expires: now.Add(forgetAfter)}, c)
}
