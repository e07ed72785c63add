package testkit

import (
	"os"
	"os/exec"
	"strings"
	"testing"
)

// SQLite runs a script on the database at path with the sqlite3 command, and returns
// what that prints. Outside CI it skips the test if there is no such command.
func SQLite(t testing.TB, path, script string) string {
	t.Helper()
	if _, err := exec.LookPath("sqlite3"); err != nil && os.Getenv("CI") == "" {
		t.Skip("no sqlite3")
	}
	cmd := exec.CommandContext(t.Context(), "sqlite3", "-bail", "-init", os.DevNull, "-cmd", "PRAGMA synchronous = OFF", path)
	cmd.Stdin = strings.NewReader(script)
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("sqlite3: %v: %s", err, out)
	}
	return string(out)
}
