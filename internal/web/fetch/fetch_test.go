package fetch

import (
	"compress/gzip"
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"fedigate/internal/testing/testkit"
)

const activityJSON = "application/activity+json"

func listen(t *testing.T, h http.HandlerFunc) *httptest.Server {
	t.Helper()
	s := httptest.NewServer(h)
	t.Cleanup(s.Close)
	return s
}

func route(t *testing.T, pattern, target string) Route {
	t.Helper()
	r, err := ParseRoute(pattern, target)
	if err != nil {
		t.Fatal(err)
	}
	return r
}

// client sends every request to h.
func client(t *testing.T, opts Options, h http.HandlerFunc) *Client {
	t.Helper()
	opts.Routes = append(opts.Routes, route(t, "*", listen(t, h).URL))
	c := New(opts)
	t.Cleanup(c.Close)
	return c
}

func answer(contentType, body string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", contentType)
		_, _ = io.WriteString(w, body)
	}
}

func wantError(t *testing.T, err error, message string) {
	t.Helper()
	if message == "" && err != nil || message != "" && (err == nil || !strings.Contains(err.Error(), message)) {
		t.Fatalf("error is %v, want %q", err, message)
	}
}

func TestContentTypes(t *testing.T) {
	for _, tt := range []struct {
		want        Want
		contentType string
		ok          bool
	}{
		{Activity, "Application/Activity+JSON; charset=utf-8", true},
		{Activity, `application/ld+json; profile="https://www.w3.org/ns/activitystreams"`, true},
		{Activity, `application/ld+json;charset=utf-8;profile=https://www.w3.org/ns/activitystreams`, true},
		{Activity, `application/ld+json; profile="https://a.test/p https://www.w3.org/ns/activitystreams"`, true},
		{Activity, `application/ld+json; profile="https://www.w3.org/ns/activitystreams.a.test"`, false},
		{Activity, "application/ld+json", false},
		{Activity, "application/json", false},
		{Activity, "text/plain; x=application/activity+json", false},
		{JSON, "application/json; profile=http://nodeinfo.diaspora.software/ns/schema/2.0#", true},
		{JSON, "application/jrd+json", true},
		{JSON, "text/html", false},
		{Any, "text/html", true},
	} {
		_, err := client(t, Options{}, answer(tt.contentType, "{}")).Do(t.Context(), Request{URL: "https://a.test/", Want: tt.want})
		if tt.ok && err != nil || !tt.ok && !errors.Is(err, errContentType) {
			t.Errorf("want %d, type %s: %v", tt.want, tt.contentType, err)
		}
	}
}

func TestLimitsAndOutcomes(t *testing.T) {
	status := func(code int) http.HandlerFunc {
		return func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(code) }
	}
	redirect := func(to string) http.HandlerFunc {
		return func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Location", to)
			w.WriteHeader(http.StatusFound)
		}
	}
	for name, tt := range map[string]struct {
		serve     http.HandlerFunc
		timeout   time.Duration
		err       string
		outcome   Outcome
		permanent bool
	}{
		"body at the limit": {serve: answer("a/b", strings.Repeat("x", 100)), outcome: OK},
		"body over the limit": {serve: answer("a/b", strings.Repeat("x", 101)), err: "too large: over 100 bytes", outcome: Refused,
			permanent: true},
		"small gzip that grows": {serve: func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Content-Encoding", "gzip")
			z := gzip.NewWriter(w)
			_, _ = z.Write(make([]byte, 10000))
			_ = z.Close()
		}, err: "too large", outcome: Refused, permanent: true},
		"coding not asked for": {serve: func(w http.ResponseWriter, _ *http.Request) { w.Header().Set("Content-Encoding", "br") },
			err: "compressed with br", outcome: Refused, permanent: true},
		"huge headers": {serve: func(w http.ResponseWriter, _ *http.Request) { w.Header().Set("X", strings.Repeat("x", maxHeaderBytes)) },
			err: "headers exceeded", outcome: Failed},
		"body cut short": {serve: func(w http.ResponseWriter, _ *http.Request) { w.Header().Set("Content-Length", "9") },
			err: "unexpected EOF", outcome: Failed},
		"body that never ends": {serve: func(w http.ResponseWriter, r *http.Request) {
			w.(http.Flusher).Flush()
			<-r.Context().Done()
		}, timeout: 50 * time.Millisecond, err: "deadline exceeded", outcome: TimedOut},
		"redirect loop": {serve: redirect("/again?secret"), err: "too many redirects", outcome: Refused, permanent: true},
		"redirect to a scheme": {serve: redirect("gopher://a.test/?secret"), err: "redirect: unusable URL: not http",
			outcome: Refused, permanent: true},
		"redirect to nonsense": {serve: redirect("http://a.test/%zz?secret"), err: "bad syntax", outcome: Refused, permanent: true},
		"gone": {serve: status(http.StatusGone), err: "fetch https://a.test: status 410 Gone", outcome: BadStatus,
			permanent: true},
		"304 unasked":  {serve: status(http.StatusNotModified), err: "status 304", outcome: BadStatus, permanent: true},
		"401 may pass": {serve: status(http.StatusUnauthorized), err: "status 401", outcome: BadStatus},
		"429 may pass": {serve: status(http.StatusTooManyRequests), err: "status 429", outcome: BadStatus},
		"503 may pass": {serve: status(http.StatusServiceUnavailable), err: "status 503", outcome: BadStatus},
	} {
		t.Run(name, func(t *testing.T) {
			var seen []Outcome
			c := client(t, Options{OnOutcome: func(o Outcome) { seen = append(seen, o) }}, tt.serve)
			_, err := c.Do(t.Context(), Request{URL: "https://secret:secret@a.test/secret?secret", Want: Any, MaxBytes: 100,
				Timeout: tt.timeout})
			wantError(t, err, tt.err)
			if !slices.Equal(seen, []Outcome{tt.outcome}) || IsPermanent(err) != tt.permanent {
				t.Errorf("outcomes %v, permanent %v", seen, IsPermanent(err))
			}
			if strings.Contains(fmt.Sprint(err), "secret") {
				t.Errorf("error leaks: %v", err)
			}
			if c.slots.total != 0 {
				t.Error("slot not released")
			}
		})
	}
}

func TestEachHopIsSignedForItsOwnHost(t *testing.T) {
	sign := func(r *http.Request) error {
		r.Header.Set("Signature", r.Host+r.URL.RequestURI())
		return nil
	}
	c := client(t, Options{Sign: sign}, func(w http.ResponseWriter, r *http.Request) {
		if r.Host == "a.test" {
			http.Redirect(w, r, "https://BÜCHER.test:443/b?q#f", http.StatusMovedPermanently)
			return
		}
		answer(activityJSON, r.Header.Get("Signature")+" "+r.UserAgent())(w, r)
	})
	for want, body := range map[Want]string{Activity: "xn--bcher-kva.test/b?q fedigate", JSON: " fedigate"} {
		res, err := c.Do(t.Context(), Request{URL: "https://a.test/a", Want: want})
		if err != nil || string(res.Body) != body || res.URL != "https://xn--bcher-kva.test/b?q" {
			t.Errorf("got %q from %s, %v", res.Body, res.URL, err)
		}
	}
}

func TestPasswordStaysWithItsHost(t *testing.T) {
	c := client(t, Options{}, func(w http.ResponseWriter, r *http.Request) {
		if to := r.URL.Query().Get("to"); to != "" {
			http.Redirect(w, r, to, http.StatusFound)
			return
		}
		_, password, _ := r.BasicAuth()
		answer("a/b", password)(w, r)
	})
	for to, want := range map[string]string{"/list": "pw", "https://b.test/": "", "//b.test/": ""} {
		res, err := c.Do(t.Context(), Request{URL: "https://u:pw@a.test/?to=" + url.QueryEscape(to), Want: Any})
		if err != nil || string(res.Body) != want {
			t.Errorf("redirect to %s: password %q, %v", to, res.Body, err)
		}
	}
	_, err := c.Do(t.Context(), Request{URL: "https://u:pw@a.test/"})
	wantError(t, err, "holds a user name")
}

func TestETagPostAndSniff(t *testing.T) {
	c := client(t, Options{}, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("ETag", `"1"`)
		if r.Header.Get("If-None-Match") == `"1"` {
			w.WriteHeader(http.StatusNotModified)
			return
		}
		body, _ := io.ReadAll(r.Body)
		answer("a/b", r.Method+r.Header.Get("Content-Type")+string(body)+strings.Repeat(" ", 600))(w, r)
	})
	res, err := c.Do(t.Context(), Request{URL: "https://a.test", Want: Any, PostJSON: []byte("{}")})
	if err != nil || strings.TrimSpace(string(res.Body)) != "POSTapplication/json{}" {
		t.Errorf("post: %q, %v", res.Body, err)
	}
	res, err = c.Do(t.Context(), Request{URL: "https://a.test", Want: Any, ETag: res.ETag})
	if err != nil || !res.NotModified {
		t.Errorf("conditional: %+v, %v", res, err)
	}
	r := Request{URL: "https://a.test", Want: Any, Sniff: func(head []byte) bool { return len(head) == 512 }}
	res, err = c.Do(t.Context(), r)
	if err != nil || len(res.Body) != 603 {
		t.Errorf("sniffed: %d bytes, %v", len(res.Body), err)
	}
	r.Sniff, r.MaxBytes = func([]byte) bool { return false }, 10
	_, err = c.Do(t.Context(), r)
	wantError(t, err, `unwanted content type "a/b"`)
}

func TestRetryAfter(t *testing.T) {
	now := testkit.NewClock().Now()
	for value, want := range map[string]time.Duration{
		"30": 30 * time.Second, now.Add(time.Hour).Format(http.TimeFormat): time.Hour, "4000000000": maxRetryAfter, "-1": 0,
	} {
		if got := retryAfter(http.Header{"Retry-After": {value}}, now); got != want {
			t.Errorf("%s gives %s", value, got)
		}
	}
}

func TestMostSpecificRouteWins(t *testing.T) {
	var opts Options
	for _, pattern := range []string{"*.test", "*.a.test", "X.A.test"} {
		opts.Routes = append(opts.Routes, route(t, pattern, listen(t, answer("a/b", pattern)).URL))
	}
	c := client(t, opts, answer("a/b", "*"))
	for host, want := range map[string]string{"x.a.test.:8443": "X.A.test", "y.x.a.test": "*.a.test", "a.test": "*.test",
		"a.invalid": "*"} {
		res, err := c.Do(t.Context(), Request{URL: "https://" + host, Want: Any})
		if err != nil || string(res.Body) != want {
			t.Errorf("%s went to %q, %v", host, res.Body, err)
		}
	}
}

func TestRoutedTLSChecksTheNameInTheURL(t *testing.T) {
	s := httptest.NewTLSServer(answer("a/b", "ok"))
	defer s.Close()
	c := New(Options{Routes: []Route{route(t, "*", s.Listener.Addr().String())}})
	defer c.Close()
	c.network.routes["*"].transport.TLSClientConfig = s.Client().Transport.(*http.Transport).TLSClientConfig
	if _, err := c.Do(t.Context(), Request{URL: "https://" + s.Certificate().DNSNames[0], Want: Any}); err != nil {
		t.Error(err)
	}
	_, err := c.Do(t.Context(), Request{URL: "https://a.test", Want: Any})
	if _, ok := errors.AsType[x509.HostnameError](err); !ok {
		t.Errorf("other name: %v", err)
	}
}

func TestBadRoutes(t *testing.T) {
	for _, pattern := range []string{"", "a.*", "*a.test", "a.test:80", "https://a.test"} {
		_, err := ParseRoute(pattern, "b.test:1")
		wantError(t, err, "is not a host name")
	}
	for _, target := range []string{"", "b.test", "ftp://b.test:21", "http://b.test/path", "http://u:p@b.test", "b.test:0",
		"b.test:70000"} {
		_, err := ParseRoute("*", target)
		wantError(t, err, `target of "*" is not`)
	}
}

func TestObject(t *testing.T) {
	for name, tt := range map[string]struct {
		docs      map[string]string // a URL as the value redirects
		want, err string
	}{
		"id on the same origin": {docs: map[string]string{"a.test/x": `{"id":"https://A.test:443/y"}`}, want: "a.test/x"},
		"claim to another origin is replaced by the real thing": {docs: map[string]string{
			"a.test/x": `{"id":"https://b.test/y","forged":1}`, "b.test/y": `{"id":"https://b.test/y"}`}, want: "b.test/y"},
		"another port is another origin": {docs: map[string]string{"a.test/x": `{"id":"https://a.test:8443/x"}`}, err: "status 404"},
		"open redirect lends no origin": {docs: map[string]string{
			"a.test/x": "https://b.test/y", "b.test/y": `{"id":"https://a.test/x"}`}, err: "not confirmed"},
		"refetch that names yet another id": {docs: map[string]string{
			"a.test/x": `{"id":"https://b.test/y"}`, "b.test/y": `{"id":"https://b.test/z"}`}, err: "not confirmed"},
		"escaped second id": {docs: map[string]string{"a.test/x": `{"id":"https://a.test/x","\u0069d":"https://b.test/y"}`},
			err: "more than one id"},
		"id in other case": {docs: map[string]string{"a.test/x": `{"id":"https://a.test/x","ID":"https://b.test/y"}`},
			err: "more than one id"},
		"JSON-LD id": {docs: map[string]string{"a.test/x": `{"@id":"https://b.test/y","id":"https://a.test/x"}`},
			err: "more than one id"},
		"nested id only": {docs: map[string]string{"a.test/x": `{"object":{"id":"https://a.test/x"}}`}, err: "no id"},
		"id is an array": {docs: map[string]string{"a.test/x": `{"id":["https://a.test/x"]}`}, err: "id is not a URL"},
		"two documents":  {docs: map[string]string{"a.test/x": `{"id":"https://a.test/x"}{}`}, err: "not one JSON object"},
	} {
		t.Run(name, func(t *testing.T) {
			doc, err := client(t, Options{}, func(w http.ResponseWriter, r *http.Request) {
				doc := tt.docs[r.Host+r.URL.Path]
				switch {
				case doc == "":
					http.NotFound(w, r)
				case doc[0] != '{':
					http.Redirect(w, r, doc, http.StatusFound)
				default:
					answer(activityJSON, doc)(w, r)
				}
			}).Object(t.Context(), "https://a.test/x")
			wantError(t, err, tt.err)
			if string(doc) != tt.docs[tt.want] {
				t.Errorf("got %s", doc)
			}
		})
	}
}

func TestSubdomainsShareTheirSlots(t *testing.T) {
	arrived := make(chan struct{}, maxPerSite)
	c := client(t, Options{}, func(_ http.ResponseWriter, r *http.Request) {
		if r.Host != "quick.test" {
			arrived <- struct{}{}
			<-r.Context().Done()
		}
	})
	c.slots.maxWait = time.Millisecond
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	var ended atomic.Int32
	for i := range maxPerSite {
		go func() {
			_, _ = c.Do(ctx, Request{URL: fmt.Sprintf("https://%d.slow.test", i), Want: Any})
			ended.Add(1)
		}()
		<-arrived
	}
	_, err := c.Do(ctx, Request{URL: "https://more.slow.test", Want: Any})
	wantError(t, err, "too many requests under way")
	if _, err := c.Do(ctx, Request{URL: "https://quick.test", Want: Any}); err != nil || ended.Load() != 0 {
		t.Errorf("other domain: %v, with %d slow requests ended", err, ended.Load())
	}
}
