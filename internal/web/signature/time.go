package signature

import (
	"fmt"
	"net/http"
	"net/mail"
	"time"
)

// moment is the present, and the window around it.
type moment struct {
	now time.Time
	Window
}

// checkTime takes the signed creation time or else the signed Date. A zero time
// was not signed.
func (s *Signature) checkTime(m moment, created, expires time.Time) error {
	if created.IsZero() {
		date, ok := s.field("date")
		if !ok {
			return unsigned("the date")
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
		return fmt.Errorf("%w: dated %s ahead of our clock, over the limit of %s", ErrStale, created.Sub(m.now).Truncate(time.Second), m.MaxAhead)
	case !expires.IsZero() && expires.Before(m.now.Add(-m.MaxAhead)):
		return fmt.Errorf("%w: expired %s ago", ErrStale, m.now.Sub(expires).Truncate(time.Second))
	}
	return nil
}

// parseDate also takes what date libraries make of "RFC 1123": a day of one
// digit, or a zone other than GMT.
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
