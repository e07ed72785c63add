// Package drivers holds the table of all drivers, and connects to the backend. It detects which driver
// fits the server, says which operations are allowed, and caches the facts that rules ask for.
//
// Start with Drivers, then read Connection.
package drivers

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"fedigate/enforce/lemmy"
	"fedigate/enforce/mastodon"
	"fedigate/enforce/misskey"
	"fedigate/internal/backend"
	"fedigate/internal/base/version"
)

// Drivers lists every driver.
func Drivers() []backend.Driver {
	return slices.Concat(lemmy.Drivers(), mastodon.Drivers(), misskey.Drivers())
}

// Software lists the NodeInfo names that some driver serves.
func Software() []string {
	var names []string
	for _, d := range Drivers() {
		names = append(names, d.Software...)
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// For returns the drivers that may fit a software. If the release is known, it returns at most one.
func For(software, release string) []backend.Driver {
	all := slices.DeleteFunc(Drivers(), func(d backend.Driver) bool { return !slices.Contains(d.Software, software) })
	// A release candidate has the API of its release.
	core, _, _ := strings.Cut(release, "-")
	have, err := version.Parse(core)
	if err != nil || len(all) < 2 {
		return all
	}

	since := func(d backend.Driver) version.Version {
		v, _ := version.Parse(cmp.Or(d.Since, "0.0.0")) // the oldest driver may name none
		return v
	}

	slices.SortFunc(all, func(a, b backend.Driver) int { return since(b).Compare(since(a)) })
	i := slices.IndexFunc(all[:len(all)-1], func(d backend.Driver) bool { return have.Compare(since(d)) >= 0 })
	if i < 0 {
		i = len(all) - 1
	}
	return all[i : i+1]
}

// ErrIrreversible marks an operation that needs the admin's opt-in.
var ErrIrreversible = errors.New("it needs backend.allow_irreversible = true")

// Allowed returns nil if d may do one of ops. Otherwise the error wraps
// backend.ErrUnsupported or ErrIrreversible.
func Allowed(d backend.Driver, ops []backend.Op, irreversible bool) error {
	for _, op := range ops {
		can, ok := d.Can[op]
		if ok && can.Final && !irreversible {
			return fmt.Errorf("%s cannot undo %q, so %w", d.Name, op, ErrIrreversible)
		}
		if ok {
			return nil
		}
	}
	return fmt.Errorf("%s has no %q: %w", d.Name, ops[0], backend.ErrUnsupported)
}
