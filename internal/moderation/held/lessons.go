package held

import (
	"context"
	"slices"

	"fedigate/inspect"
	"fedigate/internal/facts/lessons"
	"fedigate/internal/store"
)

// maxLessonsAtOnce bounds the Items that one Command reads for spam_score, while it holds the lock.
const maxLessonsAtOnce = 500

// examplesIn returns what a Command teaches about its Items, by their ids. Call it before the
// Items are closed, which deletes their content.
//
// Only a moderator's own choice teaches anything. An Item that no rule held only waited for
// another, so discarding it does not say that it is spam.
func (tx *Txn) examplesIn(c Command, entries []*entry) map[string]lessons.Example {
	if c.Unasked || tx.src.Lessons == nil {
		return nil
	}
	examples := map[string]lessons.Example{}
	for _, e := range entries[max(0, len(entries)-maxLessonsAtOnce):] {
		if len(e.Rules) == 0 || !isPost(e.Kind) {
			continue
		}
		if example, ok, _ := ExampleOf(tx.ctx, tx.src.Store, &e.Item); ok { // a damaged Item can still be discarded
			examples[e.ID] = example
		}
	}
	return examples
}

// ExampleOf returns the latest version of an Item, for spam_score to learn from. It is false
// if the Item has no text, or its content is gone.
func ExampleOf(ctx context.Context, s store.Reader, it *Item) (lessons.Example, bool, error) {
	events, err := Events(ctx, s, it.ID)
	if isPost(it.Kind) { // other posts may have come in the same delivery
		events = slices.DeleteFunc(events, func(ev inspect.Event) bool { return ev.ID != it.Item || ev.Author != it.Author })
	}
	example, ok := lessons.FromEvents(events, it.ID)
	return example, ok, err
}

// teach stores the lessons of the Items that a Command has changed. The Command stands even if that fails.
func (q *Queue) teach(ctx context.Context, verb Verb, changed []string, examples map[string]lessons.Example) {
	var taught []lessons.Example
	for _, id := range changed {
		if example, ok := examples[id]; ok {
			taught = append(taught, example)
		}
	}
	if len(taught) == 0 {
		return
	}

	label := lessons.Honest
	if verb == Discard {
		label = lessons.Spam
	}
	if _, err := q.src.Lessons.Teach(context.WithoutCancel(ctx), label, taught); err != nil {
		q.src.Log.Error("cannot learn from a review", "error", err)
	}
}
