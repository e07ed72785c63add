package mastodon

import (
	"time"

	"fedigate/internal/web/api"
)

const (
	postStatus   = "POST /api/v1/statuses"
	deleteStatus = "DELETE /api/v1/statuses/*"
)

// pace keeps the client's requests inside a server's limits.
func (c *client) pace(limits api.Limits) {
	// A client that is opened only to read its quirks has no API.
	if c.API != nil {
		c.API = c.API.Paced(limits)
	}
}

// mastodonLimits follows config/initializers/rack_attack.rb and app/lib/rate_limiter.rb. An answer's
// headers report the limit that has the fewest requests left.
func mastodonLimits() api.Limits {
	return api.Limits{Defaults: []api.Limit{
		{Name: "all requests", Quota: api.Quota{Max: 300, Per: 5 * time.Minute}, InHeaders: true},
		{
			Name: "pages of lists", Quota: api.Quota{Max: 300, Per: 15 * time.Minute}, InHeaders: true,
			Params: []string{"page", "min_id", "max_id", "since_id"},
		},
		{Name: "new posts", Quota: api.Quota{Max: 300, Per: 3 * time.Hour}, InHeaders: true, Routes: []string{postStatus}},
		{
			Name:      "deleting posts",
			Quota:     api.Quota{Max: 30, Per: 30 * time.Minute},
			InHeaders: true,
			Routes:    []string{deleteStatus},
		},
		{
			Name:      "reports",
			Quota:     api.Quota{Max: 400, Per: 24 * time.Hour},
			InHeaders: true,
			Routes:    []string{"POST /api/v1/reports"},
		},
	}}
}

// goToSocialLimits is the default of advanced-rate-limit-requests.
func goToSocialLimits() api.Limits {
	return api.Limits{
		Defaults: []api.Limit{{Name: "all requests", Quota: api.Quota{Max: 300, Per: 5 * time.Minute}, InHeaders: true}},
	}
}

// akkomaLimits is the default of the setting :rate_limit, which does not apply to the admin API.
func akkomaLimits() api.Limits {
	return api.Limits{Defaults: []api.Limit{
		{Name: "searches", Quota: api.Quota{Max: 30, Per: time.Second}, Routes: []string{"GET /api/v2/search"}},
		{Name: "timelines", Quota: api.Quota{Max: 3, Per: time.Second / 2}, Routes: []string{"GET /api/v1/timelines/*"}},
		{
			Name:   "posting and deleting",
			Quota:  api.Quota{Max: 15, Per: 10 * time.Second},
			Routes: []string{postStatus, deleteStatus},
		},
	}}
}
