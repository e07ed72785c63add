package lessons

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"testing"
	"time"

	"fedigate/inspect"
	"fedigate/internal/base/domain"
	"fedigate/internal/match/spam"
	"fedigate/internal/store"
	"fedigate/internal/store/replica"
	"fedigate/internal/testing/testkit"
)

const ann = "https://a.example/users/ann"

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func newBook(t *testing.T) (*Book, *testkit.Clock) {
	clock := testkit.NewClock()
	return New(testkit.Store(t, clock.Now), clock.Now), clock
}

// signedPost returns a public post that its author signed.
func signedPost(author, text string) *inspect.Event {
	host := domain.Of(author)
	return &inspect.Event{
		Kind: inspect.KindPost, ID: author + "/" + digest(text), Author: author, Host: host, Proof: inspect.ProvenAuthor,
		Carrier: inspect.Carrier{ID: author, Host: host, Verified: true},
		Content: inspect.Content{Body: []string{text}, Visibility: inspect.Public},
	}
}

func carriedBy(carrier string, ev *inspect.Event) *inspect.Event {
	ev.Proof, ev.Carrier = inspect.Unproven, inspect.Carrier{ID: carrier, Host: domain.Of(carrier), Verified: true}
	return ev
}

// examples returns n examples, from the posts that post returns.
func examples(n int, post func(i int) *inspect.Event) (all []Example) {
	for i := range n {
		e, _ := FromEvent(post(i), "")
		all = append(all, e)
	}
	return all
}

// texts returns n examples without a sender, each with its number in the format.
func texts(n int, format string) (all []Example) {
	for i := range n {
		all = append(all, Example{Item: spam.Item{Text: fmt.Sprintf(format, i)}})
	}
	return all
}

func teachEnough(t *testing.T, b *Book) {
	must(b.Teach(t.Context(), Spam, texts(spam.MinSpamLessons, "casino bonus number %d")))
	must(b.Teach(t.Context(), Honest, texts(spam.MinHonestLessons, "a walk by the river on day %d")))
	must(0, b.Train(t.Context()))
}

// expectCounts checks the lessons in memory, and those that a restart would find.
func expectCounts(t *testing.T, b *Book, spam, honest int) {
	t.Helper()
	for _, book := range []*Book{b, New(b.store, b.now)} {
		got := must(book.Status(t.Context()))
		if got.Spam != spam || got.Honest != honest {
			t.Errorf("%d spam and %d honest lessons, want %d and %d", got.Spam, got.Honest, spam, honest)
		}
	}
}

func body(renditions ...string) *inspect.Content { return &inspect.Content{Body: renditions} }

func TestTheScoreIsUnknownUntilThereAreEnoughLessons(t *testing.T) {
	b, _ := newBook(t)
	must(b.Teach(t.Context(), Spam, texts(3, "casino bonus number %d")))
	_, err := b.Score(t.Context(), body("casino bonus"))
	if fmt.Sprint(err) != "still learning: it has 3 spam and 0 honest lessons, and needs 25 and 100" {
		t.Errorf("got %v", err)
	}

	teachEnough(t, b)
	score := must(b.Score(t.Context(), body("casino bonus number 77")))
	afterRestart := must(New(b.store, b.now).Score(t.Context(), body("casino bonus number 77")))
	if score < 0.9 || afterRestart != score {
		t.Errorf("spam scores %v, and %v after a restart", score, afterRestart)
	}
	if score := must(b.Score(t.Context(), body("a walk by the river"))); score > 0.1 {
		t.Errorf("honest text scores %v", score)
	}
	if got := must(b.Score(t.Context(), body("a walk by the river", "casino bonus number 77"))); got != score {
		t.Errorf("spam in a second rendition scores %v", got)
	}
	for text, want := range map[string]error{"@ann": errNoText, "今日は川沿いを散歩しました": errUnfamiliarScript} {
		if _, err := b.Score(t.Context(), body(text)); !errors.Is(err, want) {
			t.Errorf("%q: %v", text, err)
		}
	}
}

func TestTheStoreHasNoTextAndNoNames(t *testing.T) {
	b, _ := newBook(t)
	example, _ := FromEvent(carriedBy("https://forum.example/c/news", signedPost(ann, "casino")), "block phrase casino")
	must(b.Teach(t.Context(), Spam, []Example{example}))
	expectCounts(t, b, 1, 0)
	must(0, b.store.Scan(t.Context(), store.Range{Bucket: store.Lessons}, func(key string, value []byte) bool {
		if strings.Contains(key, "casino") || bytes.Contains(value, []byte("casino")) || bytes.Contains(value, []byte(".example")) {
			t.Errorf("stored %s: %s", key, value)
		}
		return true
	}))
}

func TestAnItemIsOneLessonAndTheNewerLabelWins(t *testing.T) {
	b, _ := newBook(t)
	wave := examples(50, func(i int) *inspect.Event {
		return signedPost(fmt.Sprint(ann, i), fmt.Sprintf("@user%d cheap followers", i))
	})
	must(b.Teach(t.Context(), Spam, wave))
	expectCounts(t, b, 1, 0)
	must(b.Teach(t.Context(), Honest, wave[:1]))
	expectCounts(t, b, 0, 1)

	edited := wave[0]
	edited.Item.Text = "another text under the same id"
	forged, _ := FromEvent(carriedBy("https://evil.example/relay", signedPost(ann+"0", "a forgery")), "")
	forged.ID = edited.ID
	must(b.Teach(t.Context(), Spam, []Example{forged}))
	expectCounts(t, b, 1, 1)
	must(b.Teach(t.Context(), Spam, []Example{edited}))
	expectCounts(t, b, 2, 0)
}

func TestBothFormsOfAnAccentAreOneLesson(t *testing.T) {
	b, _ := newBook(t)
	must(b.Teach(t.Context(), Spam, append(texts(1, "caf\u00e9 %d"), texts(1, "cafe\u0301 %d")...)))
	expectCounts(t, b, 1, 0)
}

func TestOneSenderHasABoundedShare(t *testing.T) {
	for name, tc := range map[string]struct {
		post func(i int) *inspect.Event
		want int
	}{
		"one author": {func(i int) *inspect.Event { return signedPost(ann, fmt.Sprint("text ", i)) }, 5},
		"one site, with subdomains": {func(i int) *inspect.Event {
			return signedPost(fmt.Sprintf("https://s%d.evil.example/u", i), fmt.Sprint("text ", i))
		}, 250},
		"one carrier that invents authors": {func(i int) *inspect.Event {
			return carriedBy("https://evil.example/relay", signedPost(fmt.Sprintf("https://s%d.example/u", i), fmt.Sprint("text ", i)))
		}, 50},
		"all who are not verified": {func(i int) *inspect.Event {
			ev := signedPost(fmt.Sprintf("https://s%d.example/u", i), fmt.Sprint("text ", i))
			ev.Proof, ev.Carrier.Verified = inspect.Unproven, false
			return ev
		}, 50},
	} {
		t.Run(name, func(t *testing.T) {
			b, _ := newBook(t)
			all := examples(300, tc.post)
			must(b.Teach(t.Context(), Spam, all[:299]))
			must(b.Teach(t.Context(), Spam, all[299:]))
			expectCounts(t, b, tc.want, 0)
			if must(b.Forget(t.Context(), "", all[300-tc.want:])) != tc.want {
				t.Error("the lessons that were kept are not the newest")
			}
		})
	}
}

func TestAForgerDoesNotUseUpAnAuthorsShare(t *testing.T) {
	b, _ := newBook(t)
	own := examples(5, func(i int) *inspect.Event { return signedPost(ann, fmt.Sprint("her own ", i)) })
	must(b.Teach(t.Context(), Honest, own))
	must(b.Teach(t.Context(), Honest, examples(20, func(i int) *inspect.Event {
		return carriedBy("https://evil.example/relay", signedPost(ann, fmt.Sprint("forged ", i)))
	})))
	expectCounts(t, b, 0, 10)
	if n := must(b.Forget(t.Context(), "", own)); n != 5 {
		t.Errorf("%d of her own lessons were left", n)
	}
}

func TestTheOldestLessonsOfALabelGo(t *testing.T) {
	b, _ := newBook(t)
	must(b.Teach(t.Context(), Honest, texts(3, "honest %d")))
	all := texts(MaxPerLabel+10, "spam %d")
	must(b.Teach(t.Context(), Spam, all[:20]))
	must(b.Teach(t.Context(), Spam, all[20:]))
	expectCounts(t, b, MaxPerLabel, 3)
	if n := must(b.Forget(t.Context(), "", all[:10])); n != 0 {
		t.Errorf("%d of the oldest were kept", n)
	}
}

func TestForgettingGivesTheFormerModelBack(t *testing.T) {
	b, _ := newBook(t)
	teachEnough(t, b)
	score := func() float64 {
		must(0, b.Train(t.Context()))
		return must(b.Score(t.Context(), body("tomatoes for sale")))
	}
	before := score()

	example, _ := FromEvent(signedPost(ann, "tomatoes for sale"), "decision")
	for _, name := range []string{example.ID, example.Origin} {
		must(b.Teach(t.Context(), Spam, []Example{example}))
		taught := score()
		forgotten := must(b.Forget(t.Context(), name, nil))
		if taught <= before || forgotten != 1 || score() != before {
			t.Errorf("by %s: %v, then %v, and %v after forgetting %d", name, before, taught, score(), forgotten)
		}
	}
	must(b.ForgetAll(t.Context()))
	expectCounts(t, b, 0, 0)
}

func TestGatesOnRedisHaveTheSameModel(t *testing.T) {
	server := testkit.StartRedis(t)
	open := func() *Book {
		redis := replica.Dial(replica.Address{Socket: server.Socket}, "test", time.Now)
		shared := must(replica.Open(t.Context(), redis, must(store.Memory(time.Now)), slog.New(slog.DiscardHandler)))
		t.Cleanup(func() { shared.Close() })
		b := New(shared, time.Now)
		must(0, b.Train(t.Context()))
		return b
	}
	first, running := open(), open()
	teachEnough(t, first)

	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	for ctx.Err() == nil && running.trained.Load().model == nil {
		running.AwaitChange(ctx)
		must(0, running.Train(ctx))
	}
	want := must(first.Score(ctx, body("a casino by the river")))
	for _, b := range []*Book{running, open()} {
		if got, err := b.Score(ctx, body("a casino by the river")); got != want {
			t.Errorf("got %v, %v, want %v", got, err, want)
		}
	}
}

func FuzzStoredLesson(f *testing.F) {
	f.Add(must(json.Marshal(lesson{Label: Spam, Features: spam.Features(spam.Item{Text: "casino bonus"})})))
	f.Add([]byte(`{"features":"/w=="}`))
	f.Fuzz(func(t *testing.T, raw []byte) {
		var first, second lesson
		if json.Unmarshal(raw, &first) != nil {
			return
		}
		must(0, json.Unmarshal(must(json.Marshal(first.Features)), &second.Features))
		if !slices.Equal(first.Features, second.Features) || len(first.Features) > spam.MaxFeatures {
			t.Errorf("%v became %v", first.Features, second.Features)
		}
	})
}
