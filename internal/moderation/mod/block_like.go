package mod

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"fedigate/inspect"
	"fedigate/internal/base/clip"
	"fedigate/internal/match/block"
	"fedigate/internal/moderation/held"
	"fedigate/internal/moderation/recent"
	"fedigate/internal/moderation/replay"
	"fedigate/internal/record/journal"
	"fedigate/internal/store"
)

// maxLikePictures bounds the downloads for one "block like".
const maxLikePictures = 8

// newLikeBlock returns a block of whatever resembles the items that the Order's target names.
//
// It goes by their words. Only if those say too little does it go by their pictures, because
// spam often carries a picture that honest people post too.
func (j *job) newLikeBlock(ctx context.Context) (*block.Block, error) {
	id := strings.ToLower(j.Target)
	events, err := j.findOriginals(ctx, id)
	if err != nil {
		return nil, err
	}

	b := &block.Block{Kind: block.Like, Value: id}
	var pictures []string
	for _, ev := range events {
		if b.Label == "" && replay.IsPublic(ev) {
			b.Label = clip.Start(recent.Item{Event: ev}.Text(), 120)
		}
		if !b.AddText(&ev.Content) {
			pictures = append(pictures, recent.Item{Event: ev}.Pictures()...)
		}
	}
	if len(b.Sketches) == 0 {
		pictures = pictures[:min(len(pictures), maxLikePictures)]
		prints := j.fetchPictures(ctx, pictures)
		for _, url := range pictures {
			if prints[url] != nil {
				b.AddPicture(prints[url])
			}
		}
	}
	if len(b.Sketches)+len(b.Pictures) == 0 {
		return nil, errors.New("it has too few words to be told from honest posts, and no picture that could be " +
			"downloaded: block its link, a phrase or its account instead")
	}
	return b, nil
}

// findOriginals returns the posts behind the id of a wave, a recent post, a held item or a decision.
func (j *job) findOriginals(ctx context.Context, id string) (events []*inspect.Event, err error) {
	var items []recent.Item
	switch {
	case recent.IsWaveID(id):
		var wave recent.Wave
		wave, err = j.sample().Wave(ctx, id)
		items = wave.Typical()
	case recent.IsID(id):
		items, err = j.sample().Find(ctx, id)
	case journal.IsID(id):
		return j.findDecidedOriginals(ctx, id)
	default:
		err = fmt.Errorf("%.40q is not the id of a recent post, a wave, a held item or a decision", id)
	}
	for _, it := range items {
		events = append(events, it.Event)
	}
	return events, err
}

// findDecidedOriginals prefers the review queue, which has the whole item. The log has only its start.
func (j *job) findDecidedOriginals(ctx context.Context, id string) (events []*inspect.Event, err error) {
	kept, err := held.Events(ctx, j.Sources.Store, id)
	if err != nil && !errors.Is(err, store.ErrNotFound) {
		return nil, err
	}
	decision, err := store.GetJSON[journal.Record](ctx, j.Sources.Store, store.Decisions, id)
	if err != nil && !errors.Is(err, store.ErrNotFound) {
		return nil, err
	}

	// A delivery can also hold an honest post that the spam quotes.
	postKinds := []inspect.Kind{inspect.KindPost, inspect.KindComment, inspect.KindMessage}
	for i := range kept {
		ev := &kept[i]
		isSubject := ev.ID == decision.Item || decision.Item == "" && !ev.Referenced
		if isSubject && slices.Contains(postKinds, ev.Kind) {
			events = append(events, ev)
		}
	}
	switch {
	case len(events) > 0:
		return events, nil
	case decision.Time.IsZero():
		return nil, fmt.Errorf("no held item or decision has the id %q", id)
	case decision.Text == "":
		return nil, fmt.Errorf("the log has no text for decision %s", id)
	}
	content := inspect.Content{Body: []string{decision.Text}, Visibility: decision.Visibility}
	return []*inspect.Event{{Kind: decision.Kind, Content: content}}, nil
}
