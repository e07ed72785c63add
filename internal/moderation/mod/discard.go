package mod

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"fedigate/inspect"
	"fedigate/internal/match/action"
	"fedigate/internal/match/block"
	"fedigate/internal/match/campaign"
	"fedigate/internal/moderation/held"
	"fedigate/internal/moderation/recent"
	"fedigate/internal/record/ledger"
)

// The commands that discard held items, and keep more of them from coming.
const (
	DiscardAndBan   Name = "discard-and-ban"
	DiscardAndBlock Name = "discard-and-block"
)

// maxDiscardBlocks bounds the different texts that one command blocks.
const maxDiscardBlocks = 10

// heldPosts returns the items that the Order's target names, and that still wait for review.
// The ID of each result is that of the held item.
func (j *job) heldPosts(ctx context.Context) (posts []recent.Item, err error) {
	ids := strings.Fields(j.Target)
	if len(ids) > maxCleanUp {
		return nil, fmt.Errorf("name at most %d items at a time", maxCleanUp)
	}
	for _, id := range ids {
		item, err := held.Get(ctx, j.Sources.Store, id)
		if err != nil {
			return nil, err
		}
		events, err := held.Events(ctx, j.Sources.Store, item.ID)
		if err != nil {
			return nil, err
		}
		i := slices.IndexFunc(events, func(ev inspect.Event) bool { return ev.ID == item.Item && ev.Author == item.Author })
		if item.State == held.Held && i >= 0 {
			posts = append(posts, recent.Item{ID: item.ID, Time: item.Time, Event: &events[i]})
		}
	}
	if len(posts) == 0 {
		return nil, errors.New("none of them is waiting for review")
	}
	return posts, nil
}

func discardWarning(posts []recent.Item) string {
	return "This will discard " + plural(len(posts), "item") + ", which cannot be undone."
}

// discardPosts discards held items, and puts a sentence about that before the Summary.
func (j *job) discardPosts(ctx context.Context, posts []recent.Item) (err error) {
	command := held.Command{Verb: held.Discard, By: j.By}
	for _, post := range posts {
		command.IDs = append(command.IDs, post.ID)
	}
	j.Items, err = j.Review(ctx, command)
	j.Summary = "Discarded " + plural(len(j.Items), "item") + ". " + j.Summary
	return err
}

func (j *job) discardAndBan(ctx context.Context) error {
	posts, err := j.heldPosts(ctx)
	if err != nil {
		return err
	}

	var entries []*ledger.Entry
	for i, isProven := range j.prove(ctx, posts) {
		if isProven {
			entry := &ledger.Entry{Request: j.cleanUpRequest(action.Ban), Subject: subjectOfItem(posts[i])}
			entry.Stopped = true
			entries = append(entries, entry)
		}
	}
	var notes []string
	if unproven := len(posts) - len(entries); unproven > 0 {
		notes = append(notes, unprovenNote(unproven))
	}

	err = j.runCleanUp(ctx, "discard and ban", entries, posts, notes)
	question, isAsking := errors.AsType[*ledger.Question](err)
	switch {
	case isAsking:
		question.Text = discardWarning(posts) + " " + question.Text
		return question
	case err != nil:
		return err
	case !j.Confirmed:
		return &ledger.Question{Text: discardWarning(posts) + " " + j.Summary + " Go ahead?"}
	}
	return j.discardPosts(ctx, posts)
}

// discardAndBlock makes one block for each different text. If one of them cannot be blocked, it does nothing.
func (j *job) discardAndBlock(ctx context.Context) error {
	posts, err := j.heldPosts(ctx)
	if err != nil {
		return err
	}
	texts := make([]string, len(posts))
	for i, post := range posts {
		texts[i] = post.Text()
		if texts[i] == "" { // pictures differ, though their posts have the same empty text
			texts[i] = strings.Join(post.Pictures(), "")
		}
	}
	groups := campaign.Groups(texts)
	if len(groups) > maxDiscardBlocks {
		return fmt.Errorf("they have %d different texts; block at most %d at a time", len(groups), maxDiscardBlocks)
	}

	var previews []string
	for _, group := range groups {
		id := posts[group[0]].ID
		report, err := j.previewBlock(ctx, block.Like, id)
		if err != nil {
			return fmt.Errorf("nothing was done, because %s cannot be blocked: %w", id, err)
		}
		previews = append(previews, describePreview(report))
	}
	if !j.Confirmed {
		return &ledger.Question{Text: sentences(discardWarning(posts), previews) + " Go ahead?"}
	}

	for _, group := range groups {
		blocked, err := j.addBlock(ctx, block.Like, posts[group[0]].ID)
		if err != nil {
			return err
		}
		j.Summary = strings.TrimSpace(j.Summary + " " + blocked)
	}
	return j.discardPosts(ctx, posts)
}
