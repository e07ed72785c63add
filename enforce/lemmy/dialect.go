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

// pick returns the argument that belongs to d: v3 for Lemmy 0.18 and 0.19, v4 for Lemmy 1.0, and alpha
// for PieFed. These are the version names in their API paths.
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

// enumValue spells a one-word value of an enumeration. Lemmy 1.0 has those in lower case.
func (d dialect) enumValue(value string) string { return d.pick(value, strings.ToLower(value), value) }

// isV3 reports whether d is Lemmy before 1.0.
func (d dialect) isV3() bool { return d == v018 || d == v019 }

// reason shortens text to the length that the mod log and reports accept.
func (d dialect) reason(text string) string {
	if d == piefed {
		return truncate(text, maxPiefedReason)
	}
	return truncate(text, maxReason)
}

// truncate shortens text to n UTF-16 units, which is how Lemmy counts.
func truncate(text string, n int) string {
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
