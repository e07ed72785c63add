package e2e

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	_ "fedigate/internal/app/cli" // so that a change to the product runs these tests again
)

// patience bounds every wait. It is far above what any takes, even under -race.
const patience = 60 * time.Second

// binary is set once, by TestMain.
var binary string

func TestMain(m *testing.M) {
	if err := buildAndRun(m); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func buildAndRun(m *testing.M) error {
	binary = os.Getenv("FEDIGATE_TEST_BINARY")
	if binary != "" { // see .ci/install
		m.Run()
		return nil
	}
	dir, err := os.MkdirTemp("", "fedigate-e2e")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	binary = filepath.Join(dir, "fedigate")
	if err := build(binary); err != nil {
		return err
	}
	m.Run()
	return nil
}

func racing() bool {
	info, _ := debug.ReadBuildInfo()
	return slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
}

func build(to string, flags ...string) error {
	if racing() {
		flags = append(flags, "-race")
	}
	out, err := exec.Command("go", slices.Concat([]string{"build", "-o", to}, flags, []string{"fedigate"})...).CombinedOutput()
	if err != nil {
		return fmt.Errorf("build: %w\n%s", err, out)
	}
	return nil
}

// eventually polls until done, for what a process does in its own time.
func eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !done(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

func contains(t testing.TB, text string, wants ...string) {
	t.Helper()
	for _, want := range wants {
		if !strings.Contains(text, want) {
			t.Errorf("%q is missing from:\n%s", want, text)
		}
	}
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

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
	// url is where it listens, as "http://127.0.0.1:port"; empty on a Unix socket.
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

func (g *gate) write(name, content string) {
	g.t.Helper()
	path := filepath.Join(g.dir, name)
	// By renaming, so that a reload never reads half a file.
	err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o700), os.WriteFile(path+"~", []byte(content), 0o600), os.Rename(path+"~", path))
	if err != nil {
		g.t.Fatal(err)
	}
}

func (g *gate) command(args ...string) *exec.Cmd {
	cmd := exec.Command(cmp.Or(g.program, binary), args...)
	cmd.Dir, cmd.Env = g.dir, slices.Concat(os.Environ(), g.env, []string{"GORACE=atexit_sleep_ms=0"})
	return cmd
}

func (g *gate) start() {
	g.t.Helper()
	before := len(g.log.String())
	cmd, exited := g.command("serve"), make(chan struct{})
	cmd.Stderr = g.log
	if err := cmd.Start(); err != nil {
		g.t.Fatal(err)
	}
	g.cmd, g.exited = cmd, exited
	go func() { _ = cmd.Wait(); close(exited) }()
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
