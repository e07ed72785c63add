package held

import (
	"bytes"
	"context"
	"encoding/gob"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"time"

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
