package lemmy

import (
	"context"
	"math"
	"net/http"
	"time"

	"fedigate/internal/web/api"
)

// The names of the rate limits.
const (
	allRequests = "all requests"
	newPosts    = "new posts"
	newComments = "new comments"
	searches    = "searches"
)

// limits declares the server's default rate limits, which apply to admins too. Logins have a limit of
// their own: see loginPause.
func (s *server) limits() api.Limits {
	get, post := http.MethodGet+" "+s.dialect.prefix(), http.MethodPost+" "+s.dialect.prefix()
	if s.dialect == piefed { // app/api/alpha/routes.py; no setting changes them
		few := api.Quota{Max: 3, Per: time.Minute}
		return api.Limits{Defaults: []api.Limit{
			{Name: "the site's details", Quota: api.Quota{Max: 20, Per: time.Minute}, Routes: []string{get + "/site"}},
			{Name: newPosts, Quota: few, Routes: []string{post + "/post"}},
			{Name: newComments, Quota: few, Routes: []string{post + "/comment"}},
			{Name: "private messages", Quota: few, Routes: []string{post + "/private_message"}},
		}}
	}

	searching := []string{get + "/search"}
	if s.dialect == v1 {
		searching = append(searching, get+"/resolve_object")
	}

	// These are the defaults of the table local_site_rate_limit. Lemmy 1.0's headers report the
	// general limit on every route, because that limit wraps the others.
	return api.Limits{RefusalCode: "rate_limit_error", Read: s.readLimits, Defaults: []api.Limit{
		{Name: allRequests, Quota: api.Quota{Max: 180, Per: time.Minute}, InHeaders: s.dialect == v1},
		{Name: newPosts, Quota: api.Quota{Max: 6, Per: 10 * time.Minute}, Routes: []string{post + "/post"}},
		{Name: newComments, Quota: api.Quota{Max: 6, Per: 10 * time.Minute}, Routes: []string{post + "/comment"}},
		{Name: searches, Quota: api.Quota{Max: 60, Per: 10 * time.Minute}, Routes: searching},
	}}
}

// readLimits reads the limits that the admin has set. It sends no token, and needs none even on a
// private instance. So it never waits for a login that is itself waiting for the pacer.
func (s *server) readLimits(ctx context.Context) (map[string]api.Quota, error) {
	var site struct {
		View struct {
			// Limits also holds dates.
			Limits map[string]any `json:"local_site_rate_limit"`
		} `json:"site_view"`
	}

	if err := s.callAnonymously(ctx, request{path: "/site", into: &site}); err != nil {
		return nil, err
	}
	quotas := map[string]api.Quota{}
	columns := map[string]string{allRequests: "message", newPosts: "post", newComments: "comment", searches: "search"}
	for name, column := range columns {
		count, _ := site.View.Limits[column+s.dialect.pick("", "_max_requests", "")].(float64)
		// Despite its name, "_per_second" is the length of the period.
		seconds, _ := site.View.Limits[column+s.dialect.pick("_per_second", "_interval_seconds", "")].(float64)
		if min(count, seconds) >= 1 && max(count, seconds) <= math.MaxInt32 {
			quotas[name] = api.Quota{Max: int(count), Per: time.Duration(seconds) * time.Second}
		}
	}
	return quotas, nil
}

// hasRoom reports whether a read that can be left for later would be sent at once.
func (s *server) hasRoom(ctx context.Context, path string) bool {
	return s.opts.API.HasRoom(ctx, api.Request{Method: http.MethodGet, Path: s.dialect.prefix() + path})
}
