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
	// Socket is the path of the server's socket. It stays the same after a restart.
	Socket string
	args   []string
	cmd    *exec.Cmd
}

// StartRedis runs a server until the test ends, with more lines for its redis.conf. If the
// last line starts with "sentinel", the server is a Sentinel. Without redis-server the test
// ends: see Missing.
func StartRedis(t testing.TB, configLines ...string) *Redis {
	t.Helper()
	needProgram(t, "redis-server")
	dir, err := os.MkdirTemp("", "redis") // t.TempDir can be too long for a socket
	if err != nil {
		t.Fatal(err)
	}
	config := filepath.Join(dir, "redis.conf")
	r := &Redis{t: t, Socket: filepath.Join(dir, "sock"), args: []string{config}}
	t.Cleanup(func() {
		r.Kill()
		os.RemoveAll(dir)
	})

	lines := []string{"port 0", "bind 127.0.0.1", "unixsocket " + r.Socket, "dir " + dir}
	isSentinel := len(configLines) > 0 && strings.HasPrefix(configLines[len(configLines)-1], "sentinel ")
	if isSentinel {
		r.args = append(r.args, "--sentinel")
	} else {
		lines = append(lines, `save ""`, "appendonly yes")
	}
	lines = append(lines, configLines...)
	if err := os.WriteFile(config, []byte(strings.Join(lines, "\n")+"\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	r.Start()
	return r
}

// Start runs the server again after Kill, and returns once the server has loaded its data.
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

// Kill ends the server as a crash would.
func (r *Redis) Kill() {
	if r.cmd != nil {
		r.Signal(syscall.SIGKILL)
		_ = r.cmd.Wait() // the error only names the signal
		r.cmd = nil
	}
}

// Signal sends the server a signal, such as SIGSTOP to freeze it.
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

// readReply reads one reply in the Redis protocol. A status, an error or a number keeps its
// first character, as in "+OK" and ":1". A string has none, and an array has one line an element.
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
