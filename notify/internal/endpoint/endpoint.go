// Package endpoint posts JSON to an address that the admin has configured, and whose
// path and query may be secret. It also holds what the channels' settings share.
package endpoint

import (
	"bytes"
	"context"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"

	"fedigate/internal/record/alert"
	"fedigate/internal/web/api"
)

const (
	// maxRefusal bounds what is read of an answer that is an error.
	maxRefusal = 64 << 10
	// leastSecret tells a token in an address from a word such as "webhooks".
	leastSecret = 9
)

// Request is one POST.
type Request struct {
	Header http.Header
	Body   any
	// Into receives the JSON of a success, and Refusal that of any other answer.
	Into, Refusal any
}

// Post sends r to u. A Failure names u's host, and nothing else of it.
func Post(ctx context.Context, env alert.Env, u *url.URL, r Request) *api.Failure {
	client := api.New("", refusalReader{env.Transport, r.Refusal}, env.Now)
	client.Base = u.Scheme + "://" + u.Host + "/" + strings.TrimPrefix(u.EscapedPath(), "/") // keeps a final slash
	secrets := []string{u.EscapedPath()}
	for _, part := range strings.FieldsFunc(u.Path, func(r rune) bool { return r == '/' }) {
		if len(part) >= leastSecret {
			secrets = append(secrets, part)
		}
	}
	for _, values := range u.Query() {
		for _, v := range values {
			secrets = append(secrets, v, url.QueryEscape(v))
		}
	}
	if password, _ := u.User.Password(); u.User != nil {
		pair := base64.StdEncoding.EncodeToString([]byte(u.User.Username() + ":" + password))
		client.Header.Set("Authorization", "Basic "+pair)
		secrets = append(secrets, pair, password)
	}
	_, err := client.Do(ctx, api.Request{Method: http.MethodPost, Query: u.Query(), Header: r.Header, Body: r.Body, Into: r.Into, Secrets: secrets})
	f := api.AsFailure(err)
	if f == nil {
		return nil
	}
	f.Request = "POST " + u.Host
	if f.Status != http.StatusTooManyRequests && f.Status != http.StatusServiceUnavailable {
		f.RetryAfter = 0 // Discord and SendGrid send X-RateLimit-Reset with every answer
	}
	return f
}

// refusalReader decodes an error's body, of which api keeps only the common shapes.
type refusalReader struct {
	http.RoundTripper
	into any
}

func (t refusalReader) RoundTrip(r *http.Request) (*http.Response, error) {
	resp, err := t.RoundTripper.RoundTrip(r)
	if err != nil || t.into == nil || resp.StatusCode/100 == 2 {
		return resp, err
	}
	defer resp.Body.Close()
	body, _ := io.ReadAll(io.LimitReader(resp.Body, maxRefusal)) // the status says enough
	_ = json.Unmarshal(body, t.into)                             // a proxy may have answered in HTML
	read := *resp
	read.Body = io.NopCloser(bytes.NewReader(body))
	return &read, nil
}

// Mend returns f with the admin's remedy. With none given, it offers the one that
// goes with f's Trouble.
func Mend(f *api.Failure, remedy string) error {
	switch {
	case remedy != "":
	case f.Status/100 == 3:
		remedy = "redirects are not followed, so set url to the final address"
	case f.Trouble == api.Throttled || f.Trouble == api.Rationed:
		remedy = "if this lasts, send fewer alerts here, or set digest"
	case f.Trouble == api.Down:
		remedy = "check the address, and that this machine can reach it"
	case f.Trouble == api.Flaky:
		remedy = "if this lasts, check the address and the service's health"
	default:
		remedy = "check this channel's settings"
	}
	return fmt.Errorf("%w; %s", f, remedy)
}
