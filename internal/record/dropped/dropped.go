// Package dropped remembers the ids of stopped items. A server fetches a post as soon as someone
// likes, boosts or answers it, so those activities must be stopped too.
//
// Remember stores a Mark for an id, and Find looks it up. When a moderator undoes a decision, Pardon
// cancels all its marks at once.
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
	// Decision is the id of the original decision: the one that stopped the item, the item that it
	// answers, or its author.
	Decision string `json:"decision"`
	// Rules names the rules behind the decision. The mark no longer applies once all of them are gone.
	Rules []string `json:"rules"`
	// Everyone is set when the mark applies to every carrier. Otherwise it applies only to the carrier
	// that delivered the item.
	Everyone bool `json:"everyone,omitempty"`
	// MayHave is set when the server probably has an earlier version of the item, as when an edit was
	// stopped. Replies to the item are then let through.
	MayHave bool `json:"may_have,omitempty"`
	// AtFault is set when the item itself broke a rule, and was not stopped only because it answers a
	// stopped item. It is then removed if the server downloads it.
	AtFault bool `json:"at_fault,omitempty"`
	// Observed is set when the item was forwarded anyway, because of observe mode.
	Observed bool `json:"observed,omitempty"`
}

// markKey returns the store's key for an id. Unless the mark is for everyone, the key includes the
// carrier. Otherwise a forged delivery could get someone else's post dropped.
func markKey(id string, by inspect.Carrier, everyone bool) string {
	scope, carrier := "\x00unverified ", by.ID
	if everyone {
		scope, carrier = "\x00everyone", ""
	} else if by.Verified {
		scope = "\x00verified "
	}
	// A fragment is not sent when the id is fetched.
	id, _, _ = strings.Cut(id, "#")
	sum := sha256.Sum256([]byte(id + scope + carrier))
	return string(sum[:16])
}

// Remember returns the change that marks an id until a time.
func Remember(id string, by inspect.Carrier, m Mark, until time.Time) (store.Change, error) {
	value, err := json.Marshal(m)
	return store.Change{Bucket: store.Dropped, Key: markKey(id, by, m.Everyone), Value: value, Expires: until}, err
}

// Forget returns the change that removes the mark that Find gave.
func Forget(id string, by inspect.Carrier, m Mark) store.Change {
	return store.Change{Bucket: store.Dropped, Key: markKey(id, by, m.Everyone)}
}

// Pardon returns the change that cancels all the marks of a decision.
func Pardon(decision string, until time.Time) store.Change {
	return store.Change{Bucket: store.Dropped, Key: pardonKey(decision), Value: []byte{}, Expires: until}
}

func pardonKey(decision string) string { return "pardon " + decision }

// Find returns the mark that an id has for a carrier, if any.
func Find(ctx context.Context, s store.Reader, id string, by inspect.Carrier) (Mark, bool, error) {
	for _, everyone := range []bool{true, false} {
		m, err := store.GetJSON[Mark](ctx, s, store.Dropped, markKey(id, by, everyone))
		if errors.Is(err, store.ErrNotFound) {
			continue
		}
		if err != nil {
			return m, false, err
		}
		_, err = s.Get(ctx, store.Dropped, pardonKey(m.Decision))
		if errors.Is(err, store.ErrNotFound) { // not pardoned
			return m, true, nil
		}
		if err != nil {
			return m, false, err
		}
	}
	return Mark{}, false, nil
}

// Pardoned reports whether an id was stopped by a decision that a moderator has since undone.
func Pardoned(ctx context.Context, s store.Reader, id string, by inspect.Carrier) (bool, error) {
	for _, everyone := range []bool{true, false} {
		m, err := store.GetJSON[Mark](ctx, s, store.Dropped, markKey(id, by, everyone))
		if err == nil {
			_, err = s.Get(ctx, store.Dropped, pardonKey(m.Decision))
		}
		if !errors.Is(err, store.ErrNotFound) {
			return err == nil, err
		}
	}
	return false, nil
}

// PardonedDecisions returns the ids of the decisions whose marks a moderator has canceled.
func PardonedDecisions(ctx context.Context, s store.Reader) (ids []string, err error) {
	prefix := pardonKey("")
	err = s.Scan(ctx, store.WithPrefix(store.Dropped, prefix), func(key string, _ []byte) bool {
		ids = append(ids, strings.Clone(key[len(prefix):]))
		return true
	})
	return ids, err
}
