package testkit

import (
	"os"
	"os/exec"
	"testing"
)

// requireAllVariable makes a test fail, instead of being skipped, if something that it needs
// is missing. .ci/run sets it. The variable CI would not do, because public CI services set
// that one for any clone.
const requireAllVariable = "FEDIGATE_TEST_REQUIRE_ALL"

func requiresAll() bool { return os.Getenv(requireAllVariable) != "" }

// Missing ends a test that needs something which this machine lacks. The test is skipped,
// or fails if FEDIGATE_TEST_REQUIRE_ALL is set.
func Missing(t testing.TB, what string) {
	t.Helper()
	if requiresAll() {
		t.Fatalf("%s is set, and this is missing: %s", requireAllVariable, what)
	}
	t.Skip("missing: " + what)
}

// needProgram calls Missing unless the program is on the PATH.
func needProgram(t testing.TB, name string) {
	t.Helper()
	if _, err := exec.LookPath(name); err != nil {
		Missing(t, "the program "+name)
	}
}
