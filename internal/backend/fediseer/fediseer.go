// Package fediseer is a client for Fediseer, where servers publish what they think of each other. It
// gives and withdraws our judgements (judgement.go), looks up a server's standing (standing.go), and
// reads other servers' judgements as lists (query.go).
//
// The quirks named here are those of Fediseer 0.25.1 (fediseer/apis/v1).
package fediseer

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"

	"fedigate/internal/base/buildinfo"
	"fedigate/internal/base/domain"
	"fedigate/internal/base/lookup"
	"fedigate/internal/web/api"
)

// defaultURL is the public Fediseer.
const defaultURL = "https://fediseer.com/api/v1"

const apiPrefix = "/api/v1"

// Options configures a Client.
type Options struct {
	// URL may end in /api/v1 or not. The default is the public Fediseer.
	URL string
	// APIKey is needed to write, and to read lists that are not public.
	APIKey string
	// Transport is required.
	Transport http.RoundTripper
	Now       func() time.Time
}

// Client calls Fediseer. It is safe for concurrent use. A failed request is reported as an
// *api.Failure.
type Client struct {
	api              *api.Client
	key              string
	changes, lookups *limiter
	standings        *lookup.Cache[Standing]
}

// New returns a Client, and makes no request. Close the Client to end its background look-ups.
func New(opts Options) *Client {
	if opts.Now == nil {
		opts.Now = time.Now
	}

	base := strings.TrimSuffix(strings.TrimRight(cmp.Or(opts.URL, defaultURL), "/"), apiPrefix) + apiPrefix
	c := &Client{
		api: api.New(base, opts.Transport, opts.Now), key: opts.APIKey,
		changes: &limiter{now: opts.Now, what: "changes", limit: changesPerMinute, perKey: changesPerMinute},
		lookups: &limiter{now: opts.Now, what: "look-ups", limit: lookupsPerMinute, perKey: lookupsPerSite},
		standings: lookup.New(lookup.Options[Standing]{
			Now: opts.Now, MaxBytes: standingBytes, Size: func(Standing) int { return 16 },
			MaxLoads: 2 * lookupsPerMinute, Timeout: standingTimeout,
		}),
	}

	c.api.Header.Set("Client-Agent", "fedigate:"+buildinfo.Version()+":unknown")
	return c
}

// Close ends the look-ups under way.
func (c *Client) Close() { c.standings.Close() }

// do sends r with our API key. If the failure has status 404, that always comes from Fediseer itself,
// and means that it does not know a domain or a key.
func (c *Client) do(ctx context.Context, r api.Request) *api.Failure {
	if c.key != "" {
		r.Header = http.Header{"Apikey": {c.key}}
	}

	header, err := c.api.Do(ctx, r)
	f := api.AsFailure(err)
	switch {
	case f == nil:
	case f.Status == http.StatusNotFound && strings.HasPrefix(header.Get("Content-Type"), "text/html"):
		return &api.Failure{
			Kind:    api.Down,
			Request: f.Request,
			Detail:  "the answer is a 404 page, not Fediseer's API; check fediseer.url",
		}
	case f.Kind == api.Throttled:
		f.RetryAfter = cmp.Or(f.RetryAfter, window)
	default:
		f.RetryAfter = 0 // Flask-Limiter puts Retry-After on every answer
	}
	return f
}

// serverList is an answer of Fediseer. It has either Domains or Instances.
type serverList struct {
	Domains   []string
	Instances []entry
	Total     int
}

type entry struct {
	Domain       string
	Censures     []string `json:"censure_reasons"`
	Hesitations  []string `json:"hesitation_reasons"`
	Endorsements []string `json:"endorsement_reasons"`
}

// read gets a list of servers, and leaves it in Instances whichever form it had.
func (c *Client) read(ctx context.Context, path string, query url.Values) (serverList, *api.Failure) {
	var a serverList
	if f := c.do(ctx, api.Request{Method: http.MethodGet, Path: path, Query: query, Into: &a}); f != nil {
		return a, f
	}
	if a.Domains == nil && a.Instances == nil {
		return a, &api.Failure{Kind: api.Flaky, Request: "GET " + path, Detail: "the answer holds no list of servers"}
	}
	if len(a.Instances) == 0 {
		for _, name := range a.Domains {
			a.Instances = append(a.Instances, entry{Domain: name})
		}
	}
	return a, nil
}

// normalDomain checks that a name is a domain, and so safe in a path. Fediseer would read a name with
// a comma as two names.
func normalDomain(name string) (string, error) {
	if n := domain.Normal(name); n != "" {
		return n, nil
	}
	return "", fmt.Errorf("%.60q is not a domain", name)
}

func refused(request string, cause error) *api.Failure {
	return &api.Failure{Kind: api.Refused, Request: request, Detail: cause.Error()}
}
