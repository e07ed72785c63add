package replica

import (
	"context"
	"encoding/json"
	"time"

	"fedigate/internal/store"
)

// RollInterval is how often a gate answers, and SilentAfter when it is missed.
const (
	RollInterval = 2 * time.Second
	SilentAfter  = 30 * time.Second
	rollKept     = time.Hour
)

// Gate is one gate's latest word. Its JSON form is stored.
type Gate struct {
	// Name is its host and address, and so outlasts a restart.
	Name    string `json:"name"`
	Version string `json:"version"`
	// Policy is the fingerprint of its configuration.
	Policy string    `json:"policy"`
	Leads  bool      `json:"leads,omitempty"`
	Seen   time.Time `json:"seen"`
}

// Silent reports whether it has died or lost the store.
func (g Gate) Silent(now time.Time) bool { return now.Sub(g.Seen) > SilentAfter }

// JoinRoll puts a gate on the roll.
func JoinRoll(ctx context.Context, s store.Store, g Gate) error {
	return store.PutJSON(ctx, s, store.Lazy, store.Change{Bucket: store.Gates, Key: g.Name, Expires: g.Seen.Add(rollKept)}, g)
}

// LeaveRoll takes it off.
func LeaveRoll(ctx context.Context, s store.Store, name string) error {
	return s.Write(ctx, store.Lazy, store.Change{Bucket: store.Gates, Key: name})
}

// ReadRoll returns the roll, by name.
func ReadRoll(ctx context.Context, s store.Reader) (gates []Gate, err error) {
	err = s.Scan(ctx, store.Range{Bucket: store.Gates}, func(_ string, value []byte) bool {
		if g := (Gate{}); json.Unmarshal(value, &g) == nil {
			gates = append(gates, g)
		}
		return true
	})
	return gates, err
}
