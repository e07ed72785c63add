package api

import (
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"time"
)

func TestFailures(t *testing.T) {
	now := time.Date(2026, time.March, 1, 12, 0, 0, 0, time.UTC)
	for _, tt := range []struct {
		status       int
		header, body string
		kind         FailureKind
		after        time.Duration
		text         string
	}{
		{400, "", `{"error":"couldnt_find","message":"gone"}`, Refused, 0, "GET /x: 400 couldnt_find gone"},
		{403, "", `{"error":{"code":"NO","message":"token hunter2\nis bad"}}`, Refused, 0, `GET /x: 403 NO token [secret]\nis bad`},
		{401, "", `not logged in`, Unauthorized, 0, "GET /x: 401 not logged in"},
		{302, "Location: /elsewhere", "", Refused, 0, "GET /x: 302"},
		{500, "", `<html>oops`, Flaky, 0, "GET /x: 500"},
		{503, "Retry-After: Sun, 01 Mar 2026 12:01:00 GMT", "", Down, time.Minute, "GET /x: 503"},
		{429, "Retry-After: 1.5", "", Throttled, 1500 * time.Millisecond, "GET /x: 429"},
		{429, "X-RateLimit-Reset: 2026-03-01T12:05:00.000Z", "", Throttled, 5 * time.Minute, "GET /x: 429"},
		{429, "X-RateLimit-Reset: 1772366430", "", Throttled, 30 * time.Second, "GET /x: 429"},
	} {
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if r.Host != "home.test" || r.Header.Get("X-Forwarded-Proto") != "https" || r.URL.Path != "/x" {
				t.Errorf("asked for %s%s with %v", r.Host, r.URL, r.Header)
			}
			if name, value, ok := strings.Cut(tt.header, ": "); ok {
				w.Header().Set(name, value)
			}
			w.WriteHeader(tt.status)
			_, _ = w.Write([]byte(tt.body))
		}))
		c := OwnServer(server.URL, "home.test", server.Client().Transport, func() time.Time { return now })
		r := Request{Method: http.MethodGet, Path: "/x", Query: url.Values{"auth": {"hunter2"}}, Header: Bearer("hunter2")}
		_, err := c.Do(t.Context(), r)
		if f := AsFailure(err); f == nil || f.Kind != tt.kind || f.RetryAfter != tt.after || f.Error() != tt.text {
			t.Errorf("got %#v, want %+v", f, tt)
		}
		server.Close()
		_, err = c.Do(t.Context(), r)
		f := AsFailure(err)
		if f == nil || f.Kind != Down || f.MayHaveWorked() || strings.Contains(f.Error(), "hunter2") {
			t.Errorf("with the service gone: %#v", f)
		}
	}
}

func FuzzReadError(f *testing.F) {
	f.Add([]byte(`{"error":{"code":"a","message":"hunter2"}}`))
	f.Fuzz(func(t *testing.T, body []byte) {
		code, detail := readError(body, []string{"hunter2"})
		if strings.Contains(code+" "+detail, "hunter2") || strings.Contains(code+detail, "\n") {
			t.Errorf("got %q, %q", code, detail)
		}
	})
}
