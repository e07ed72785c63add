// Package fetch is the one client for everything remote. Strangers choose most of
// the URLs that it is given, so it refuses private addresses and bounds the size,
// the time and the number of requests. Start reading at Client.Do.
package fetch

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"net/http"
	"net/url"
	"time"

	"golang.org/x/sync/semaphore"

	"fedigate/internal/base/domain"
)

const (
	defaultMaxBytes = 1 << 20
	defaultTimeout  = 10 * time.Second
	maxRedirects    = 3 // the same as in Mastodon
)

// Options sets up a Client. The zero value works.
type Options struct {
	Routes []Route
	// Proxy carries every request that no route matches.
	Proxy     *url.URL
	UserAgent string
	// Sign, if set, signs each hop of a GET for an Activity.
	Sign func(*http.Request) error
	// Now is the clock against which the date in a Retry-After header is read.
	Now func() time.Time
	// OnOutcome, if set, is told how each call of Do ended.
	OnOutcome func(Outcome)
}

// Request says what to fetch.
type Request struct {
	// URL may hold a user name and password, unless an Activity is wanted.
	URL  string
	Want Want
	// MaxBytes bounds the body after decompression. Zero means 1 MiB. A caller
	// that allows over 2 MiB must limit how many such downloads run at once.
	MaxBytes int64
	// Timeout bounds the whole call, with its redirects. Zero means 10 s.
	Timeout time.Duration
	// ETag makes the request conditional.
	ETag string
	// PostJSON, if not nil, makes the request a POST of this body.
	PostJSON []byte
	// Sniff, if set, sees the first 512 bytes, and returns false to give up.
	Sniff func(head []byte) bool
}

// Response is a successful answer.
type Response struct {
	// URL is the one that served the body, after redirects.
	URL               string
	Body              []byte
	ContentType, ETag string
	NotModified       bool
}

// Client is safe for concurrent use.
type Client struct {
	opts    Options
	network *network
	slots   *limiter
	// memory is what large documents share while they are read.
	memory *semaphore.Weighted
}

// New returns a Client. It reads no proxy variables from the environment.
func New(opts Options) *Client {
	// GoToSocial answers 418 to a request without a User-Agent.
	opts.UserAgent = cmp.Or(opts.UserAgent, "fedigate")
	if opts.Now == nil {
		opts.Now = time.Now
	}
	return &Client{
		opts:    opts,
		network: newNetwork(opts.Routes, opts.Proxy),
		slots:   newLimiter(),
		memory:  semaphore.NewWeighted(sharedDocumentBytes),
	}
}

// Close drops idle connections. Requests under way run to their end.
func (c *Client) Close() { c.network.closeIdle() }

// Do fetches a URL. An answer that is not a success gives a *StatusError. No
// error holds the URL's userinfo or query.
func (c *Client) Do(ctx context.Context, r Request) (Response, error) {
	memory := &reservation{shared: c.memory}
	defer memory.release()
	return c.doWithin(ctx, r, memory)
}

// doWithin is Do for a caller that keeps the body's memory reserved for longer.
func (c *Client) doWithin(ctx context.Context, r Request, memory *reservation) (Response, error) {
	res, err := c.follow(ctx, r, memory)
	if c.opts.OnOutcome != nil {
		c.opts.OnOutcome(outcomeOf(err))
	}
	return res, err
}

// follow makes a request, and follows its redirects.
func (c *Client) follow(ctx context.Context, r Request, memory *reservation) (Response, error) {
	ctx, cancel := context.WithTimeout(ctx, cmp.Or(r.Timeout, defaultTimeout))
	defer cancel()
	first, err := parseURL(&url.URL{}, r.URL)
	if err != nil {
		return Response{}, fmt.Errorf("fetch: %w", err)
	}
	for u, hops := first, 0; hops <= maxRedirects; hops++ {
		res, next, err := c.hop(ctx, u, r, memory)
		if err != nil {
			return Response{}, fmt.Errorf("fetch %s: %w", urlForError(u, r.Want), err)
		}
		if next == nil {
			return res, nil
		}
		u = next
	}
	return Response{}, fmt.Errorf("fetch %s: %w", urlForError(first, r.Want), errRedirects)
}

// hop makes one request, and returns its answer or the URL that it redirects to.
func (c *Client) hop(ctx context.Context, u *url.URL, r Request, memory *reservation) (Response, *url.URL, error) {
	site := domain.Registrable(u.Hostname())
	if err := c.slots.acquire(ctx, site); err != nil {
		return Response{}, nil, err
	}
	defer c.slots.release(site)

	req, err := c.request(ctx, u, r)
	if err != nil {
		return Response{}, nil, err
	}
	answer, err := c.network.roundTrip(req)
	if err != nil {
		return Response{}, nil, err
	}
	defer answer.Body.Close()

	res := Response{URL: u.String(), ContentType: answer.Header.Get("Content-Type"), ETag: answer.Header.Get("ETag")}
	code, location := answer.StatusCode, answer.Header.Get("Location")
	switch {
	case code == http.StatusNotModified && r.ETag != "":
		res.NotModified, res.ETag = true, cmp.Or(res.ETag, r.ETag)
		return res, nil, nil
	case code/100 == 3 && location != "":
		next, err := parseURL(u, location)
		if err != nil {
			return Response{}, nil, fmt.Errorf("redirect: %w", err)
		}
		return Response{}, next, nil
	case code/100 != 2 || code == http.StatusPartialContent:
		return Response{}, nil, &StatusError{Code: code, RetryAfter: retryAfter(answer.Header, c.opts.Now())}
	}
	res.Body, err = readBody(answer, r, memory)
	return res, nil, err
}

func (c *Client) request(ctx context.Context, u *url.URL, r Request) (*http.Request, error) {
	method := http.MethodGet
	if r.PostJSON != nil {
		method = http.MethodPost
	}
	bare := *u
	bare.User = nil
	req, err := http.NewRequestWithContext(ctx, method, bare.String(), bytes.NewReader(r.PostJSON))
	if err != nil {
		return nil, errURL // the error of net/http would quote the query, which may be secret
	}
	req.Header.Set("User-Agent", c.opts.UserAgent)
	req.Header.Set("Accept", r.Want.accept())
	if r.ETag != "" {
		req.Header.Set("If-None-Match", r.ETag)
	}
	if u.User != nil {
		if r.Want == Activity {
			return nil, fmt.Errorf("%w: it holds a user name", errURL)
		}
		password, _ := u.User.Password()
		req.SetBasicAuth(u.User.Username(), password)
	}
	if r.PostJSON != nil {
		req.Header.Set("Content-Type", "application/json")
	} else if r.Want == Activity && c.opts.Sign != nil {
		if err := c.opts.Sign(req); err != nil {
			return nil, fmt.Errorf("sign: %w", err)
		}
	}
	return req, nil
}
