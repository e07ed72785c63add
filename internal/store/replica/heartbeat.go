package replica

import (
	"context"
	"encoding/json"
	"time"

	"fedigate/internal/store"
)

// Each running gate writes a heartbeat to the store, so that the others can tell when it dies.
const (
	// HeartbeatInterval is how often a gate writes its heartbeat.
	HeartbeatInterval = 2 * time.Second
	// SilentAfter is how old a heartbeat may be before its gate counts as gone.
	SilentAfter  = 30 * time.Second
	heartbeatTTL = time.Hour
)

// Heartbeat is one gate's latest heartbeat. Its JSON form is stored.
type Heartbeat struct {
	// Name is the gate's host and address, so it stays the same after a restart.
	Name    string `json:"name"`
	Version string `json:"version"`
	// Policy is the fingerprint of its configuration.
	Policy string    `json:"policy"`
	Leads  bool      `json:"leads,omitempty"`
	Seen   time.Time `json:"seen"`
}

// IsSilent reports whether the gate has died or lost the store.
func (g Heartbeat) IsSilent(now time.Time) bool { return now.Sub(g.Seen) > SilentAfter }

// WriteHeartbeat stores a gate's heartbeat.
func WriteHeartbeat(ctx context.Context, s store.Store, g Heartbeat) error {
	return store.PutJSON(ctx, s, store.Lazy, store.Change{Bucket: store.Gates, Key: g.Name, Expires: g.Seen.Add(heartbeatTTL)}, g)
}

// DeleteHeartbeat deletes the heartbeat of a gate that stops.
func DeleteHeartbeat(ctx context.Context, s store.Store, name string) error {
	return s.Write(ctx, store.Lazy, store.Change{Bucket: store.Gates, Key: name})
}

// ReadHeartbeats returns the latest heartbeat of each gate, sorted by name.
func ReadHeartbeats(ctx context.Context, s store.Reader) (gates []Heartbeat, err error) {
	err = s.Scan(ctx, store.Range{Bucket: store.Gates}, func(_ string, value []byte) bool {
		var g Heartbeat
		if json.Unmarshal(value, &g) == nil {
			gates = append(gates, g)
		}
		return true
	})
	return gates, err
}
