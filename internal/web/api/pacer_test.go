package api

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"testing"
	"testing/synctest"
	"time"
)

// fakeServer is a server without a network.
type fakeServer func(http.ResponseWriter, *http.Request)

func (a fakeServer) RoundTrip(r *http.Request) (*http.Response, error) {
	w := httptest.NewRecorder()
	a(w, r)
	return w.Result(), nil
}

func pacedBy(limits Limits, answer fakeServer) *Client {
	return New("http://server.test", answer, time.Now).Paced(limits)
}

func thirtyAnHour(inHeaders bool) Limits {
	return Limits{Defaults: []Limit{{Name: "all", Quota: Quota{Max: 30, Per: time.Hour}, InHeaders: inHeaders}}}
}

func get(ctx context.Context, c *Client, p Priority, path string) *Failure {
	_, err := c.Do(WithPriority(ctx, p), Request{Method: http.MethodGet, Path: path})
	return AsFailure(err)
}

// countAllowed counts the requests that pass before one fails, up to 1000.
func countAllowed(ctx context.Context, c *Client, p Priority) (n int) {
	for n < 1000 && get(ctx, c, p, "/x") == nil {
		n++
	}
	return n
}

func TestAThirdIsKeptForWhatIsUrgent(t *testing.T) {
	// counting reports a limit of which others have used some.
	counting := func(limit, left int) fakeServer {
		return func(w http.ResponseWriter, _ *http.Request) {
			left--
			w.Header().Set("X-RateLimit-Limit", fmt.Sprint(limit))
			w.Header().Set("X-RateLimit-Remaining", fmt.Sprint(left))
			w.Header().Set("X-RateLimit-Reset", "600")
		}
	}
	silent := func(http.ResponseWriter, *http.Request) {}
	raised := thirtyAnHour(false)
	raised.Read = func(context.Context) (map[string]Quota, error) {
		return map[string]Quota{"all": {Max: 90, Per: time.Hour}}, nil
	}
	for name, tt := range map[string]struct {
		limits         Limits
		answer         fakeServer
		normal, urgent int
	}{
		"the defaults":                {thirtyAnHour(false), silent, 20, 10},
		"others have used some":       {thirtyAnHour(true), counting(30, 14), 4, 10},
		"raised, by the headers":      {thirtyAnHour(true), counting(300, 300), 200, 100},
		"lowered, by the headers":     {thirtyAnHour(true), counting(9, 9), 6, 3},
		"off, as no headers come":     {thirtyAnHour(true), silent, 1000, 1000},
		"raised, by its own settings": {raised, silent, 60, 30},
	} {
		synctest.Test(t, func(t *testing.T) {
			c := pacedBy(tt.limits, tt.answer)
			normal, urgent := countAllowed(t.Context(), c, Normal), countAllowed(t.Context(), c, Urgent)
			if normal != tt.normal || urgent != tt.urgent {
				t.Errorf("%s: %d normal and then %d urgent requests passed", name, normal, urgent)
			}
		})
	}
}

func TestBackgroundRequestsAreSpreadOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := pacedBy(thirtyAnHour(false), func(http.ResponseWriter, *http.Request) {})
		ctx, cancel := context.WithTimeout(t.Context(), 2*time.Hour+time.Minute)
		defer cancel()
		if n := countAllowed(ctx, c, Background); n != 5+30 || ctx.Err() != nil {
			t.Errorf("%d passed, and the context ended with %v", n, ctx.Err())
		}
	})
}

func TestARefusalHoldsUpOnlyItsOwnKindAndForLongerEachTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		limits := thirtyAnHour(false)
		limits.RefusalCode = "slow_down"
		limits.Defaults = append(limits.Defaults, Limit{
			Name:   "replies",
			Quota:  Quota{Max: 6, Per: time.Minute},
			Routes: []string{"GET /reply/*"},
		})
		refused := 0
		c := pacedBy(limits, func(w http.ResponseWriter, r *http.Request) {
			if r.URL.Path != "/x" {
				refused++
				http.Error(w, `{"error":"slow_down"}`, http.StatusBadRequest)
			}
		})
		for i, want := range []time.Duration{10 * time.Second, 20 * time.Second, 40 * time.Second, time.Minute} {
			for range 2 { // the second is not sent
				f := get(t.Context(), c, Urgent, "/reply/1")
				if f.Kind != RouteThrottled || f.Limit != "replies" || f.RetryAfter != want || f.MayHaveWorked() || refused != i+1 {
					t.Fatalf("after %d refusals: %#v", refused, f)
				}
			}
			time.Sleep(want)
		}
		_ = get(t.Context(), c, Urgent, "/reply/1")
		if f := get(t.Context(), c, Urgent, "/x"); f != nil {
			t.Error(f)
		}
	})
}

func FuzzRateLimitHeaders(f *testing.F) {
	f.Add("300", "299", "2026-03-01T12:05:00.000Z")
	f.Add("1", "-5", "9999999999")
	f.Add("2147483647", "0", "NaN")
	f.Fuzz(func(t *testing.T, limit, remaining, reset string) {
		now := time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC)
		p := New("", nil, func() time.Time { return now }).Paced(thirtyAnHour(true)).pacer
		p.recordAnswer(Request{},
			http.Header{"X-Ratelimit-Limit": {limit}, "X-Ratelimit-Remaining": {remaining}, "X-Ratelimit-Reset": {reset}}, nil)
		if _, wait := p.tightest(Request{}, Background); wait < 0 || wait > time.Hour+resetMargin {
			t.Errorf("the headers cause a wait of %v", wait)
		}
	})
}
