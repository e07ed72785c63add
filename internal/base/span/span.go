// Package span reads and writes lengths of time as people do: "90s", "7d", "1y6mo".
package span

import (
	"fmt"
	"strconv"
	"strings"
	"time"
)

// Day is 24 hours.
const Day = 24 * time.Hour

const (
	month    = 30 * Day
	year     = 365 * Day
	maxYears = 250 // within what a time.Duration can hold
)

// Span is a length of time. Years and months follow the calendar, so that "18y"
// after a birthday is a birthday.
type Span struct {
	years, months int
	rest          time.Duration
}

// Parse reads one or more numbers, each with a unit: ms, s, m, h, d, w, mo or y.
func Parse(text string) (Span, error) {
	var s Span
	rest := strings.TrimSpace(text)
	if rest == "0" {
		return s, nil
	}
	for first := true; first || rest != ""; first = false {
		var digits, unit string
		digits, rest = cutLeading(rest, "0123456789.")
		unit, rest = cutLeading(rest, "abcdefghijklmnopqrstuvwxyz")
		n, err := strconv.ParseFloat(digits, 64)
		size := unitSize(unit)
		if err != nil || size == 0 {
			const advice = `write a number and a unit (ms, s, m, h, d, w, mo, y), such as "10m" or "7d"`
			return Span{}, fmt.Errorf("%q is not a duration: %s", text, advice)
		}
		if n*float64(size)+float64(s.Duration()) > float64(maxYears*year) {
			return Span{}, fmt.Errorf("%q is longer than %d years", text, maxYears)
		}
		s.add(n, size)
	}
	return s, nil
}

func cutLeading(s, chars string) (taken, rest string) {
	rest = strings.TrimLeft(s, chars)
	return s[:len(s)-len(rest)], strings.TrimSpace(rest)
}

func unitSize(unit string) time.Duration {
	switch unit {
	case "ms":
		return time.Millisecond
	case "s", "sec", "second", "seconds":
		return time.Second
	case "m", "min", "minute", "minutes":
		return time.Minute
	case "h", "hour", "hours":
		return time.Hour
	case "d", "day", "days":
		return Day
	case "w", "week", "weeks":
		return 7 * Day
	case "mo", "month", "months":
		return month
	case "y", "year", "years":
		return year
	}
	return 0
}

func (s *Span) add(n float64, size time.Duration) {
	whole := int(n)
	switch size {
	case year:
		s.years += whole
		n -= float64(whole)
	case month:
		s.months += whole
		n -= float64(whole)
	default:
	}
	s.rest += time.Duration(n * float64(size))
}

// After returns the moment that lies s after t.
func (s Span) After(t time.Time) time.Time { return t.AddDate(s.years, s.months, 0).Add(s.rest) }

// Before returns the moment that lies s before t.
func (s Span) Before(t time.Time) time.Time { return t.Add(-s.rest).AddDate(-s.years, -s.months, 0) }

// Duration counts a month as 30 days and a year as 365.
func (s Span) Duration() time.Duration {
	return time.Duration(s.years)*year + time.Duration(s.months)*month + s.rest
}

// Format writes d in its two largest units, rounded down.
func Format(d time.Duration) string {
	if d < 0 {
		return "-" + Format(-max(d, -maxYears*year))
	}
	units := []string{"y", "d", "h", "m", "s", "ms"}
	for i, unit := range units {
		size := unitSize(unit)
		if d < size {
			continue
		}
		text := fmt.Sprint(int64(d/size), unit)
		if size > time.Second {
			if n := d % size / unitSize(units[i+1]); n > 0 {
				text += fmt.Sprint(int64(n), units[i+1])
			}
		}
		return text
	}
	return "0s"
}
