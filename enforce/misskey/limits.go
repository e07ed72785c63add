package misskey

import (
	"context"
	"math"
	"time"

	"fedigate/internal/web/api"
)

// limits declares the default rate limits, which are in the "meta" of each endpoint. Misskey also
// counts refused calls, so trying too soon delays the next turn.
func (s *server) limits() api.Limits {
	fetches := api.Quota{Max: 30, Per: time.Hour}
	if s.sharkey {
		fetches.Per = time.Minute
	}
	return api.Limits{Read: s.readLimits, Defaults: []api.Limit{
		{
			Name:   "deleting notes",
			Quota:  api.Quota{Max: 300, Per: time.Hour, Gap: time.Second},
			Routes: []string{"POST /api/notes/delete"},
		},
		{Name: "new notes", Quota: api.Quota{Max: 300, Per: time.Hour}, Routes: []string{"POST /api/notes/create"}},
		{Name: "fetching", Quota: fetches, Routes: []string{"POST /api/ap/show"}},
	}}
}

// readLimits scales the defaults by the rate limit factor of the account's role, as
// server/api/RateLimiterService.ts does. A factor of 0 disables the limits.
func (s *server) readLimits(ctx context.Context) (map[string]api.Quota, error) {
	var me struct {
		Policies struct{ RateLimitFactor *float64 }
	}

	err := s.call(ctx, "i", params{}, &me)
	if err != nil || me.Policies.RateLimitFactor == nil {
		return nil, err
	}

	const maxFactor = 100 // far beyond the 3 that the server's form offers
	factor := min(*me.Policies.RateLimitFactor, maxFactor)
	quotas := map[string]api.Quota{}
	for _, l := range s.limits().Defaults {
		quotas[l.Name] = api.Quota{}
		if factor > 0 {
			count := min(max(float64(l.Max)/factor, 1), math.MaxInt32)
			quotas[l.Name] = api.Quota{Max: int(count), Per: l.Per, Gap: time.Duration(float64(l.Gap) * factor)}
		}
	}
	return quotas, nil
}
