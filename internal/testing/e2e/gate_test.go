package e2e

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"fedigate/internal/app/cli"
	"fedigate/internal/testing/testkit"
)

// output collects what a process prints.
type output struct {
	mu  sync.Mutex
	buf bytes.Buffer
}

func (o *output) Write(p []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.buf.Write(p)
}

func (o *output) String() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.buf.String()
}

// gate is a folder with a config.toml, and the binary serving it.
type gate struct {
	t   testing.TB
	dir string
	// url is where the gate listens, as "http://127.0.0.1:port"; empty on a Unix socket.
	url string
	log *output
	env []string
	// program, if set, is run in place of the binary.
	program string

	cmd    *exec.Cmd
	exited chan struct{}
}

func newGate(t testing.TB) *gate {
	g := &gate{t: t, dir: t.TempDir(), log: &output{}}
	t.Cleanup(func() {
		g.stop()
		if strings.Contains(g.log.String(), "DATA RACE") || t.Failed() {
			t.Errorf("the gate's log:\n%s", g.log)
		}
	})
	return g
}

// write puts a file in the gate's folder.
func (g *gate) write(name, content string) {
	g.t.Helper()
	path := filepath.Join(g.dir, name)
	// By renaming, so that a reload never reads half a file.
	err := errors.Join(
		os.MkdirAll(filepath.Dir(path), 0o700),
		os.WriteFile(path+"~", []byte(content), 0o600),
		os.Rename(path+"~", path),
	)
	if err != nil {
		g.t.Fatal(err)
	}
}

func (g *gate) command(args ...string) *exec.Cmd {
	cmd := exec.Command(cmp.Or(g.program, binary), args...)
	cmd.Dir = g.dir
	cmd.Env = slices.Concat(os.Environ(), g.env, []string{"GORACE=atexit_sleep_ms=0"})
	return cmd
}

// start runs `fedigate serve`, and returns once the gate listens.
func (g *gate) start() {
	g.t.Helper()
	before := len(g.log.String())
	cmd, exited := g.command("serve"), make(chan struct{})
	cmd.Stderr = g.log
	if err := cmd.Start(); err != nil {
		g.t.Fatal(err)
	}
	g.cmd, g.exited = cmd, exited
	go func() {
		_ = cmd.Wait() // signal reads the exit code
		close(exited)
	}()
	listening := regexp.MustCompile(`msg=listening address=(127\.0\.0\.1:\d+)?.*\n`)
	eventually(g.t, "the gate to listen", func() bool {
		select {
		case <-exited:
			g.t.Fatal("the gate exited")
		default:
		}
		m := listening.FindStringSubmatch(g.log.String()[before:])
		if m != nil && m[1] != "" {
			g.url = "http://" + m[1]
		}
		return m != nil
	})
}

// signal sends sig, and returns the exit code once the gate has ended.
func (g *gate) signal(sig syscall.Signal) int {
	g.t.Helper()
	cmd := g.cmd
	g.cmd = nil
	_ = cmd.Process.Signal(sig) // it may have exited already
	select {
	case <-g.exited:
	case <-time.After(patience):
		_ = cmd.Process.Kill()
		g.t.Fatal("the gate does not stop")
	}
	return cmd.ProcessState.ExitCode()
}

// stop ends the gate with SIGTERM if it is running, and expects a clean exit.
func (g *gate) stop() {
	g.t.Helper()
	if g.cmd != nil {
		if code := g.signal(syscall.SIGTERM); code != 0 {
			g.t.Errorf("the gate exited with %d", code)
		}
	}
}

// reload sends SIGHUP, and returns what the gate logged until it was done.
func (g *gate) reload() string {
	g.t.Helper()
	before := len(g.log.String())
	if err := g.cmd.Process.Signal(syscall.SIGHUP); err != nil {
		g.t.Fatal(err)
	}
	done := regexp.MustCompile(`msg=(reloaded|"reload failed)`)
	eventually(g.t, "the reload", func() bool { return done.MatchString(g.log.String()[before:]) })
	return g.log.String()[before:]
}

// try runs a command, and returns its two outputs and its exit code.
func (g *gate) try(args ...string) (stdout, stderr string, code int) {
	g.t.Helper()
	var out, errOut bytes.Buffer
	cmd := g.command(args...)
	cmd.Stdout, cmd.Stderr = &out, &errOut
	if err := cmd.Run(); cmd.ProcessState == nil {
		g.t.Fatal(err)
	}
	return out.String(), errOut.String(), cmd.ProcessState.ExitCode()
}

// run runs a command that must succeed, and returns its standard output.
func (g *gate) run(args ...string) string {
	g.t.Helper()
	stdout, stderr, code := g.try(args...)
	if code != 0 {
		g.t.Fatalf("fedigate %s: exit %d\n%s%s", strings.Join(args, " "), code, stdout, stderr)
	}
	return stdout
}

// query decodes the JSON output of a command that only reads. Tests poll with such commands,
// and starting a process costs far more than the command does. So while the gate is running,
// the command runs inside the test's own process.
func (g *gate) query(result any, args ...string) {
	g.t.Helper()
	var stdout, stderr bytes.Buffer
	needsProcess := g.cmd == nil || len(g.env) > 0 || os.Getenv(installedBinaryVariable) != ""
	if needsProcess || testkit.HasRaceDetector() { // commands are not made to share a process
		stdout.WriteString(g.run(args...))
	} else {
		args = append([]string{"--config", filepath.Join(g.dir, "config.toml")}, args...)
		if code := cli.Main(args, strings.NewReader(""), &stdout, &stderr); code != 0 {
			g.t.Fatalf("fedigate %s: exit %d\n%s%s", strings.Join(args, " "), code, &stdout, &stderr)
		}
	}
	if err := json.Unmarshal(stdout.Bytes(), result); err != nil {
		g.t.Fatalf("fedigate %s: %v", strings.Join(args, " "), err)
	}
}
