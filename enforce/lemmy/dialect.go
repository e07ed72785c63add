package lemmy

import (
	"strings"
	"unicode/utf16"
)

// dialect is one of the four APIs.
type dialect uint8

const (
	v018 dialect = iota
	v019
	v1
	piefed
)

// The longest texts that are sent.
const (
	maxBody         = 10000
	maxReason       = 1000
	maxPiefedReason = 255
	maxPiefedBan    = 50
)

// pick returns the one of its arguments that goes with d: that of Lemmy 0.18 and
// 0.19, of Lemmy 1.0, or of PieFed.
func (d dialect) pick(v3, v4, alpha string) string {
	switch d {
	case v1:
		return v4
	case piefed:
		return alpha
	default:
		return v3
	}
}

func (d dialect) prefix() string { return d.pick("/api/v3", "/api/v4", "/api/alpha") }

func (d dialect) personPath() string { return d.pick("/user", "/person", "/user") }

// word spells a one-word value of an enumeration, which Lemmy 1.0 has in lower case.
func (d dialect) word(value string) string { return d.pick(value, strings.ToLower(value), value) }

// v3 reports whether d is Lemmy before 1.0.
func (d dialect) v3() bool { return d == v018 || d == v019 }

// reason cuts text to what the mod log and reports take.
func (d dialect) reason(text string) string {
	if d == piefed {
		return cut(text, maxPiefedReason)
	}
	return cut(text, maxReason)
}

// cut shortens text to n UTF-16 units, as Lemmy counts them.
func cut(text string, n int) string {
	units, fits := 0, 0
	for i, r := range text {
		if units < n {
			fits = i
		}
		units += utf16.RuneLen(r)
		if units > n {
			return text[:fits] + "…"
		}
	}
	return text
}
