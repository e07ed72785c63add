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
	openPrefix       = "open/"         // by id
	settledPrefix    = "settled/"      // by id
	deliveriesPrefix = "parcels/"      // by id
	aliasPrefix      = "alias/"        // by the id of another decision on the same item
	refsPrefix       = store.HeldRefs  // by the digest of an ActivityPub id
	trustPrefix      = store.HeldTrust // by actor
	totalsKey        = store.HeldTally
	sharePrefix      = "share/"               // by its name
	authorPrefix     = store.HeldRefs + "by/" // the ids of open Items, by the digest of their author
)

func under(prefix string) store.Range { return store.WithPrefix(store.Held, prefix) }

// unknownError is store.ErrNotFound for the id of an Item, with a message for a moderator.
type unknownError string

func (id unknownError) Error() string {
	return fmt.Sprintf("no held item has the id %.40q; `fedigate held list` lists them", string(id))
}

func (unknownError) Unwrap() error { return store.ErrNotFound }

// load returns an open or a closed entry. id may also be that of another decision on the same item.
func load(ctx context.Context, s store.Reader, id string) (*entry, error) {
	const maxAliases = 3
	name := strings.ToLower(id)
	for range maxAliases {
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

// loadDeliveries returns an Item's content, which is empty once it is no longer kept.
func loadDeliveries(ctx context.Context, s store.Reader, id string) (deliveries []delivery, err error) {
	raw, err := s.Get(ctx, store.Held, deliveriesPrefix+id)
	if errors.Is(err, store.ErrNotFound) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	if err := gob.NewDecoder(bytes.NewReader(raw)).Decode(&deliveries); err != nil {
		return nil, fmt.Errorf("held item %s is %w: %w", id, errDamaged, err)
	}
	return deliveries, nil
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
	// Settled lists the Items that have left the queue, instead of those that are in it.
	Settled bool
	// Before is the id of the last Item of the page before, if any.
	Before string
	// Wanted, if not nil, narrows the Filter down.
	Wanted func(*Item) bool
	// Limit is zero for all.
	Limit int
}

// List returns Items, newest first, and whether more follow. A damaged record does not hide the others.
func List(ctx context.Context, s store.Reader, q Query) (items []Item, more bool, err error) {
	r := under(openPrefix)
	if q.Settled {
		r = under(settledPrefix)
	}
	r.Reverse = true
	if q.Before != "" {
		r.To = r.From + q.Before
	}

	var decodeErr error
	err = s.Scan(ctx, r, func(key string, value []byte) bool {
		var it Item
		if err := json.Unmarshal(value, &it); err != nil {
			decodeErr = fmt.Errorf("held item %s: %w", key, err)
			return true
		}
		if !q.matches(&it) || q.Wanted != nil && !q.Wanted(&it) {
			return true
		}
		if q.Limit > 0 && len(items) == q.Limit {
			more = true
			return false
		}
		items = append(items, it)
		return true
	})
	return items, more, errors.Join(err, decodeErr)
}

// Totals says how full the queue is, or one share of it. Its JSON form is stored.
type Totals struct {
	Items int `json:"items"`
	Bytes int `json:"bytes"`
	// Serial rises whenever an Item arrives or changes; see Command.Seen.
	Serial int `json:"serial,omitempty"`
	// Latest is when an Item last left the queue.
	Latest time.Time `json:"latest,omitzero"`
}

// Count returns how full the queue is.
func Count(ctx context.Context, s store.Reader) (Totals, error) {
	t, err := store.GetJSON[Totals](ctx, s, store.Held, totalsKey)
	if errors.Is(err, store.ErrNotFound) {
		err = nil
	}
	return t, err
}

// Await returns an Item once its release has been tried, or once waiting has ended.
// It calls work meanwhile, unless that is nil.
func Await(ctx, waiting context.Context, s store.Reader, id string, work func(context.Context)) (Item, error) {
	for {
		it, err := Get(ctx, s, id)
		if err != nil || it.State != Releasing || waiting.Err() != nil {
			return it, err
		}
		if work != nil {
			work(waiting)
		}
		time.Sleep(10 * time.Millisecond)
	}
}
