package held

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"fedigate/internal/base/identity"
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
	// Filter, if not nil, adds all that it selects.
	Filter *Filter `json:"filter,omitempty"`
	// Trust makes a Release exempt the authors from the rules that hold.
	Trust bool `json:"trust,omitempty"`
	// Seen, if not nil, is the Tally's Serial from before the Items were read. A Release
	// refuses those that have changed since.
	Seen *int `json:"-"`
	// Skimmed is set when only the latest version of each was shown. A Release then refuses
	// those that were edited, as it does with a Filter.
	Skimmed bool `json:"-"`
	// Unasked is set when no person gave it. It then passes over what an earlier
	// release may have delivered.
	Unasked bool `json:"-"`
	// By names the moderator, and must not be empty.
	By string `json:"by"`
}

// Apply carries out a Command, and returns the ids of the Items that it changed, oldest
// first. A release goes on in the background: see Await. If some cannot be changed, as
// when another moderator was quicker, the rest are, and the error has a line for each.
func (q *Queue) Apply(ctx context.Context, c Command) (changed []string, err error) {
	var refused []error
	var distrusted []identity.Selector
	if c.Verb == Distrust { // before the lock, as it may ask other servers
		for _, name := range c.IDs {
			distrusted = append(distrusted, q.src.Identities.Select(ctx, name))
		}
	} else if c.Filter != nil {
		c.Filter = new(c.Filter.Resolve(ctx, q.src.Identities))
	}
	err = q.update(ctx, func(tx *Txn) {
		if c.Verb == Distrust {
			changed, refused = tx.distrust(distrusted)
			return
		}
		var entries []*entry
		entries, refused = tx.named(c)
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
	return changed, errors.Join(refused...)
}

// named returns the waiting Items that a Command is about, each after those that it awaits.
func (tx *Txn) named(c Command) (entries []*entry, refused []error) {
	ids := c.IDs
	if c.Filter != nil {
		ids = append(slices.Clip(ids), tx.selected(*c.Filter)...)
	}
	for i, id := range ids {
		e, named := tx.get(id), i < len(c.IDs)
		switch {
		case e == nil:
			refused = append(refused, unknownError(id))
		case e.State == Held && (!c.Unasked || !e.Doubt):
			entries = append(entries, e)
		case named && !c.Unasked:
			refused = append(refused, fmt.Errorf("%s is %s already%s", e.ID, e.State, byWhom(e.By)))
		}
	}
	slices.SortFunc(entries, func(a, b *entry) int { return strings.Compare(a.ID, b.ID) })
	return slices.Compact(entries), refused
}

func byWhom(name string) string {
	if name == "" {
		return ""
	}
	return ", by " + name
}

func (tx *Txn) selected(f Filter) (ids []string) {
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
		if e.State == Held { // or else it went with the one that it awaits
			e.By = c.By
			tx.settle(e, Discarded, "")
		}
	case Release:
		if parent := tx.blocker(e); parent != nil {
			return fmt.Errorf("%s would bring in %s, which is %s: release that first", e.ID, parent.ID, parent.State)
		}
		if c.Seen != nil && e.Serial > *c.Seen {
			return fmt.Errorf("%s has changed since it was shown: read it again", e.ID)
		}
		if e.Edits > 0 && (c.Skimmed || c.Filter != nil) {
			return fmt.Errorf("%s has been edited: read each version, and release it by itself", e.ID)
		}
		tx.start(e, c.By, !c.Unasked)
		if c.Trust && e.Author != "" {
			put(tx, trustPrefix+e.Author, Trust{Author: e.Author, Label: e.Label, By: c.By, Time: tx.now}, time.Time{})
		}
	default:
		return fmt.Errorf("unknown command %.40q", c.Verb)
	}
	return nil
}
