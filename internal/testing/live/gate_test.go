package live

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	_ "fedigate/internal/app/cli" // so that a change to the product runs these tests again
	"fedigate/internal/moderation/held"
	"fedigate/internal/record/journal"
	"fedigate/internal/record/ledger"
	"fedigate/internal/testing/testkit"
)

// gate is the real binary, serving from the suite's folder.
type gate struct {
	folder, binary, token string
	// config is the configuration without rules.
	config  string
	process *os.Process
}

func startGate(t *testing.T, s settings, listen, upstream string) *gate {
	t.Helper()
	g := &gate{folder: s.folder, binary: filepath.Join(s.folder, "fedigate"), token: s.GateToken}
	g.config = s.gateConfig(listen, upstream)
	if err := testkit.Build(g.binary); err != nil {
		t.Fatal(err)
	}
	g.write(t, "config.toml", g.config)
	log, err := os.Create(filepath.Join(g.folder, "gate.log"))
	if err != nil {
		t.Fatal(err)
	}
	defer log.Close()
	serve := g.command("serve")
	serve.Stderr = log
	if err := serve.Start(); err != nil {
		t.Fatal(err)
	}
	g.process = serve.Process
	t.Cleanup(func() {
		_ = serve.Process.Signal(syscall.SIGTERM) // Wait reports an error if the gate has already ended
		if err := serve.Wait(); err != nil {
			t.Errorf("the gate ended with %v; see %s", err, log.Name())
		}
	})
	t.Logf("the gate logs to %s", log.Name())
	waitFor(t, "the gate to listen", func() (bool, error) { return g.countInLog("msg=listening") > 0, nil })
	return g
}

func (g *gate) write(t *testing.T, name, content string) {
	t.Helper()
	if err := os.WriteFile(filepath.Join(g.folder, name), []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
}

// countInLog counts how often the gate has logged a text.
func (g *gate) countInLog(text string) int {
	log, _ := os.ReadFile(filepath.Join(g.folder, "gate.log")) // a missing log has nothing in it
	return bytes.Count(log, []byte(text))
}

// setRules replaces the rules, and returns once they are in force.
func (g *gate) setRules(t *testing.T, rules string) {
	t.Helper()
	g.write(t, "config.toml", g.config+rules)
	g.run(t, "check", "--offline")
	before := g.countInLog("msg=reloaded")
	if err := g.process.Signal(syscall.SIGHUP); err != nil {
		t.Fatal(err)
	}
	waitFor(t, "the reload", func() (bool, error) { return g.countInLog("msg=reloaded") > before, nil })
}

func (g *gate) command(args ...string) *exec.Cmd {
	cmd := exec.Command(g.binary, args...)
	cmd.Dir, cmd.Env = g.folder, append(os.Environ(), "GATE_TOKEN="+g.token)
	return cmd
}

// try runs a command, and returns its standard output. An error holds all that it printed.
func (g *gate) try(args ...string) (string, error) {
	var out, messages bytes.Buffer
	cmd := g.command(args...)
	cmd.Stdout, cmd.Stderr = &out, &messages
	if err := cmd.Run(); err != nil {
		return out.String(), fmt.Errorf("fedigate %s: %w\n%s%s", strings.Join(args, " "), err, &out, &messages)
	}
	return out.String(), nil
}

// run runs a command that must succeed.
func (g *gate) run(t *testing.T, args ...string) string {
	t.Helper()
	out, err := g.try(args...)
	if err != nil {
		t.Fatal(err)
	}
	return out
}

// listJSON runs a command with --json, and returns the decoded list.
func listJSON[T any](t *testing.T, g *gate, args ...string) []T {
	t.Helper()
	var all []T
	if err := json.Unmarshal([]byte(g.run(t, append(args, "--json")...)), &all); err != nil {
		t.Fatal(err)
	}
	return all
}

func (g *gate) decisions(t *testing.T, flags ...string) []journal.Record {
	t.Helper()
	return listJSON[journal.Record](t, g, append([]string{"log"}, flags...)...)
}

// waitForHeld returns the queue's entry for an item.
func (g *gate) waitForHeld(t *testing.T, rule, itemID string) (entry held.Item) {
	t.Helper()
	waitFor(t, itemID+" to be held", func() (bool, error) {
		for _, entry = range listJSON[held.Item](t, g, "held", "list", "--rule", rule) {
			if entry.Item == itemID {
				return true, nil
			}
		}
		return false, nil
	})
	return entry
}

// waitForActions waits until count or more of a rule's actions are in a state, and none is
// under way. It returns those in that state.
func (g *gate) waitForActions(t *testing.T, rule string, state ledger.State, count int, limit time.Duration) []ledger.Entry {
	t.Helper()
	var reached []ledger.Entry
	waitUpTo(t, limit, fmt.Sprintf("%d actions to be %s", count, state), func() (bool, error) {
		reached = nil
		var others []string
		busy := false
		for _, e := range listJSON[ledger.Entry](t, g, "actions", "--rule", rule) {
			if e.State == ledger.Failed {
				t.Fatalf("%s of %s failed: %s", e.Name, e.Object(), e.Note)
			}
			busy = busy || e.IsBusy() || e.State == ledger.Proving
			if e.State == state {
				reached = append(reached, e)
			} else {
				others = append(others, fmt.Sprint(e.Name, " ", e.State, " ", e.Note))
			}
		}
		if busy || len(reached) < count {
			return false, fmt.Errorf("%d are; the others: %q", len(reached), others)
		}
		return true, nil
	})
	return reached
}
