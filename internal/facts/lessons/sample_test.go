package lessons

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"time"

	"fedigate/inspect"
	"fedigate/internal/base/span"
	"fedigate/internal/facts/contacts"
	"fedigate/internal/testing/testkit"
)

// origin confirms every post but the one that says "forged".
type origin struct{}

func (origin) Confirm(_ context.Context, ev *inspect.Event) error {
	if ev.Content.Body[0] == "forged" {
		return errors.New("no such post")
	}
	return nil
}

type samplerRig struct {
	*Sampler
	t     *testing.T
	clock *testkit.Clock
}

// newSampler returns a Sampler that has known some authors for a week.
func newSampler(t *testing.T, known ...string) samplerRig {
	b, clock := newBook(t)
	s := &Sampler{Book: b, Contacts: must(contacts.Open(t.Context(), b.store, clock.Now)), Origin: origin{}}
	for _, author := range known {
		must(0, s.Contacts.Record(t.Context(), author))
	}
	clock.Advance(7 * span.Day)
	return samplerRig{s, t, clock}
}

// offer does what the gate does with a clean post, after the longest pause.
func (r samplerRig) offer(ev *inspect.Event) {
	r.clock.Advance(pauseAfterLesson)
	if r.Wants(ev) {
		must(0, r.Consider(r.t.Context(), ev))
	}
}

func TestWhatIsSampled(t *testing.T) {
	const group = "https://forum.example/c/news"
	for name, tc := range map[string]struct {
		change func(*inspect.Event)
		want   int
	}{
		"a public post":           {func(*inspect.Event) {}, 1},
		"one that a group brings": {func(ev *inspect.Event) { carriedBy(group, ev) }, 1},
		"a forgery":               {func(ev *inspect.Event) { carriedBy(group, ev).Content.Body = []string{"forged"} }, 0},
		"a new author":            {func(ev *inspect.Event) { ev.Author += "2" }, 0},
		"not verified":            {func(ev *inspect.Event) { ev.Carrier.Verified = false }, 0},
		"for followers":           {func(ev *inspect.Event) { ev.Content.Visibility = inspect.Private }, 0},
		"a profile":               {func(ev *inspect.Event) { ev.Kind = inspect.KindProfile }, 0},
		"no words":                {func(ev *inspect.Event) { ev.Content.Body = []string{"@bob"} }, 0},
	} {
		t.Run(name, func(t *testing.T) {
			r, ev := newSampler(t, ann), signedPost(ann, "good morning")
			tc.change(ev)
			r.offer(ev)
			expectCounts(t, r.Book, 0, tc.want)
		})
	}
}

func TestAnAuthorWhomOnlyAGroupBringsBecomesKnown(t *testing.T) {
	r := newSampler(t)
	for _, step := range []struct {
		wait time.Duration
		want int
	}{{0, 0}, {6 * span.Day, 0}, {span.Day, 1}} {
		r.clock.Advance(step.wait)
		r.offer(carriedBy("https://forum.example/c/news", signedPost(ann, "good morning")))
		expectCounts(t, r.Book, 0, step.want)
	}
}

func TestTheSamplerLooksOnceASecond(t *testing.T) {
	r, ev := newSampler(t), signedPost(ann, "good morning")
	first, second := r.Wants(ev), r.Wants(ev)
	r.clock.Advance(time.Second)
	if third := r.Wants(ev); !first || second || !third {
		t.Errorf("got %v, %v, %v", first, second, third)
	}
}

func TestOneSiteHasABoundedShareOfTheSample(t *testing.T) {
	var authors []string
	for i := range 110 {
		authors = append(authors, fmt.Sprint(ann, i))
	}
	r := newSampler(t, authors...)
	for i := range 8 {
		r.offer(signedPost(authors[0], fmt.Sprint("again ", i)))
	}
	expectCounts(t, r.Book, 0, 5)
	for _, author := range authors {
		r.offer(signedPost(author, "hello from "+author))
	}
	expectCounts(t, r.Book, 0, 100)

	r.clock.Advance(7 * span.Day)
	fresh := signedPost(authors[109], "a week later")
	r.offer(fresh)
	expectCounts(t, r.Book, 0, 100)
	if must(r.Book.Forget(t.Context(), fresh.ID, nil)) != 1 {
		t.Error("a full share is never renewed")
	}
}

func TestTheSampleYieldsToModerators(t *testing.T) {
	const bob = "https://b.example/users/bob"
	r := newSampler(t, ann, bob)
	must(r.Book.Teach(t.Context(), Honest, texts(MaxPerLabel, "taught %d")))
	r.offer(signedPost(ann, "good morning"))
	expectCounts(t, r.Book, 0, MaxPerLabel+1)

	// Once ann has sent spam, nothing of hers counts as honest unless a moderator says so.
	must(r.Book.Teach(t.Context(), Spam, examples(1, func(int) *inspect.Event { return signedPost(ann, "casino") })))
	r.offer(signedPost(ann, "good evening"))
	r.offer(signedPost(bob, "casino"))
	expectCounts(t, r.Book, 1, MaxPerLabel)
}
