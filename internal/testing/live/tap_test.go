package live

import (
	"bytes"
	"encoding/json"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"
)

// exchange is a request with its answer.
type exchange struct {
	Time                 time.Time
	Method, Target, Host string
	Header               http.Header
	Body                 []byte

	Status       int
	AnswerHeader http.Header
	Answer       []byte
}

func (e *exchange) path() string {
	path, _, _ := strings.Cut(e.Target, "?")
	return path
}

func (e *exchange) isDelivery() bool {
	return e.Method == http.MethodPost && strings.HasSuffix(e.path(), "inbox")
}

// types returns the type of a delivery's activity and of the objects inside it, such as
// "Announce/Create/Page". It does not use package inspect, which is under test.
func (e *exchange) types() string {
	var all []string
	for raw := e.Body; ; {
		var level struct {
			Type   string
			Object json.RawMessage
		}
		// PieFed sends votes in batches. The first stands for them all.
		var batch []json.RawMessage
		if json.Unmarshal(raw, &batch) == nil && len(batch) > 0 {
			raw = batch[0]
		}
		if json.Unmarshal(raw, &level) != nil || level.Type == "" {
			return strings.Join(all, "/")
		}
		all = append(all, level.Type)
		raw = level.Object
	}
}

// tap is a transport that records every request and its answer.
type tap struct {
	next http.RoundTripper

	mu   sync.Mutex
	seen []exchange
}

func (t *tap) RoundTrip(r *http.Request) (*http.Response, error) {
	e := exchange{Time: time.Now(), Method: r.Method, Target: r.URL.RequestURI(), Host: r.Host, Header: r.Header.Clone()}
	var err error
	if r.Body != nil {
		e.Body, err = io.ReadAll(r.Body)
		if err != nil {
			return nil, err
		}
		r = r.Clone(r.Context())
		r.Body = io.NopCloser(bytes.NewReader(e.Body))
	}
	answer, err := t.next.RoundTrip(r)
	if err != nil {
		return nil, err
	}
	defer answer.Body.Close()
	e.Answer, err = io.ReadAll(answer.Body)
	if err != nil {
		return nil, err
	}
	e.Status, e.AnswerHeader = answer.StatusCode, answer.Header.Clone()
	t.mu.Lock()
	defer t.mu.Unlock()
	t.seen = append(t.seen, e)
	copied := *answer
	copied.Body = io.NopCloser(bytes.NewReader(e.Answer))
	return &copied, nil
}

// since returns the exchanges that began at a time or later.
func (t *tap) since(start time.Time) []exchange {
	t.mu.Lock()
	defer t.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(t.seen), func(e exchange) bool { return e.Time.Before(start) })
}

// deliveries is like since, but leaves out all requests that go to no inbox.
func (t *tap) deliveries(start time.Time) []exchange {
	return slices.DeleteFunc(t.since(start), func(e exchange) bool { return !e.isDelivery() })
}

// serveTap passes each request from listen on to target unchanged, until the test ends.
// It returns the tap and its URL.
func serveTap(t *testing.T, listen, target string) (*tap, string) {
	t.Helper()
	to, err := url.Parse(target)
	if err != nil {
		t.Fatal(err)
	}
	listener, err := net.Listen("tcp", listen)
	if err != nil {
		t.Fatalf("%v: is another gate running there?", err)
	}
	copies := &tap{next: &http.Transport{IdleConnTimeout: time.Second}}
	front := &httptest.Server{Listener: listener, Config: &http.Server{Handler: &httputil.ReverseProxy{
		Transport: copies,
		Rewrite: func(r *httputil.ProxyRequest) {
			r.Out.URL.Scheme, r.Out.URL.Host, r.Out.URL.RawQuery = to.Scheme, to.Host, r.In.URL.RawQuery
			for _, name := range []string{"X-Forwarded-For", "X-Forwarded-Host", "X-Forwarded-Proto"} {
				r.Out.Header[name] = r.In.Header[name]
			}
			// The transport then asks for compression itself, and the copy is plain.
			r.Out.Header.Del("Accept-Encoding")
		},
	}}}
	front.Start()
	t.Cleanup(front.Close)
	return copies, front.URL
}
