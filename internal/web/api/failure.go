package api

import (
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"fedigate/internal/base/clip"
)

// FailureKind says what a failure means for trying again.
type FailureKind uint8

const (
	// Refused means that this request will never succeed.
	Refused FailureKind = iota
	// Flaky means that this request failed, and may be tried a few more times.
	Flaky
	// Down means that the service cannot be reached: every request has to wait.
	Down
	// Throttled means that the service asks every request to wait.
	Throttled
	// RouteThrottled means that requests of this kind have to wait, and others may go on.
	RouteThrottled
	// Unauthorized means that the credentials do not work.
	Unauthorized
)

// Failure is a request that did not succeed. It never holds a secret.
type Failure struct {
	Kind FailureKind
	// Request is the method and the path, without the query.
	Request string
	// Status is 0 if there was no answer.
	Status int
	// Code is the service's own code for the error, if it has one.
	Code string
	// Detail is the service's message, cut short, or the cause of having no answer.
	Detail string
	// RetryAfter is the pause that the service asked for, or 0.
	RetryAfter time.Duration
	// Limit is the Name of the rate limit that stopped the request, if that is known.
	Limit string

	// unsent is set when no connection could be made.
	unsent bool
}

// MayHaveWorked reports whether the service may have carried out the request despite the failure.
func (f *Failure) MayHaveWorked() bool {
	if f.Status == 0 {
		return f.Kind == Down && !f.unsent
	}
	return f.Status/100 == 2 || f.Status == http.StatusInternalServerError || f.Status == http.StatusGatewayTimeout
}

func (f *Failure) Error() string {
	text := f.Request + ":"
	if f.Status != 0 {
		text += fmt.Sprint(" ", f.Status)
	}
	if f.Code != "" && f.Code != f.Detail {
		text += " " + f.Code
	}
	if f.Detail != "" {
		text += " " + f.Detail
	}
	return text
}

// Redact prepares a service's message for a Failure: one short line, without secrets.
func Redact(text string, secrets ...string) string {
	for _, secret := range secrets {
		if secret != "" {
			text = strings.ReplaceAll(text, secret, "[secret]")
		}
	}
	return clip.Line(clip.Start(strings.TrimSpace(text), 300))
}

// AsFailure returns the Failure in err, or nil.
func AsFailure(err error) *Failure {
	f, _ := errors.AsType[*Failure](err)
	return f
}

// HasStatus reports whether err is an answer with that status.
func HasStatus(err error, status int) bool {
	f := AsFailure(err)
	return f != nil && f.Status == status
}
