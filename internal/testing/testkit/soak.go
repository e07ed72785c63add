package testkit

import "testing"

// The build tag "soak" turns on the floods and long runs that would make `go test` slow.
// .ci/run finds the tests to run with it by their calls of the two functions below, so call
// them in the body of the test function itself.

// SoakSize returns how large a flood or a long run is: full with the tag, and quick without.
func SoakSize(full, quick int) int {
	if soak {
		return full
	}
	return quick
}

// SoakOnly skips a test that has no quick form, unless the tag is set.
func SoakOnly(t testing.TB, why string) {
	t.Helper()
	if !soak {
		t.Skip("runs only with -tags soak: " + why)
	}
}
