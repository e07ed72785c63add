// Package lessons keeps what the field spam_score has learnt, and the model that is trained on it.
//
// An Example (example.go) is an item with its text. Book.Teach turns it into a lesson (lesson.go),
// which has only hashes, and stores that. A Sampler (sample.go) adds honest posts by itself.
// Each gate has all lessons in memory, and trains its own model from them (model.go).
package lessons

import (
	"context"
	"encoding/json"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"fedigate/internal/match/spam"
	"fedigate/internal/store"
)

// Book holds the lessons of one store. It is safe for concurrent use.
type Book struct {
	store store.Store
	now   func() time.Time
	// writing makes each change atomic with the look at the lessons that led to it.
	writing store.Mutex

	loading  sync.Mutex
	isLoaded bool

	// mu guards lessons and version, which rises with each change.
	mu      sync.Mutex
	lessons lessonSet
	version int

	training sync.Mutex
	// trained is nil until the first call of Train.
	trained atomic.Pointer[trained]
	// changed gets a value when the model should be trained again soon.
	changed chan struct{}
}

// New returns the Book in s. It reads the store on first use, because most commands need no lessons.
func New(s store.Store, now func() time.Time) *Book {
	return &Book{store: s, now: now, writing: store.Mutex{Name: "lessons"}, lessons: lessonSet{}, changed: make(chan struct{}, 1)}
}

// snapshot returns a copy of the set of lessons, and its version.
func (b *Book) snapshot(ctx context.Context) (lessonSet, int, error) {
	if err := b.load(ctx); err != nil {
		return nil, 0, err
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	return maps.Clone(b.lessons), b.version, nil
}

func (b *Book) load(ctx context.Context) error {
	b.loading.Lock()
	defer b.loading.Unlock()
	if b.isLoaded {
		return nil
	}
	err := store.Follow(ctx, b.store, store.Range{Bucket: store.Lessons}, b.follow)
	b.isLoaded = err == nil
	return err
}

// follow takes over changes from the store. A record that cannot be read counts as absent.
func (b *Book) follow(changes ...store.Change) {
	for _, c := range changes {
		l := &lesson{key: c.Key}
		if json.Unmarshal(c.Value, l) != nil {
			l = nil
		}
		b.set(c.Key, l)
	}
}

// set puts a lesson into memory, or removes it if l is nil.
func (b *Book) set(key string, l *lesson) {
	b.mu.Lock()
	defer b.mu.Unlock()
	old := b.lessons[key]
	// A shared store also reports this gate's own changes.
	if old == l || old != nil && l != nil && old.Time.Equal(l.Time) && old.Label == l.Label {
		return
	}
	b.version++
	if l == nil {
		delete(b.lessons, key)
	} else {
		b.lessons[key] = l
	}

	// One sampled lesson hardly changes a model, so it can wait for the next round.
	isTaught := old != nil && old.Label != Sampled || l != nil && l.Label != Sampled
	current := b.trained.Load()
	if isTaught || current == nil || current.model == nil {
		select {
		case b.changed <- struct{}{}:
		default:
		}
	}
}

// update lets change add to and delete from a copy of the lessons, and stores the difference.
func (b *Book) update(ctx context.Context, change func(lessonSet)) error {
	ctx, unlock, err := b.writing.Lock(ctx, b.store)
	if err != nil {
		return err
	}
	defer unlock()
	before, _, err := b.snapshot(ctx)
	if err != nil {
		return err
	}
	after := maps.Clone(before)
	change(after)

	var tx store.Tx
	tx.MakeDurable()
	for key := range before {
		if after[key] == nil {
			tx.Delete(store.Lessons, key)
			tx.AfterCommit(func() { b.set(key, nil) })
		}
	}
	for key, l := range after {
		if before[key] != l {
			tx.AddJSON(store.Change{Bucket: store.Lessons, Key: key}, l)
			tx.AfterCommit(func() { b.set(key, l) })
		}
	}
	return tx.Commit(ctx, b.store)
}

// Teach stores all of the examples or none, and returns how many lessons they became. That is
// fewer if some are copies, or are beyond a bound. A lesson replaces any earlier one for the same item.
func (b *Book) Teach(ctx context.Context, label Label, examples []Example) (learnt int, err error) {
	err = b.update(ctx, func(all lessonSet) {
		start := all.nextTime(b.now().UTC())
		items := map[string]spam.Item{}
		for i := range examples {
			l := newLesson(&examples[i], label, start.Add(time.Duration(i)))
			all[l.key], items[l.key] = l, examples[i].Item
		}

		for _, l := range all.surplus() {
			delete(all, l.key)
			delete(items, l.key)
		}
		for key, item := range items {
			all[key].Features = spam.Features(item)
		}
		learnt = len(items)
	})
	return learnt, err
}

// Forget deletes the lessons that have the text of one of the examples, and those whose
// item's id or Origin is name. It returns how many those were.
func (b *Book) Forget(ctx context.Context, name string, examples []Example) (forgotten int, err error) {
	keys := map[string]bool{}
	for i := range examples {
		keys[examples[i].key()] = true
	}
	named := digest(name)
	return b.forgetEach(ctx, func(l *lesson) bool {
		return keys[l.key] || name != "" && slices.Contains([]string{l.Item, l.Origin}, named)
	})
}

// ForgetAll deletes every lesson, and returns how many there were.
func (b *Book) ForgetAll(ctx context.Context) (forgotten int, err error) {
	return b.forgetEach(ctx, func(*lesson) bool { return true })
}

func (b *Book) forgetEach(ctx context.Context, matches func(*lesson) bool) (forgotten int, err error) {
	err = b.update(ctx, func(all lessonSet) {
		before := len(all)
		maps.DeleteFunc(all, func(_ string, l *lesson) bool { return matches(l) })
		forgotten = before - len(all)
	})
	return forgotten, err
}
