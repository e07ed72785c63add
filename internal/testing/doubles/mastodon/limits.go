package mastodon

import (
	"math"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"fedigate/internal/testing/doubles"
)

// limit is a rate limit, with the requests that it counts.
type limit struct {
	doubles.Window
	counts func(*http.Request) bool
}

// limits follows config/initializers/rack_attack.rb and app/lib/rate_limiter.rb in Mastodon,
// internal/middleware/ratelimit.go in GoToSocial, and :rate_limit in Akkoma's configuration.
func limits(name software) []*limit {
	route := func(method, prefix string) func(*http.Request) bool {
		return func(r *http.Request) bool { return r.Method == method && strings.HasPrefix(r.URL.Path, prefix) }
	}

	every := func(*http.Request) bool { return true }
	paged := func(r *http.Request) bool {
		return slices.ContainsFunc([]string{"page", "min_id", "max_id", "since_id"}, func(p string) bool {
			return r.URL.Query().Get(p) != ""
		})
	}

	aligned := func(maxCount int, per time.Duration) doubles.Window {
		return doubles.Window{Max: maxCount, Per: per, Aligned: true}
	}
	posts, deletes := route(http.MethodPost, "/api/v1/statuses"), route(http.MethodDelete, "/api/v1/statuses/")
	switch name {
	case mastodon:
		return []*limit{
			{aligned(300, 5*time.Minute), every}, {aligned(300, 15*time.Minute), paged}, {
				aligned(30, 30*time.Minute), deletes,
			},
			{aligned(300, 3*time.Hour), posts}, {aligned(400, 24*time.Hour), route(http.MethodPost, "/api/v1/reports")},
		}
	case goToSocial:
		return []*limit{{doubles.Window{Max: 300, Per: 5 * time.Minute}, every}}
	default:
		return []*limit{
			{doubles.Window{Max: 30, Per: time.Second}, route(http.MethodGet, "/api/v2/search")},
			{doubles.Window{Max: 3, Per: time.Second / 2}, route(http.MethodGet, "/api/v1/timelines/")},
			{doubles.Window{Max: 15, Per: 10 * time.Second}, func(r *http.Request) bool { return posts(r) || deletes(r) }},
		}
	}
}

// overLimit counts a request, and refuses it if it is one too many. The headers report the limit with
// the fewest requests left, without naming it. Akkoma sends no such headers.
func (s *server) overLimit(w http.ResponseWriter, r *http.Request) bool {
	if !s.DefaultLimits || !strings.HasPrefix(r.URL.Path, "/api/") {
		return false
	}

	var tightest *limit
	fewestLeft := math.MaxInt
	for _, l := range s.limits {
		if fewestLeft < 0 || !l.counts(r) {
			continue
		}
		if left := l.Take(s.Now()); left < fewestLeft {
			tightest, fewestLeft = l, left
		}
	}
	if s.software != akkoma {
		w.Header().Set("X-RateLimit-Limit", strconv.Itoa(tightest.Max))
		w.Header().Set("X-RateLimit-Remaining", strconv.Itoa(max(fewestLeft, 0)))
		w.Header().Set("X-RateLimit-Reset", timestamp(tightest.End.Truncate(time.Second)))
	}

	if fewestLeft < 0 {
		s.Refused = append(s.Refused, r.Method+" "+r.URL.Path)
		words := map[software]string{mastodon: "Too many requests", goToSocial: "rate limit reached", akkoma: "Throttled"}
		fail(http.StatusTooManyRequests, words[s.software]).write(w)
	}
	return fewestLeft < 0
}
