package matrix

import (
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"

	"go.mau.fi/util/retryafter"
	"maunium.net/go/mautrix"

	"fedigate/internal/base/clip"
	"fedigate/internal/web/api"
)

const (
	maxRetryAfter = time.Hour
	notMatrix     = "check that homeserver is the address of the client API, as a Matrix client's settings show it"
)

// wrapError turns the library's error into one that wraps an *api.Failure.
func (a *account) wrapError(c *mautrix.Client, err error) error {
	if err == nil {
		return nil
	}
	f := &api.Failure{Kind: api.Down, Request: "Matrix", Detail: a.redact(c, err.Error())}
	e, _ := errors.AsType[mautrix.HTTPError](err)
	if e.Request != nil {
		_, path, _ := strings.Cut(e.Request.URL.Path, "/_matrix/client/v3")
		f.Request = e.Request.Method + " " + clip.Line(clip.Start(path, 200))
	}
	if withURL, ok := errors.AsType[*url.Error](err); ok {
		f.Detail = a.redact(c, withURL.Err.Error())
	}
	if e.Response == nil {
		return fmt.Errorf("cannot reach %s: %w", a.homeserver, f)
	}
	f.Status = e.Response.StatusCode
	if e.RespError != nil {
		f.Code, f.Detail = a.redact(c, e.RespError.ErrCode), a.redact(c, e.RespError.Err)
	} else if e.WrappedError == nil {
		f.Detail = http.StatusText(f.Status)
	}
	switch {
	case f.Status == http.StatusTooManyRequests:
		f.Kind, f.RetryAfter = api.Throttled, retryAfter(e)
	case f.Status == http.StatusRequestEntityTooLarge:
		f.Kind = api.Refused
	case f.Status == http.StatusInternalServerError:
		f.Kind = api.Flaky
	case f.Status > http.StatusInternalServerError:
	case f.Code == "" || f.Code == mautrix.MUnrecognized.ErrCode:
		return fmt.Errorf("%s: %w", notMatrix, f)
	case f.Status == http.StatusUnauthorized, f.Status == http.StatusForbidden:
		f.Kind = api.Unauthorized
	default:
		f.Kind = api.Refused
	}
	return f
}

// retryAfter returns how long the server asks us to wait. It prefers the header Retry-After, but
// servers before v1.10 give only retry_after_ms.
func retryAfter(e mautrix.HTTPError) time.Duration {
	var inBody time.Duration
	if e.RespError != nil {
		ms, _ := e.RespError.ExtraData["retry_after_ms"].(float64)
		inBody = time.Duration(min(ms, float64(maxRetryAfter.Milliseconds()))) * time.Millisecond
	}
	return min(max(retryafter.Parse(e.Response.Header.Get("Retry-After"), inBody), 0), maxRetryAfter)
}

// redact removes secrets from the server's text, so that it can be logged.
func (a *account) redact(c *mautrix.Client, text string) string {
	secrets := []string{a.token, a.password}
	if c != nil {
		secrets = append(secrets, c.AccessToken)
	}
	return api.Redact(text, secrets...)
}

// missingField returns the error for a successful answer that lacks the field that we need.
func missingField(request, field string) error {
	return &api.Failure{Kind: api.Down, Request: request, Detail: "the answer has no " + field}
}
