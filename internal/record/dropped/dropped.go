// Package dropped remembers the ids of stopped items. A server fetches a post as
// soon as someone likes, boosts or answers it, so those must be stopped too.
package dropped

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"strings"
	"time"

	"fedigate/inspect"
	"fedigate/internal/store"
)

// Mark is what is stored for an id.
type Mark struct {
	// Decision is the id of the decision that began it all: the one that stopped the
	// item, what it answers, or its author.
	Decision string `json:"decision"`
	// Rules names the rules behind it. The mark lapses with the last of them.
	Rules []string `json:"rules"`
	// Everyone is set when the mark holds whoever the carrier is.
	Everyone bool `json:"everyone,omitempty"`
	// MayHave is set when the server probably has the item from before, as after an
	// edit. Its thread then goes on.
	MayHave bool `json:"may_have,omitempty"`
	// AtFault is set when the item was stopped for its own sake, and not only because
	// it answers a stopped one. It is then removed if the server downloads it.
	AtFault bool `json:"at_fault,omitempty"`
	// Observed is set when the item was forwarded after all.
	Observed bool `json:"observed,omitempty"`
}

// key scopes an id to a carrier, so that a forgery cannot bury someone else's post.
func key(id string, by inspect.Carrier, everyone bool) string {
	scope, carrier := "\x00unverified ", by.ID
	if everyone {
		scope, carrier = "\x00everyone", ""
	} else if by.Verified {
		scope = "\x00verified "
	}
	// A fragment is not sent when the id is fetched.
	id, _, _ = strings.Cut(id, "#")
	sum := sha256.Sum256(append(append(append(make([]byte, 0, 256), id...), scope...), carrier...))
	return string(sum[:16])
}

// Remember returns the change that marks an id until a time.
func Remember(id string, by inspect.Carrier, m Mark, until time.Time) (store.Change, error) {
	value, err := json.Marshal(m)
	return store.Change{Bucket: store.Dropped, Key: key(id, by, m.Everyone), Value: value, Expires: until}, err
}

// Forget returns the change that removes the mark that Find gave.
func Forget(id string, by inspect.Carrier, m Mark) store.Change {
	return store.Change{Bucket: store.Dropped, Key: key(id, by, m.Everyone)}
}

// Pardon returns the change that makes the marks of a decision lapse.
func Pardon(decision string, until time.Time) store.Change {
	return store.Change{Bucket: store.Dropped, Key: pardonKey(decision), Value: []byte{}, Expires: until}
}

func pardonKey(decision string) string { return "pardon " + decision }

// Find returns the mark that an id has for a carrier, if any.
func Find(ctx context.Context, s store.Reader, id string, by inspect.Carrier) (Mark, bool, error) {
	for _, everyone := range []bool{true, false} {
		m, err := store.GetJSON[Mark](ctx, s, store.Dropped, key(id, by, everyone))
		if errors.Is(err, store.ErrNotFound) {
			continue
		}
		if err != nil {
			return m, false, err
		}
		if _, err := s.Get(ctx, store.Dropped, pardonKey(m.Decision)); errors.Is(err, store.ErrNotFound) {
			return m, true, nil
		} else if err != nil {
			return m, false, err
		}
	}
	return Mark{}, false, nil
}

// Pardoned reports whether an id was stopped by a decision that a moderator has since undone.
func Pardoned(ctx context.Context, s store.Reader, id string, by inspect.Carrier) (bool, error) {
	for _, everyone := range []bool{true, false} {
		m, err := store.GetJSON[Mark](ctx, s, store.Dropped, key(id, by, everyone))
		if err == nil {
			_, err = s.Get(ctx, store.Dropped, pardonKey(m.Decision))
		}
		if !errors.Is(err, store.ErrNotFound) {
			return err == nil, err
		}
	}
	return false, nil
}
