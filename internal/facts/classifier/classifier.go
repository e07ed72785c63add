// Package classifier asks outside services to score the text of an item. Each service is a
// [classifier.NAME] table of the configuration.
//
// Start at Client.Score, which has the cache. guard.go has the rate limit and the pause after
// failures. formats.go and rspamd.go have the three protocols.
package classifier

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"sync"
	"time"

	"fedigate/internal/base/clip"
	"fedigate/internal/base/lookup"
	"fedigate/internal/match/gatefacts"
	"fedigate/internal/web/api"
)

const (
	cacheBytes = 4 << 20
	maxLoads   = 1024
	// timeout is shorter than the time that a late judgement waits.
	timeout = 20 * time.Second

	keepScore   = time.Hour
	keepRefusal = 10 * time.Minute

	maxTextBytes   = 32 << 10
	maxLinks       = 32
	maxLinkBytes   = 2000
	maxLanguage    = 35 // RFC 5646 §4.4.1
	maxAnswerBytes = 1 << 20
)

// Options sets up a Client.
type Options struct {
	Transport http.RoundTripper
	Now       func() time.Time
	// Health is called with an error when a classifier keeps failing, and with nil when it works
	// again. It may be nil.
	Health func(name string, err error)
}

// Client asks classifiers, and remembers their answers. It is safe for concurrent use.
type Client struct {
	opts   Options
	scores *lookup.Cache[float64]

	mu sync.Mutex
	// guards has an entry for each table as it is written, so a reload that corrects a table ends its pause.
	guards map[gatefacts.Classifier]*guard
}

// New returns a Client. Close it to end its requests.
func New(opts Options) *Client {
	if opts.Health == nil {
		opts.Health = func(string, error) {}
	}
	return &Client{
		opts:   opts,
		guards: map[gatefacts.Classifier]*guard{},
		scores: lookup.New(lookup.Options[float64]{
			Now: opts.Now, MaxBytes: cacheBytes, MaxLoads: maxLoads, Timeout: timeout,
			Size: func(float64) int { return 0 },
		}),
	}
}

// Close cancels the requests under way, and waits for them.
func (c *Client) Close() { c.scores.Close() }

// Score returns a classifier's score for an item, from 0 to 1. If ctx ends first, the request
// goes on for the next caller.
func (c *Client) Score(ctx context.Context, table gatefacts.Classifier, item gatefacts.ClassifierItem) (float64, error) {
	item = withinLimits(item)
	key := sha256.Sum256(fmt.Appendf(nil, "%#v %#v", table, item))
	return c.scores.Get(ctx, string(key[:]), func(ctx context.Context) (float64, time.Duration, error) {
		g := c.guardOf(table)
		if err := g.admit(c.opts.Now()); err != nil {
			return 0, 0, err
		}

		score, err := c.ask(ctx, table, item)
		g.finish(c.opts.Now(), err)
		switch {
		case err == nil:
			return score, keepScore, nil
		case isAboutItem(err):
			return 0, keepRefusal, err
		}
		return 0, 0, err
	})
}

func withinLimits(item gatefacts.ClassifierItem) gatefacts.ClassifierItem {
	links := make([]string, 0, min(len(item.Links), maxLinks))
	for _, link := range item.Links[:cap(links)] {
		links = append(links, clip.Start(link, maxLinkBytes))
	}
	item.Text, item.Links = clip.Start(item.Text, maxTextBytes), links
	item.Language = clip.Start(item.Language, maxLanguage)
	return item
}

func (c *Client) guardOf(table gatefacts.Classifier) *guard {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.guards[table] == nil {
		c.guards[table] = &guard{perMinute: table.PerMinute, report: func(err error) { c.opts.Health(table.Name, err) }}
	}
	return c.guards[table]
}

// ask makes one request.
func (c *Client) ask(ctx context.Context, table gatefacts.Classifier, item gatefacts.ClassifierItem) (float64, error) {
	address, err := url.Parse(table.URL)
	if err != nil {
		return 0, errors.New("the classifier's url cannot be read") // err would quote it
	}
	request, answer := newRequest(table, item, c.opts.Now())
	request.Method, request.Query, request.Into, request.MaxBytes = http.MethodPost, address.Query(), answer, maxAnswerBytes
	for _, values := range request.Query {
		request.Secrets = append(request.Secrets, values...)
	}

	// The whole path is in Base, which errors do not quote.
	client := api.New("", c.opts.Transport, c.opts.Now)
	address.RawQuery = ""
	client.Base = address.String()
	if _, err := client.Do(ctx, request); err != nil {
		failure := api.AsFailure(err)
		failure.Request = "the classifier failed"
		if item.IsPrivate && failure.Status != 0 {
			failure.Code, failure.Detail = "", "" // the message may quote the item, and it goes into logs and alerts
		}
		return 0, failure
	}
	return answer.score(table.Category)
}

// isAboutItem reports whether a classifier has refused one item, and may well take the next.
func isAboutItem(err error) bool {
	return errors.Is(err, errSkipped) ||
		api.HasStatus(err, http.StatusBadRequest) ||
		api.HasStatus(err, http.StatusRequestEntityTooLarge) ||
		api.HasStatus(err, http.StatusUnprocessableEntity)
}
