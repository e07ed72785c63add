// Package buildinfo tells which fedigate this is.
package buildinfo

import (
	"runtime/debug"
	"strings"
)

// release is set at link time: -ldflags "-X fedigate/internal/buildinfo.release=1.2.0".
var release string

// Version returns the release, or what Go recorded of the checkout, or "devel".
func Version() string {
	if release != "" {
		return release
	}
	if info, ok := debug.ReadBuildInfo(); ok && strings.HasPrefix(info.Main.Version, "v") {
		return info.Main.Version[1:]
	}
	return "devel"
}
