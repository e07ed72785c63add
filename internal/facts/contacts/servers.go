package contacts

import (
	"context"
	"encoding/json"
	"slices"
	"strings"
	"time"

	"fedigate/internal/base/domain"
	"fedigate/internal/store"
)

// Server is one that the gate has had proof of.
type Server struct {
	Host  string
	First time.Time
	// Authors counts those of its accounts that the gate has had proof of.
	Authors int
}

// Servers lists them, those with the most authors first.
func Servers(ctx context.Context, r store.Reader) ([]Server, error) {
	var all []Server
	authors := map[string]int{}
	err := r.Scan(ctx, store.Range{Bucket: store.Known}, func(name string, value []byte) bool {
		var c contact
		if strings.Contains(name, "/") {
			authors[domain.Of(name)]++
		} else if json.Unmarshal(value, &c) == nil {
			all = append(all, Server{Host: name, First: c.First})
		}
		return true
	})
	for i := range all {
		all[i].Authors = authors[all[i].Host]
	}
	slices.SortStableFunc(all, func(a, b Server) int { return b.Authors - a.Authors })
	return all, err
}
