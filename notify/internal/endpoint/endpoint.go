// Package endpoint has what the channels share. Post sends JSON to an address that the admin has
// configured, and keeps its path and query, which may be secret, out of errors. settings.go reads the
// keys that several channels have.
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
	// maxErrorBody bounds what is read of an answer that is an error.
	maxErrorBody = 64 << 10
	// minSecretLength tells a token in a URL's path from an ordinary word such as "webhooks".
	minSecretLength = 9
)

// Request is one POST.
type Request struct {
	Header http.Header
	Body   any
	// Into receives the JSON body of a successful answer, and ErrorInto that of any other.
	Into, ErrorInto any
}

// Post sends r to u. A Failure names the host of u, but not its path, query or login.
func Post(ctx context.Context, env alert.Env, u *url.URL, r Request) *api.Failure {
	client := api.New("", errorBodyReader{env.Transport, r.ErrorInto}, env.Now)
	client.Base = u.Scheme + "://" + u.Host + "/" + strings.TrimPrefix(u.EscapedPath(), "/") // keeps a final slash

	secrets := []string{u.EscapedPath()}
	for _, part := range strings.FieldsFunc(u.Path, func(r rune) bool { return r == '/' }) {
		if len(part) >= minSecretLength {
			secrets = append(secrets, part)
		}
	}
	for _, values := range u.Query() {
		for _, v := range values {
			secrets = append(secrets, v, url.QueryEscape(v))
		}
	}
	if u.User != nil {
		password, _ := u.User.Password()
		pair := base64.StdEncoding.EncodeToString([]byte(u.User.Username() + ":" + password))
		client.Header.Set("Authorization", "Basic "+pair)
		secrets = append(secrets, pair, password)
	}

	_, err := client.Do(ctx, api.Request{
		Method: http.MethodPost, Query: u.Query(), Header: r.Header, Body: r.Body, Into: r.Into, Secrets: secrets,
	})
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

// errorBodyReader decodes the body of an error answer. The package api only understands the common
// shapes of such bodies.
type errorBodyReader struct {
	http.RoundTripper
	into any
}

func (t errorBodyReader) RoundTrip(r *http.Request) (*http.Response, error) {
	resp, err := t.RoundTripper.RoundTrip(r)
	if err != nil || t.into == nil || resp.StatusCode/100 == 2 {
		return resp, err
	}
	defer resp.Body.Close()
	body, _ := io.ReadAll(io.LimitReader(resp.Body, maxErrorBody)) // the status says enough
	_ = json.Unmarshal(body, t.into)                               // a proxy may have answered in HTML
	read := *resp
	read.Body = io.NopCloser(bytes.NewReader(body))
	return &read, nil
}

// WithFix returns f together with what the admin can do about it. If fix is empty, it uses general
// advice for that kind of failure.
func WithFix(f *api.Failure, fix string) error {
	switch {
	case fix != "":
	case f.Status/100 == 3:
		fix = "redirects are not followed, so set url to the final address"
	case f.Kind == api.Throttled || f.Kind == api.RouteThrottled:
		fix = "if this lasts, send fewer alerts here, or set digest"
	case f.Kind == api.Down:
		fix = "check the address, and that this machine can reach it"
	case f.Kind == api.Flaky:
		fix = "if this lasts, check the address and the service's health"
	default:
		fix = "check this channel's settings"
	}
	return fmt.Errorf("%w; %s", f, fix)
}
