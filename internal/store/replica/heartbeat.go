package replica

import (
	"context"
	"encoding/json"
	"time"

	"fedigate/internal/store"
)

// Each running gate writes a heartbeat to the store, so that the others can tell when it dies.
const (
	// RollInterval is how often a gate writes its heartbeat.
	RollInterval = 2 * time.Second
	// SilentAfter is how old a heartbeat may be before its gate counts as gone.
	SilentAfter  = 30 * time.Second
	heartbeatTTL = time.Hour
)

// Gate is one gate's latest heartbeat. Its JSON form is stored.
type Gate struct {
	// Name is the gate's host and address, so it stays the same after a restart.
	Name    string `json:"name"`
	Version string `json:"version"`
	// Policy is the fingerprint of its configuration.
	Policy string    `json:"policy"`
	Leads  bool      `json:"leads,omitempty"`
	Seen   time.Time `json:"seen"`
}

// Silent reports whether the gate has died or lost the store.
func (g Gate) Silent(now time.Time) bool { return now.Sub(g.Seen) > SilentAfter }

// JoinRoll stores a gate's heartbeat.
func JoinRoll(ctx context.Context, s store.Store, g Gate) error {
	return store.PutJSON(ctx, s, store.Lazy, store.Change{Bucket: store.Gates, Key: g.Name, Expires: g.Seen.Add(heartbeatTTL)}, g)
}

// LeaveRoll deletes the heartbeat of a gate that stops.
func LeaveRoll(ctx context.Context, s store.Store, name string) error {
	return s.Write(ctx, store.Lazy, store.Change{Bucket: store.Gates, Key: name})
}

// ReadRoll returns the latest heartbeat of each gate, sorted by name.
func ReadRoll(ctx context.Context, s store.Reader) (gates []Gate, err error) {
	err = s.Scan(ctx, store.Range{Bucket: store.Gates}, func(_ string, value []byte) bool {
		var g Gate
		if json.Unmarshal(value, &g) == nil {
			gates = append(gates, g)
		}
		return true
	})
	return gates, err
}
