package policy

import (
	"strings"
	"time"

	"fedigate/internal/match"
	"fedigate/nodeinfo"
)

// value is what a field holds for one Event. The field's kind says which part is set.
type value struct {
	field *field
	next  *value

	// unknown says why there is no value.
	unknown string
	// partial says why texts may lack some, so that finding no match proves nothing.
	partial string

	texts []string
	// actors is set if texts are ids of actors, and groups if those can only be groups.
	actors, groups bool

	number float64
	flag   bool
	since  time.Time
	// horizon, if set, is how far back since could have been seen to lie.
	horizon time.Time

	// Filled by the first text test, for the rest.
	prepared   []*match.Text
	candidates map[int]bool
}

const (
	unstated    = "not stated"
	undelivered = "it came in no delivery"
)

func unknown(why string) value  { return value{unknown: why} }
func texts(all ...string) value { return value{texts: all} }
func count(n int) value         { return value{number: float64(n)} }
func flag(set bool) value       { return value{flag: set} }

func since(t time.Time) value {
	if t.IsZero() {
		return unknown(unstated)
	}
	return value{since: t}
}

// stated is for what a server may leave out, which is not the same as saying "none".
func stated(all ...string) value {
	if strings.Join(all, "") == "" {
		return unknown(unstated)
	}
	return texts(all...)
}

func statedFlag(f nodeinfo.Flag) value {
	if f == nodeinfo.Unknown {
		return unknown(unstated)
	}
	return flag(f == nodeinfo.Yes)
}
