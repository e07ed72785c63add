// Package buildinfo gives the version of the running binary.
package buildinfo

import (
	"runtime/debug"
	"slices"
	"strings"
)

// release is the version of a build from sources without their git repository. It is set at link time:
// -ldflags "-X fedigate/internal/base/buildinfo.release=1.2.0".
var release string

// Version returns what Go recorded of the checkout: its tag, or else a pseudo-version
// with the commit, and "+dirty" if it had changes. Without a record it is "devel".
func Version() string {
	info, ok := debug.ReadBuildInfo()
	if !ok {
		info = &debug.BuildInfo{}
	}
	return version(release, info)
}

func version(release string, info *debug.BuildInfo) string {
	name := strings.TrimPrefix(release, "v")
	recorded, ok := strings.CutPrefix(info.Main.Version, "v")
	if name == "" && ok {
		return recorded
	}
	if name == "" {
		return "devel"
	}
	if slices.Contains(info.Settings, debug.BuildSetting{Key: "vcs.modified", Value: "true"}) {
		return strings.TrimSuffix(name, "+dirty") + "+dirty"
	}
	return name
}
