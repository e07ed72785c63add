package lessons

import (
	"context"
	"slices"
	"sync/atomic"
	"time"

	"fedigate/inspect"
	"fedigate/internal/base/span"
	"fedigate/internal/facts/contacts"
	"fedigate/internal/match/spam"
	"fedigate/policy"
)

const (
	// longKnown is how long the gate must have known an author before it samples their posts.
	// An account's own date would not do, because its server can write anything there.
	longKnown = 7 * span.Day
	// minSampledLife keeps a busy sender from taking every turn, only to replace its own lessons.
	minSampledLife = 7 * span.Day
	// enoughSampled is the size of the sample from which it grows slowly.
	enoughSampled = 2 * spam.MinHonestLessons

	// These are the pauses after a look at a post, after a request to its author's server,
	// and after a new lesson in a sample that is large enough.
	pauseAfterLook    = time.Second
	pauseAfterRequest = time.Minute
	pauseAfterLesson  = 5 * time.Minute
)

// Sampler picks honest lessons from the public posts of authors whom the gate has long known.
// It is safe for concurrent use.
type Sampler struct {
	Book     *Book
	Contacts *contacts.Book
	Origin   policy.Origin

	// pausedUntil is a Unix time in milliseconds.
	pausedUntil atomic.Int64
}

// Wants reports whether to call Consider with an item that no rule has objected to. It is true
// once a second at most, and reads no record, so a delivery can afford it.
func (s *Sampler) Wants(ev *inspect.Event) bool {
	isPublicPost := isPost(ev.Kind) && ev.Content.Visibility == inspect.Public
	if !isPublicPost || ev.Edited || ev.Unread || ev.Referenced || !ev.Carrier.Verified {
		return false
	}
	now, until := s.Book.now(), s.pausedUntil.Load()
	return now.UnixMilli() >= until && s.pausedUntil.CompareAndSwap(until, now.Add(pauseAfterLook).UnixMilli())
}

func (s *Sampler) pause(d time.Duration) { s.pausedUntil.Store(s.Book.now().Add(d).UnixMilli()) }

// Consider adds a post to the sample if its author is proven and long known, and there is room.
// It may ask the author's server, so call it in the background.
func (s *Sampler) Consider(ctx context.Context, ev *inspect.Event) error {
	firstContact, err := s.Contacts.First(ctx, ev.Author)
	if err != nil {
		return err
	}
	isNew := firstContact.IsZero()
	if !isNew && s.Book.now().Sub(firstContact) < longKnown {
		return nil
	}

	// Most Lemmy users reach us only through a community. Unless their own server is asked,
	// they are never proven, and never become known.
	proven := *ev
	if ev.Proof != inspect.ProvenAuthor {
		s.pause(pauseAfterRequest)
		if s.Origin.Confirm(ctx, ev) != nil {
			return nil //nolint:nilerr // another post will do
		}
		proven.Proof = inspect.ProvenAuthor
	}
	if isNew {
		return s.Contacts.Record(ctx, ev.Author)
	}

	example, ok := FromEvent(&proven, "")
	if !ok {
		return nil
	}
	return s.Book.update(ctx, func(all lessonSet) {
		if all.addSampled(&example, s.Book.now().UTC()) && all.status().Sampled >= enoughSampled {
			s.pause(pauseAfterLesson)
		}
	})
}

// addSampled adds a sampled lesson, and reports whether it did. It never replaces what a moderator has taught.
func (s lessonSet) addSampled(e *Example, now time.Time) bool {
	added := newLesson(e, Sampled, s.nextTime(now))
	for _, l := range s {
		if l.key == added.key || l.Item != "" && l.Item == added.Item {
			return false
		}
	}

	s[added.key] = added
	surplus := s.surplus()
	isRecentFromSameSite := func(l *lesson) bool {
		return l.Sender.Site == added.Sender.Site && now.Sub(l.Time) < minSampledLife
	}
	if slices.ContainsFunc(surplus, isRecentFromSameSite) {
		delete(s, added.key)
		return false
	}

	for _, l := range surplus {
		delete(s, l.key)
	}
	added.Features = spam.Features(e.Item)
	return true
}
