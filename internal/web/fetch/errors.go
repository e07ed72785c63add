package fetch

import (
	"errors"
	"fmt"
	"net"
	"net/http"
	"strconv"
	"strings"
	"time"
)

// The reasons for which the Client itself gives up.
var (
	errURL         = errors.New("unusable URL")
	errPrivate     = errors.New("private or reserved address")
	errRedirects   = errors.New("too many redirects")
	ErrTooLarge    = errors.New("answer too large")
	errContentType = errors.New("unwanted content type")
	errDocument    = errors.New("not an authoritative document")
	ErrBusy        = errors.New("too many requests under way")
)

const maxRetryAfter = 24 * time.Hour

// StatusError is an answer other than success. It is returned as a pointer.
type StatusError struct {
	Code int
	// RetryAfter is the pause that the server asked for, up to a day, or zero.
	RetryAfter time.Duration
}

func (e *StatusError) Error() string {
	return strings.TrimSpace(fmt.Sprintf("status %d %s", e.Code, http.StatusText(e.Code)))
}

// Status returns the code of the StatusError in err, or zero.
func Status(err error) int {
	if status, ok := errors.AsType[*StatusError](err); ok {
		return status.Code
	}
	return 0
}

// IsPermanent reports whether asking again soon would fail in the same way.
func IsPermanent(err error) bool {
	code := Status(err)
	switch code {
	case 0:
		return isRefused(err) || errors.Is(err, errPrivate)
	case http.StatusRequestTimeout, http.StatusTooEarly, http.StatusTooManyRequests:
		return false
	case http.StatusUnauthorized: // also the answer of a peer that failed to fetch our key
		return false
	default:
		return code < http.StatusInternalServerError
	}
}

// isRefused reports whether the Client itself refused the URL or the answer.
func isRefused(err error) bool {
	for _, reason := range []error{errURL, errRedirects, ErrTooLarge, errContentType, errDocument} {
		if errors.Is(err, reason) {
			return true
		}
	}
	return false
}

// retryAfter reads either form of the header (RFC 9110 §10.2.3).
func retryAfter(h http.Header, now time.Time) time.Duration {
	var wait time.Duration
	value := h.Get("Retry-After")
	if seconds, err := strconv.ParseUint(value, 10, 32); err == nil {
		wait = time.Duration(seconds) * time.Second
	} else if at, err := http.ParseTime(value); err == nil {
		wait = at.Sub(now)
	}
	return min(max(wait, 0), maxRetryAfter)
}

// Outcome says how a request ended. It is fit for a metric's label.
type Outcome string

// Every Outcome.
const (
	OK        Outcome = "ok"
	BadStatus Outcome = "status"  // the server answered with an error
	Refused   Outcome = "refused" // URL, redirects, size or content type
	Private   Outcome = "private"
	Busy      Outcome = "busy"
	TimedOut  Outcome = "timeout"
	Failed    Outcome = "failed" // DNS, connection or TLS
)

func (o Outcome) String() string { return string(o) }

func outcomeOf(err error) Outcome {
	netErr, _ := errors.AsType[net.Error](err)
	switch {
	case err == nil:
		return OK
	case Status(err) != 0:
		return BadStatus
	case isRefused(err):
		return Refused
	case errors.Is(err, errPrivate):
		return Private
	case errors.Is(err, ErrBusy):
		return Busy
	case netErr != nil && netErr.Timeout():
		return TimedOut
	}
	return Failed
}
