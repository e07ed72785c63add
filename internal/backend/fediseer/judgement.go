package fediseer

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"unicode"

	"fedigate/internal/backend"
	"fedigate/internal/web/api"
)

const (
	changesPerMinute = 20
	// Fediseer's limits on texts, in characters.
	maxReason   = 255
	maxEvidence = 1000
)

// Judgement is what one server says against another.
type Judgement string

// The judgements, from the stronger to the weaker.
const (
	Censure    Judgement = "censure"
	Hesitation Judgement = "hesitation"
)

// Give publishes a judgement, with reason and evidence shortened to fit. If our server has already
// given one, Give leaves it alone, because a moderator may have written it, and returns
// backend.ErrAlready.
func (c *Client) Give(ctx context.Context, j Judgement, domain, reason, evidence string) error {
	return c.change(ctx, http.MethodPut, j, domain, struct {
		Reason   string `json:"reason,omitempty"`
		Evidence string `json:"evidence,omitempty"`
	}{truncate(reason, maxReason), truncate(evidence, maxEvidence)})
}

// Withdraw takes a judgement back. If there is none, the error is backend.ErrAlready.
func (c *Client) Withdraw(ctx context.Context, j Judgement, domain string) error {
	err := c.change(ctx, http.MethodDelete, j, domain, nil)
	if api.HasStatus(err, http.StatusBadRequest) { // Fediseer has never heard of the domain
		return backend.ErrAlready
	}
	return err
}

// change gives or withdraws a judgement.
func (c *Client) change(ctx context.Context, method string, j Judgement, name string, body any) error {
	if j != Censure && j != Hesitation {
		return refused(method, fmt.Errorf("%.40q is neither censure nor hesitation", j))
	}

	path := "/" + string(j) + "s/"
	name, err := normalDomain(name)
	if err != nil {
		return refused(method+" "+path, err)
	}

	path += name
	if c.key == "" {
		return &api.Failure{Kind: api.Unauthorized, Request: method + " " + path, Detail: "fediseer.api_key is not set"}
	}

	if f := c.changes.take(method+" "+path, ""); f != nil {
		return f
	}
	var result struct{ Message string }
	f := c.do(ctx, api.Request{Method: method, Path: path, Body: body, Into: &result})
	c.changes.pauseIfThrottled(f)
	switch {
	// Fediseer answers "Changed" if it did something, and "OK" if there was nothing to do.
	case f == nil && result.Message == "OK":
		return backend.ErrAlready
	case f == nil:
		c.standings.Forget(name)
		return nil
	case f.Status == http.StatusNotFound:
		f.Kind, f.Detail = api.Unauthorized, "Fediseer does not know the key in fediseer.api_key"
	}
	return f
}

// truncate shortens text to limit characters, counted as Fediseer stores them. Fediseer escapes HTML
// first, and answers 500 if the result is too long for its column.
func truncate(text string, limit int) string {
	text = strings.TrimSpace(strings.Map(func(r rune) rune {
		if unicode.IsControl(r) && r != '\n' {
			return ' '
		}
		return r
	}, text))
	size, cut := 0, 0
	for i, r := range text {
		if size < limit { // there is room for an ellipsis here
			cut = i
		}
		switch r {
		case '&':
			size += len("&amp;")
		case '<', '>':
			size += len("&lt;")
		default:
			size++
		}
		if size > limit {
			return text[:cut] + "…"
		}
	}
	return text
}
