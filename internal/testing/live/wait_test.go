package live

import (
	"bytes"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"fedigate/internal/backend"
)

// waitTimeout bounds a wait for one thing. A release build of Lemmy sends only twice a minute.
const waitTimeout = 2 * time.Minute

func waitFor(t *testing.T, what string, done func() (bool, error)) {
	t.Helper()
	waitUpTo(t, waitTimeout, what, done)
}

// waitUpTo asks done until it is true. It asks ever more slowly, because servers limit
// requests. An error counts as "not yet", and the last one is shown.
func waitUpTo(t *testing.T, limit time.Duration, what string, done func() (bool, error)) {
	t.Helper()
	deadline := time.Now().Add(limit)
	for pause := 200 * time.Millisecond; ; pause = min(pause*3/2, 4*time.Second) {
		isDone, err := done()
		if isDone && err == nil {
			return
		}
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s (last error: %v)", what, err)
		}
		time.Sleep(pause)
	}
}

// waitForDelivery returns the first delivery since start whose types match a pattern, and
// whose body holds a text.
func (s scenario) waitForDelivery(start time.Time, types, text string) (found exchange) {
	s.Helper()
	pattern := regexp.MustCompile(types)
	waitFor(s.T, "a delivery of "+types+" with "+text, func() (bool, error) {
		for _, found = range s.front.deliveries(start) {
			if pattern.MatchString(found.types()) && bytes.Contains(found.Body, []byte(text)) {
				return true, nil
			}
		}
		return false, nil
	})
	return found
}

func (s scenario) waitUntilShown(id string, want bool) {
	s.Helper()
	what := "the receiver to show " + id
	if !want {
		what = "the receiver to hide " + id
	}
	waitFor(s.T, what, func() (bool, error) {
		shown, err := s.receiver.shows(s.Context(), id)
		return shown == want, err
	})
}

// waitForEntry waits until the receiver has an item for which the function holds returns true.
func (s scenario) waitForEntry(id, what string, holds func(*backend.Entry) bool) {
	s.Helper()
	waitFor(s.T, id+" to be "+what, func() (bool, error) {
		entry, err := s.receiver.find(s.Context(), id)
		return entry != nil && holds(entry), err
	})
}

func (s scenario) inboxHas(u user, text string) (bool, error) {
	texts, err := u.Inbox(s.Context())
	return slices.ContainsFunc(texts, func(got string) bool { return strings.Contains(got, text) }), err
}

func (s scenario) waitForInbox(u user, text string) {
	s.Helper()
	waitFor(s.T, u.Handle+" to get "+text, func() (bool, error) { return s.inboxHas(u, text) })
}

// expectNotShown checks that the receiver does not show some items. It first lets an honest post
// through, so that the receiver has had time to process the earlier deliveries.
func (s scenario) expectNotShown(ids ...string) {
	s.Helper()
	s.publish(s.writer, "honest "+uniqueWord("w"))
	for _, id := range ids {
		shown, err := s.receiver.shows(s.Context(), id)
		s.must(err)
		if shown {
			s.Errorf("the receiver shows %s", id)
		}
	}
}
