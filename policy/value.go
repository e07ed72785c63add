package policy

import (
	"strings"
	"time"

	"fedigate/internal/match"
	"fedigate/nodeinfo"
)

// value is what a field holds for one Event. The field's kind says which part is set.
type value struct {
	// field and next place the value in the subject's list.
	field *field
	next  *value

	// unknown, if not empty, says why there is no value.
	unknown string
	// partial, if not empty, says why texts may be incomplete. A test that finds no match is then unknown.
	partial string

	texts []string
	// isActors is set if texts are actor ids, and isGroups if those actors can only be groups.
	isActors, isGroups bool
	// isInapplicable is set if the value is unknown because items of this sort never have one.
	isInapplicable bool

	number float64
	flag   bool
	// since is the start of a duration.
	since time.Time
	// recordsSince, if set, is when the gate's records begin. The true start may be before that.
	recordsSince time.Time

	// The first text test fills these, and later tests reuse them: the texts ready for
	// matching, and the slots of the patterns that the field's index could not rule out.
	prepared   []*match.Text
	candidates map[int]bool
}

// Common reasons why a value is unknown.
const (
	notStated    = "not stated"
	notDelivered = "it came in no delivery"
)

func unknown(why string) value  { return value{unknown: why} }
func texts(all ...string) value { return value{texts: all} }
func count(n int) value         { return value{number: float64(n)} }
func flag(set bool) value       { return value{flag: set} }

// inapplicable is unknown for an item that can never have the value. No rule fires on that, or waits for it.
func inapplicable(why string) value { return value{unknown: why, isInapplicable: true} }

func since(t time.Time) value {
	if t.IsZero() {
		return unknown(notStated)
	}
	return value{since: t}
}

// stated is texts for a fact that a server may leave out. An empty text is then unknown.
func stated(all ...string) value {
	if strings.Join(all, "") == "" {
		return unknown(notStated)
	}
	return texts(all...)
}

func statedFlag(f nodeinfo.Flag) value {
	if f == nodeinfo.Unknown {
		return unknown(notStated)
	}
	return flag(f == nodeinfo.Yes)
}
