package lessons

import (
	"context"
	"errors"
	"time"

	"fedigate/inspect"
	"fedigate/internal/match/spam"
)

const (
	// sampledWait is the longest that a sampled lesson waits to become part of the model.
	sampledWait = 10 * time.Minute
	// maxRenditions bounds the renditions of one item that are scored.
	maxRenditions = 4
)

var (
	errNoText           = errors.New("the item has no words and no links")
	errUnfamiliarScript = errors.New("too few honest lessons are in the item's script")
)

// trained is the result of training on one version of the lessons.
type trained struct {
	version int
	// model is nil if the lessons were too few. tooFew then says how far learning is.
	model  *spam.Model
	tooFew error
}

// Train brings the model up to date with the lessons. Scores come from the old model meanwhile.
func (b *Book) Train(ctx context.Context) error {
	b.training.Lock()
	defer b.training.Unlock()
	all, version, err := b.snapshot(ctx)
	if err != nil {
		return err
	}
	current := b.trained.Load()
	if current != nil && current.version == version {
		return nil
	}

	lessons := make([]spam.Lesson, 0, len(all))
	for _, l := range all.oldestFirst() {
		lessons = append(lessons, spam.Lesson{Spam: l.Label == Spam, Features: l.Features})
	}
	b.trained.Store(&trained{version: version, model: spam.Train(lessons), tooFew: errors.New(all.status().String())})
	return nil
}

// AwaitChange returns when it is time to call Train, or when ctx ends.
func (b *Book) AwaitChange(ctx context.Context) {
	select {
	case <-b.changed:
	case <-time.After(sampledWait):
	case <-ctx.Done():
	}
}

// model returns the current model, or an error that says why there is none. A running gate
// has called Train before its first delivery, so only a command such as explain trains here.
func (b *Book) model(ctx context.Context) (*spam.Model, error) {
	if b.trained.Load() == nil {
		if err := b.Train(ctx); err != nil {
			return nil, err
		}
	}
	current := b.trained.Load()
	if current.model == nil {
		return nil, current.tooFew
	}
	return current.model, nil
}

// Score implements gatefacts.SpamModel.
func (b *Book) Score(ctx context.Context, c *inspect.Content) (float64, error) {
	model, err := b.model(ctx)
	if err != nil {
		return 0, err
	}
	_, score, err := worstRendition(model, c)
	return score, err
}

// Reasons implements gatefacts.SpamModel.
func (b *Book) Reasons(ctx context.Context, c *inspect.Content, n int) []spam.Reason {
	model, err := b.model(ctx)
	if err != nil {
		return nil
	}
	item, _, _ := worstRendition(model, c) // without a score the item is empty
	return model.Reasons(item, n)
}

// worstRendition returns the rendition of an item that has the highest score. Servers differ
// in which one they show, so a harmless one must not hide the others.
func worstRendition(model *spam.Model, c *inspect.Content) (worst spam.Item, highest float64, err error) {
	err = errNoText
	renditions := max(1, len(c.Title), len(c.CW), len(c.Body))
	for i := range min(renditions, maxRenditions) {
		item := itemOf(c, i)
		if !hasText(item) {
			continue
		}
		score, isKnown := model.Score(spam.Features(item))
		if isKnown && score >= highest {
			worst, highest, err = item, score, nil
		} else if err != nil {
			err = errUnfamiliarScript
		}
	}
	return worst, highest, err
}
