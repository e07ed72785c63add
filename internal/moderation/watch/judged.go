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

// In store.Judged, an item's value is the fingerprint of the version that was judged. deliveredMark takes its
// place for an item that came through the gate, because its edits come through the gate too.
const deliveredMark = "delivered"

func hashKey(parts ...string) string {
	sum := sha256.Sum256(fmt.Appendf(nil, "%q", parts))
	return string(sum[:16])
}

// itemKey includes the author's host, so that another server cannot hide an item by claiming its id. It cannot
// use the author's id, because GoToSocial's API does not always give that.
func itemKey(ev *inspect.Event) string { return hashKey(ev.ID, ev.Host) }

func reportKey(reporter, target string) string { return hashKey("report", reporter, target) }

// judgedRetention is how long an item's record is kept. That is longer than the Watcher could meet the item again.
func judgedRetention(cfg *config.Config) time.Duration { return 7*span.Day + cfg.Watch.Edits }

// Delivered returns the changes that mark an Event as having passed the gate, so that it is not judged a
// second time when the server lists it.
func Delivered(cfg *config.Config, ev *inspect.Event, now time.Time) []store.Change {
	if !cfg.Watches() || !cfg.Watch.Remote || ev.Stored || ev.Unread || !cfg.Policy.Judges(ev.Kind) {
		return nil
	}
	var keys []string
	switch ev.Kind {
	case inspect.KindPost, inspect.KindComment, inspect.KindCommunity:
		keys = []string{itemKey(ev)}
	case inspect.KindReport:
		const maxTargets = 32
		for _, target := range ev.Targets[:min(maxTargets, len(ev.Targets))] {
			keys = append(keys, reportKey(ev.Author, target))
		}
	default:
	}
	// Our server's own items are never marked. Groups send them back to us, and anyone can claim their ids.
	if cfg.Server.Owns(ev.Host) {
		return nil
	}
	changes := make([]store.Change, len(keys))
	for i, k := range keys {
		changes[i] = store.Change{Bucket: store.Judged, Key: k, Value: []byte(deliveredMark), Expires: now.Add(judgedRetention(cfg))}
	}
	return changes
}

// fingerprint changes when an author edits an entry, and when a post's tags change. The fingerprint of a
// sign-up says which of its details were known.
func fingerprint(e *backend.Entry) string {
	if e.Kind == inspect.KindSignup {
		return fmt.Sprintf("e-mail %t, answer %t", e.Author.Email != "", e.Author.Answer != "")
	}
	return hashKey(slices.Concat([]string{e.Title, e.Body, e.CW, e.Link, fmt.Sprint(e.Media, e.Sensitive)}, e.Other, e.Tags)...)
}

// hasNewDetails reports whether a sign-up has details that it lacked at its earlier fingerprint. The poll may
// find a sign-up before the webhook brings its e-mail address, and both may come before its application.
func hasNewDetails(a *inspect.Applicant, was string) bool {
	return a.Email != "" && strings.Contains(was, "e-mail false") || a.Answer != "" && strings.Contains(was, "answer false")
}

// judgedState says how an entry compares with what was judged before.
type judgedState uint8

const (
	neverJudged judgedState = iota
	changedSinceJudged
	alreadyJudged
)

func judgedStateOf(ctx context.Context, s store.Reader, ev *inspect.Event, e *backend.Entry) (judgedState, error) {
	keys := []string{itemKey(ev)}
	if ev.Kind == inspect.KindReport {
		for _, target := range ev.Targets {
			keys = append(keys, reportKey(ev.Author, target))
		}
	}
	for _, k := range keys {
		was, err := s.Get(ctx, store.Judged, k)
		if errors.Is(err, store.ErrNotFound) {
			continue
		}
		if err != nil {
			return neverJudged, err
		}
		isSameSignup := ev.Applicant != nil && !hasNewDetails(ev.Applicant, string(was))
		if string(was) == deliveredMark || string(was) == fingerprint(e) || isSameSignup {
			return alreadyJudged, nil
		}
		return changedSinceJudged, nil
	}
	return neverJudged, nil
}
