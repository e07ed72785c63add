package held

import (
	"bytes"
	"context"
	"encoding/gob"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"fedigate/inspect"
	"fedigate/internal/base/identity"
	"fedigate/internal/record/journal"
	"fedigate/internal/store"
)

// The keys in store.Held, and their prefixes.
const (
	openPrefix    = "open/"         // by id
	settledPrefix = "settled/"      // by id
	parcelsPrefix = "parcels/"      // by id
	aliasPrefix   = "alias/"        // by the id of another decision on the same item
	refsPrefix    = store.HeldRefs  // by the digest of an ActivityPub id
	trustPrefix   = store.HeldTrust // by actor
	tallyKey      = store.HeldTally
	sharePrefix   = "share/"               // by its name
	authorPrefix  = store.HeldRefs + "by/" // the ids of open Items, by the digest of their author
)

func under(prefix string) store.Range { return store.Under(store.Held, prefix) }

// unknownError is store.ErrNotFound, in a moderator's words.
type unknownError string

func (id unknownError) Error() string {
	return fmt.Sprintf("no held item has the id %.40q; `fedigate held list` lists them", string(id))
}

func (unknownError) Unwrap() error { return store.ErrNotFound }

func load(ctx context.Context, s store.Reader, id string) (*entry, error) {
	const mostAliases = 3
	name := strings.ToLower(id)
	for range mostAliases {
		for _, prefix := range []string{openPrefix, settledPrefix} {
			if e, err := store.GetJSON[*entry](ctx, s, store.Held, prefix+name); !errors.Is(err, store.ErrNotFound) {
				return e, err
			}
		}
		other, err := s.Get(ctx, store.Held, aliasPrefix+name)
		if errors.Is(err, store.ErrNotFound) {
			break
		}
		if err != nil {
			return nil, err
		}
		name = string(other)
	}
	return nil, unknownError(id)
}

var errDamaged = errors.New("damaged")

// loadParcels returns none for an Item whose content is gone.
func loadParcels(ctx context.Context, s store.Reader, id string) (parcels []parcel, err error) {
	raw, err := s.Get(ctx, store.Held, parcelsPrefix+id)
	if errors.Is(err, store.ErrNotFound) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	if err := gob.NewDecoder(bytes.NewReader(raw)).Decode(&parcels); err != nil {
		return nil, fmt.Errorf("held item %s is %w: %w", id, errDamaged, err)
	}
	return parcels, nil
}

// Get returns the Item that a decision held, also for a while after it has left the
// queue. If there is none, the error wraps store.ErrNotFound.
func Get(ctx context.Context, s store.Reader, id string) (Item, error) {
	e, err := load(ctx, s, id)
	if err != nil {
		return Item{}, err
	}
	return e.Item, nil
}

// Query selects one page.
type Query struct {
	Filter
	// Settled lists what has left the queue in place of what is in it.
	Settled bool
	// Before is the id of the last Item of the page before, if any.
	Before string
	// Wanted, if not nil, narrows the Filter down.
	Wanted func(*Item) bool
	// Limit is zero for all.
	Limit int
}

// List returns Items, newest first, and whether more follow.
func List(ctx context.Context, s store.Reader, q Query) (items []Item, more bool, err error) {
	r := under(openPrefix)
	if q.Settled {
		r = under(settledPrefix)
	}
	r.Reverse = true
	if q.Before != "" {
		r.To = r.From + q.Before
	}
	var broken error
	err = s.Scan(ctx, r, func(key string, value []byte) bool {
		var it Item
		if err := json.Unmarshal(value, &it); err != nil {
			broken = fmt.Errorf("held item %s: %w", key, err)
		} else if q.matches(&it) && (q.Wanted == nil || q.Wanted(&it)) {
			more = q.Limit > 0 && len(items) == q.Limit
			if !more {
				items = append(items, it)
			}
		}
		return !more
	})
	return items, more, errors.Join(err, broken)
}

// Tally is how full the queue is.
type Tally struct {
	Items int `json:"items"`
	Bytes int `json:"bytes"`
	// Serial rises whenever an Item comes or changes; see Command.Seen.
	Serial int `json:"serial,omitempty"`
	// Latest is when an Item last left it.
	Latest time.Time `json:"latest,omitzero"`
}

// Count returns how full the queue is.
func Count(ctx context.Context, s store.Reader) (Tally, error) {
	t, err := store.GetJSON[Tally](ctx, s, store.Held, tallyKey)
	if errors.Is(err, store.ErrNotFound) {
		err = nil
	}
	return t, err
}

// Detail is an Item with all that a release would bring in, private or not.
type Detail struct {
	Item
	// Versions are oldest first, and empty once the content is gone. A moderator must see
	// them all: Misskey, for one, goes on showing the first after an edit.
	Versions []Version `json:"versions"`
	// Reports lists the reports on it that were kept from the server.
	Reports []journal.KeptReport `json:"reports,omitempty"`
}

// Version is one post, or one edit of it, as a reader could be shown it.
type Version struct {
	Time   time.Time    `json:"time"`
	Kind   inspect.Kind `json:"kind"`
	Item   string       `json:"item,omitempty"`
	Author string       `json:"author,omitempty"`
	Edited bool         `json:"edited,omitempty"`
	// Text has every rendition of the title, the warning, the body and the rest, as plain text.
	Text  string   `json:"text,omitempty"`
	Links []string `json:"links,omitempty"`
	// Pictures holds URLs of the sender's choice, which nobody has checked.
	Pictures []string `json:"pictures,omitempty"`
	// About lists what it answers, quotes or points at.
	About []string `json:"about,omitempty"`
}

// Show returns an Item with its content.
func Show(ctx context.Context, s store.Reader, id string) (Detail, error) {
	e, err := load(ctx, s, id)
	if err != nil {
		return Detail{}, err
	}
	parcels, err := loadParcels(ctx, s, e.ID)
	d, shown := Detail{Item: e.Item, Versions: []Version{}}, map[string]string{}
	for _, p := range parcels {
		for i := range p.Events {
			if ev := &p.Events[i]; shown[ev.ID] != gist(ev) {
				d.Versions, shown[ev.ID] = append(d.Versions, version(ev, p.Time)), gist(ev)
			}
		}
	}
	if err == nil {
		d.Reports, err = journal.KeptReports(ctx, s, e.ID)
	}
	return d, err
}

func version(ev *inspect.Event, at time.Time) Version {
	c := &ev.Content
	v := Version{
		Time: at, Kind: ev.Kind, Item: ev.ID, Author: ev.Author, Edited: ev.Edited, Links: c.Links,
		Text: strings.Join(slices.Concat(c.Title, c.CW, c.Body, c.Alt, c.Other), "\n"), About: slices.Concat(ev.Parents, ev.Targets),
	}
	for _, image := range c.Images {
		if image.Role != inspect.RoleEmoji && !slices.Contains(v.Pictures, image.URL) {
			v.Pictures = append(v.Pictures, image.URL)
		}
	}
	return v
}

// Events returns all that an Item's deliveries held, for judging it again.
func Events(ctx context.Context, s store.Reader, id string) (events []inspect.Event, err error) {
	parcels, err := loadParcels(ctx, s, id)
	for _, p := range parcels {
		events = append(events, p.Events...)
	}
	return events, err
}

// Await returns an Item once its release has been tried or patience has ended. It
// calls work meanwhile, unless that is nil.
func Await(ctx, patience context.Context, s store.Reader, id string, work func(context.Context)) (Item, error) {
	it, err := Get(ctx, s, id)
	for ; err == nil && it.State == Releasing && patience.Err() == nil; it, err = Get(ctx, s, id) {
		if work != nil {
			work(patience)
		}
		time.Sleep(10 * time.Millisecond)
	}
	return it, err
}

// Trust exempts an author from the rules that hold. Its JSON form is stored, and is
// what `held trusted --json` prints.
type Trust struct {
	Author string    `json:"author"`
	By     string    `json:"by"`
	Time   time.Time `json:"time"`
	identity.Label
}

// Trusted returns the Trust in an author, or nil.
func Trusted(ctx context.Context, s store.Reader, actorID string) (*Trust, error) {
	t, err := store.GetJSON[*Trust](ctx, s, store.Held, trustPrefix+actorID)
	if errors.Is(err, store.ErrNotFound) {
		return nil, nil
	}
	return t, err
}

// Trusts lists the trusted authors.
func Trusts(ctx context.Context, s store.Reader) (all []Trust, err error) {
	err = s.Scan(ctx, under(trustPrefix), func(_ string, value []byte) bool {
		if t := (Trust{}); json.Unmarshal(value, &t) == nil {
			all = append(all, t)
		}
		return true
	})
	return all, err
}
