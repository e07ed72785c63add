package watch

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"fedigate/inspect"
	"fedigate/internal/backend"
	"fedigate/internal/base/span"
	"fedigate/internal/config"
	"fedigate/internal/store"
)

// In store.Judged, an item's value is the fingerprint of what was judged, or this if it
// passed the gate, where its edits come too.
const delivered = "delivered"

func key(parts ...string) string {
	sum := sha256.Sum256(fmt.Appendf(nil, "%q", parts))
	return string(sum[:16])
}

// itemKey takes in the author's host, so that another server's claim to an id cannot cover for
// it. Not the author's id, which GoToSocial's API does not always tell.
func itemKey(ev *inspect.Event) string { return key(ev.ID, ev.Host) }

func reportKey(reporter, target string) string { return key("report", reporter, target) }

// kept outlasts the time in which the watcher could meet an item again.
func kept(cfg *config.Config) time.Duration { return 7*span.Day + cfg.Watch.Edits }

// Delivered returns the changes which say that an Event has passed the gate, and needs
// no second judgement when the server lists it.
func Delivered(cfg *config.Config, ev *inspect.Event, now time.Time) []store.Change {
	if !cfg.Watches() || !cfg.Watch.Remote || ev.Stored || ev.Unread || !cfg.Policy.Judges(ev.Kind) {
		return nil
	}
	var keys []string
	switch ev.Kind {
	case inspect.KindPost, inspect.KindComment, inspect.KindCommunity:
		keys = []string{itemKey(ev)}
	case inspect.KindReport:
		const most = 32
		for _, target := range ev.Targets[:min(most, len(ev.Targets))] {
			keys = append(keys, reportKey(ev.Author, target))
		}
	default:
	}
	// The server's own items come back from groups, and anyone can write their ids.
	if cfg.Server.Owns(ev.Host) {
		return nil
	}
	changes := make([]store.Change, len(keys))
	for i, k := range keys {
		changes[i] = store.Change{Bucket: store.Judged, Key: k, Value: []byte(delivered), Expires: now.Add(kept(cfg))}
	}
	return changes
}

// fingerprint changes with what an author can change, and with a post's tags. That of a
// sign-up says what was known of it.
func fingerprint(e *backend.Entry) string {
	if e.Kind == inspect.KindSignup {
		return fmt.Sprintf("e-mail %t, answer %t", e.Author.Email != "", e.Author.Answer != "")
	}
	return key(slices.Concat([]string{e.Title, e.Body, e.CW, e.Link, fmt.Sprint(e.Media, e.Sensitive)}, e.Other, e.Tags)...)
}

// tellsMore reports whether a sign-up has what it lacked before: the poll may come before
// the webhook with the address, and both before the application.
func tellsMore(a *inspect.Applicant, was string) bool {
	return a.Email != "" && strings.Contains(was, "e-mail false") || a.Answer != "" && strings.Contains(was, "answer false")
}

// standing says how an entry compares with what was judged before.
type standing uint8

const (
	unseen standing = iota
	changed
	judged
)

func standingOf(ctx context.Context, s store.Reader, ev *inspect.Event, e *backend.Entry) (standing, error) {
	keys := []string{itemKey(ev)}
	if ev.Kind == inspect.KindReport {
		for _, target := range ev.Targets {
			keys = append(keys, reportKey(ev.Author, target))
		}
	}
	for _, k := range keys {
		was, err := s.Get(ctx, store.Judged, k)
		switch {
		case errors.Is(err, store.ErrNotFound):
		case err != nil:
			return unseen, err
		case string(was) == delivered, string(was) == fingerprint(e), ev.Applicant != nil && !tellsMore(ev.Applicant, string(was)):
			return judged, nil
		default:
			return changed, nil
		}
	}
	return unseen, nil
}
