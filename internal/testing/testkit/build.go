package testkit

import (
	"fmt"
	"os/exec"
	"runtime/debug"
	"slices"
)

// HasRaceDetector reports whether the running test was built with -race.
func HasRaceDetector() bool {
	info, _ := debug.ReadBuildInfo()
	return slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
}

// Build writes the fedigate binary to path. It keeps the settings that the test was built
// with, so Go finds every package in its cache and only has to link. A flag that changes how
// packages are compiled loses that, and costs up to minutes.
func Build(path string, flags ...string) error {
	args := []string{"build", "-o", path, "-ldflags=-w"} // debug information is much of the linker's work
	if HasRaceDetector() {
		args = append(args, "-race")
	}
	out, err := exec.Command("go", slices.Concat(args, flags, []string{"fedigate"})...).CombinedOutput()
	if err != nil {
		return fmt.Errorf("build: %w\n%s", err, out)
	}
	return nil
}
