package behaviour

import (
	"context"
	"encoding/json"

	"fedigate/internal/match/history"
	"fedigate/internal/store"
)

// Exchange implements history.Exchange, with the same records as Archive.
type Exchange struct{ Store store.Shared }

// Swap implements history.Exchange.
func (x Exchange) Swap(ctx context.Context, e *history.Entry, series []history.Series, positions []string) ([]history.News, error) {
	value, err := json.Marshal(e)
	if err != nil {
		return nil, err
	}
	asks := make([]store.Append, len(series))
	for i, s := range series {
		// Edits, and copies that reach another gate, take up room too; and Redis trims roughly.
		depth := s.Depth + s.Depth/4
		asks[i] = (store.Append{Series: hexDigest(s.Key), After: positions[i], Limit: 2 * depth})
		if s.Add {
			asks[i].Key, asks[i].Value, asks[i].Expires, asks[i].Depth = hexDigest(e.Item), value, e.At.Add(s.Keep), depth
		}
	}
	tails, err := x.Store.Exchange(ctx, store.History, asks)
	news := make([]history.News, len(tails))
	for i, tail := range tails {
		n := &news[i]
		for _, v := range tail.Values {
			if entry := new(history.Entry); json.Unmarshal(v.Value, entry) == nil {
				n.Entries, n.Positions = append(n.Entries, entry), append(n.Positions, v.Position)
			}
		}
		n.Positions = append(n.Positions, tail.Position)
	}
	return news, err
}
