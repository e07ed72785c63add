package behaviour

import (
	"context"
	"encoding/json"
	"fmt"

	"fedigate/internal/match/history"
	"fedigate/internal/store"
)

// Archive implements history.Archive, with one record for each entry of a series.
type Archive struct{ Store store.Store }

func hexDigest(series history.Digest) string { return fmt.Sprintf("%016x", uint64(series)) }

func entryKey(series history.Digest, e *history.Entry) string {
	return hexDigest(series) + hexDigest(e.Item)
}

// Load implements history.Archive.
func (a Archive) Load(ctx context.Context, series history.Digest) ([]*history.Entry, error) {
	var entries []*history.Entry
	from := hexDigest(series)
	// The store is local, so a spent look-up budget must not cut the scan short.
	err := a.Store.Scan(context.WithoutCancel(ctx), store.Range{Bucket: store.History, From: from, To: from + "~"},
		func(_ string, value []byte) bool {
			// One unreadable entry must not blind the rules to the rest.
			if e := new(history.Entry); json.Unmarshal(value, e) == nil {
				entries = append(entries, e)
			}
			return true
		})
	return entries, err
}

// Save implements history.Archive.
func (a Archive) Save(ctx context.Context, s history.Series, added *history.Entry, removed []*history.Entry) error {
	changes := make([]store.Change, 0, 1+len(removed))
	if added != nil {
		value, err := json.Marshal(added)
		if err != nil {
			return err
		}
		changes = append(changes, store.Change{Bucket: store.History, Key: entryKey(s.Key, added), Value: value,
			Expires: added.At.Add(s.Keep)})
	}
	for _, e := range removed {
		changes = append(changes, store.Change{Bucket: store.History, Key: entryKey(s.Key, e)})
	}
	// A flood is counted in memory while the store fails, which others report.
	_ = a.Store.Write(context.WithoutCancel(ctx), store.Lazy, changes...)
	return nil
}
