package testkit

import (
	"os"
	"os/exec"
	"strings"
	"testing"
)

// SQLite runs a script on the database at path with the sqlite3 command, and returns
// the output. Without that command the test ends: see Missing.
func SQLite(t testing.TB, path, script string) string {
	t.Helper()
	needProgram(t, "sqlite3")
	cmd := exec.CommandContext(t.Context(), "sqlite3", "-bail", "-init", os.DevNull, "-cmd", "PRAGMA synchronous = OFF", path)
	cmd.Stdin = strings.NewReader(script)
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("sqlite3: %v: %s", err, out)
	}
	return string(out)
}
