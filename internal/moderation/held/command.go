package held

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"fedigate/internal/base/identity"
	"fedigate/internal/facts/lessons"
)

// Verb is what a moderator asks for.
type Verb string

// The verbs of a Command.
const (
	Release  Verb = "release"
	Discard  Verb = "discard"
	Distrust Verb = "distrust" // of the authors that are named in place of ids
)

// Command is a moderator's request about the queue.
type Command struct {
	Verb Verb     `json:"verb"`
	IDs  []string `json:"ids,omitempty"`
	// Filter, if not nil, adds the Items that it selects to IDs.
	Filter *Filter `json:"filter,omitempty"`
	// Trust makes a Release exempt the authors from the rules that hold.
	Trust bool `json:"trust,omitempty"`
	// Seen, if not nil, is the queue's Serial from before the Items were shown to the moderator. A Release refuses
	// the Items that have changed since.
	Seen *int `json:"-"`
	// Skimmed is set when the moderator saw only the latest version of each Item. A Release then refuses the Items
	// that were edited, as it also does with a Filter.
	Skimmed bool `json:"-"`
	// Unasked is set when the gate gives the Command by itself. It then skips the Items that an earlier release
	// may have delivered.
	Unasked bool `json:"-"`
	// By names the moderator, and must not be empty.
	By string `json:"by"`
}

// Apply carries out a Command, and returns the ids of the Items that it changed, oldest first.
// A release goes on in the background: see Await. Some Items may be refused, as when another moderator
// was quicker. The others are still changed, and the error has one line for each refusal.
func (q *Queue) Apply(ctx context.Context, c Command) (changed []string, err error) {
	// Names are looked up before the lock is taken, because that may ask other servers.
	var distrusted []identity.Selector
	if c.Verb == Distrust {
		for _, name := range c.IDs {
			distrusted = append(distrusted, q.src.Identities.Select(ctx, name))
		}
	} else if c.Filter != nil {
		c.Filter = new(c.Filter.Resolve(ctx, q.src.Identities))
	}

	var refused []error
	var examples map[string]lessons.Example
	err = q.update(ctx, func(tx *Txn) {
		if c.Verb == Distrust {
			changed, refused = tx.distrust(distrusted)
			return
		}
		var entries []*entry
		entries, refused = tx.selectEntries(c)
		examples = tx.examplesIn(c, entries)
		for _, e := range entries {
			if err := tx.apply(c, e); err != nil {
				refused = append(refused, err)
			} else {
				changed = append(changed, e.ID)
			}
		}
	})
	if err != nil {
		return nil, err
	}
	q.outbox.Resume()
	q.teach(ctx, c.Verb, changed, examples)
	return changed, errors.Join(refused...)
}

// selectEntries returns the waiting Items that a Command is about. They are sorted by id, which is by
// age, so that each comes after the Items that it awaits.
func (tx *Txn) selectEntries(c Command) (entries []*entry, refused []error) {
	ids := c.IDs
	if c.Filter != nil {
		ids = slices.Concat(ids, tx.matchingIDs(*c.Filter))
	}
	for i, id := range ids {
		e := tx.get(id)
		isNamedByModerator := i < len(c.IDs) && !c.Unasked
		switch {
		case e == nil:
			refused = append(refused, unknownError(id))
		case c.Unasked && e.MayHaveArrived: // only a person may risk sending it twice
		case e.State == Held:
			entries = append(entries, e)
		case isNamedByModerator:
			refused = append(refused, fmt.Errorf("%s is %s already%s", e.ID, e.State, byWhom(e.By)))
		}
	}
	slices.SortFunc(entries, func(a, b *entry) int { return strings.Compare(a.ID, b.ID) })
	return slices.Compact(entries), refused
}

// byWhom returns the end of a sentence that names a moderator, or "".
func byWhom(name string) string {
	if name == "" {
		return ""
	}
	return ", by " + name
}

func (tx *Txn) matchingIDs(f Filter) (ids []string) {
	items, _, err := List(tx.ctx, tx.src.Store, Query{Filter: f})
	tx.Fail(err)
	for _, it := range items {
		ids = append(ids, it.ID)
	}
	return ids
}

func (tx *Txn) apply(c Command, e *entry) error {
	switch c.Verb {
	case Discard:
		if e.State == Held { // it may just have been discarded with an Item that it awaits
			e.By = c.By
			tx.close(e, Discarded, "")
		}
	case Release:
		if parent := tx.blockingParent(e); parent != nil {
			return fmt.Errorf("%s would bring in %s, which is %s: release that first", e.ID, parent.ID, parent.State)
		}
		if c.Seen != nil && e.Serial > *c.Seen {
			return fmt.Errorf("%s has changed since it was shown: read it again", e.ID)
		}
		if e.Edits > 0 && (c.Skimmed || c.Filter != nil) {
			return fmt.Errorf("%s has been edited: read each version, and release it by itself", e.ID)
		}
		tx.startRelease(e, c.By, !c.Unasked)
		if c.Trust && e.Author != "" {
			put(tx, trustPrefix+e.Author, Trust{Author: e.Author, Label: e.Label, By: c.By, Time: tx.now}, time.Time{})
		}
	default:
		return fmt.Errorf("unknown command %.40q", c.Verb)
	}
	return nil
}
