package testkit

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"
)

// Redis is a real redis-server on a Unix socket, which keeps an append-only file.
type Redis struct {
	t testing.TB
	// Socket outlasts a restart.
	Socket string
	args   []string
	cmd    *exec.Cmd
}

// StartRedis runs one until the test ends. Without the program the test is skipped, or fails in CI.
func StartRedis(t testing.TB, args ...string) *Redis {
	t.Helper()
	if _, err := exec.LookPath("redis-server"); err != nil && os.Getenv("CI") != "" {
		t.Fatal(err)
	} else if err != nil {
		t.Skip("no redis-server")
	}
	dir, err := os.MkdirTemp("", "redis") // t.TempDir can be too long for a socket
	if err != nil {
		t.Fatal(err)
	}
	r := &Redis{t: t, Socket: filepath.Join(dir, "sock")}
	t.Cleanup(func() { r.Kill(); os.RemoveAll(dir) })
	config := filepath.Join(dir, "redis.conf")
	lines := append([]string{"port 0", "bind 127.0.0.1", "unixsocket " + r.Socket, "dir " + dir}, args...)
	r.args = []string{config}
	if len(args) > 0 && strings.HasPrefix(args[len(args)-1], "sentinel ") {
		r.args = append(r.args, "--sentinel")
	} else {
		lines = append([]string{`save ""`, "appendonly yes"}, lines...)
	}
	if err := os.WriteFile(config, []byte(strings.Join(lines, "\n")+"\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	r.Start()
	return r
}

// Start runs it again after Kill, and returns once it has loaded its data.
func (r *Redis) Start() {
	r.t.Helper()
	r.cmd = exec.Command("redis-server", r.args...)
	if err := r.cmd.Start(); err != nil {
		r.t.Fatal(err)
	}
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(5 * time.Millisecond) {
		answer := r.Do("PING")
		if answer == "+PONG" || strings.HasPrefix(answer, "-NOAUTH") {
			return
		}
		if time.Now().After(deadline) {
			r.t.Fatalf("redis-server does not start: %s", answer)
		}
	}
}

// Kill ends it as a crash would.
func (r *Redis) Kill() {
	if r.cmd != nil {
		r.Signal(syscall.SIGKILL)
		_ = r.cmd.Wait() // which reports the signal
		r.cmd = nil
	}
}

// Signal sends it a signal, as to freeze it.
func (r *Redis) Signal(sig syscall.Signal) { _ = r.cmd.Process.Signal(sig) }

// Do sends one inline command, and returns the lines of the answer.
func (r *Redis) Do(command string) string {
	conn, err := net.Dial("unix", r.Socket)
	if err != nil {
		return err.Error()
	}
	defer conn.Close()
	fmt.Fprintf(conn, "%s\r\n", command)
	return readReply(bufio.NewReader(conn))
}

// readReply returns a status or a number with its mark, and strings bare, one to a line.
func readReply(in *bufio.Reader) string {
	line, _ := in.ReadString('\n') // an answer that breaks off fails the test that reads it
	line = strings.TrimSpace(line)
	n, _ := strconv.Atoi(strings.TrimLeft(line, "$*"))
	var parts []string
	switch {
	case strings.HasPrefix(line, "$") && n >= 0:
		text := make([]byte, n+len("\r\n"))
		_, _ = io.ReadFull(in, text)
		return string(text[:n])
	case !strings.HasPrefix(line, "*"):
		return line
	}
	for range n {
		parts = append(parts, readReply(in))
	}
	return strings.Join(parts, "\n")
}

// FreePort returns a port on loopback that was free a moment ago, for a program that cannot choose its own.
func FreePort(t testing.TB) int {
	l, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	defer l.Close()
	return l.Addr().(*net.TCPAddr).Port
}
