package signature

import (
	"fmt"
	"net/http"
	"net/mail"
	"time"
)

// timeCheck is the current time, and the window around it in which a signature must have been made.
type timeCheck struct {
	now time.Time
	Window
}

// checkTime checks the signed creation time or, without one, the signed Date header. created and
// expires are zero if they were not signed.
func (s *Signature) checkTime(m timeCheck, created, expires time.Time) error {
	if created.IsZero() {
		date, ok := s.fieldValue("date")
		if !ok {
			return errNotSigned("the date")
		}
		created, ok = parseDate(date)
		if !ok {
			return fmt.Errorf("%w: Date %.40q is not a date", ErrMalformed, date)
		}
	}
	switch {
	case created.Before(m.now.Add(-m.MaxAge)):
		return fmt.Errorf("%w: made %s ago, over the limit of %s", ErrStale, m.now.Sub(created).Truncate(time.Second), m.MaxAge)
	case created.After(m.now.Add(m.MaxAhead)):
		return fmt.Errorf("%w: dated %s ahead of our clock, over the limit of %s", ErrStale,
			created.Sub(m.now).Truncate(time.Second), m.MaxAhead)
	case !expires.IsZero() && expires.Before(m.now.Add(-m.MaxAhead)):
		return fmt.Errorf("%w: expired %s ago", ErrStale, m.now.Sub(expires).Truncate(time.Second))
	}
	return nil
}

// parseDate reads an HTTP date. It also accepts what date libraries call "RFC 1123", with a day of one
// digit or a zone other than GMT, and RFC 3339.
func parseDate(date string) (time.Time, bool) {
	t, err := http.ParseTime(date)
	if err != nil {
		t, err = mail.ParseDate(date)
	}
	if err != nil {
		t, err = time.Parse(time.RFC3339, date)
	}
	return t, err == nil
}

// unixTime clamps seconds, so that no input overflows or gives the zero time.
func unixTime(seconds int64) time.Time { return time.Unix(min(max(seconds, 0), 1<<40), 0) }
