package proxy

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net"
	"net/http"
	"os"
	"strings"
	"syscall"
	"time"
)

// Listen opens "host:port" or "unix:/path".
//
// A socket file that nobody listens on is replaced; a live socket or any other
// file is an error. Every user may connect to the new socket, as to a loopback
// port. To narrow that, restrict its directory.
func Listen(address string) (net.Listener, error) {
	if path, ok := strings.CutPrefix(address, "unix:"); ok {
		return listenUnix(path)
	}
	_, port, err := net.SplitHostPort(address)
	if err != nil || port == "" || strings.Contains(address, "/") {
		return nil, fmt.Errorf(`listen address %q is neither "host:port" nor "unix:/path"`, address)
	}
	// Keep-alive probes cost four system calls a connection, and nginx opens
	// one for each request by default. Tunnels turn them on for themselves.
	config := net.ListenConfig{KeepAlive: -1}
	return config.Listen(context.Background(), "tcp", address)
}

func listenUnix(path string) (net.Listener, error) {
	if err := checkSocketPath(path); err != nil {
		return nil, err
	}
	if err := removeStaleSocket(path); err != nil {
		return nil, err
	}
	ln, err := net.Listen("unix", path)
	if err != nil {
		return nil, err
	}
	if err := os.Chmod(path, 0o666); err != nil {
		_ = ln.Close()
		return nil, fmt.Errorf("cannot open the socket to the front proxy's user: %w", err)
	}
	return ln, nil
}

func checkSocketPath(path string) error {
	const longest = len(syscall.RawSockaddrUnix{}.Path) - 1
	switch {
	case path == "":
		return errors.New(`"unix:" needs the path of a socket`)
	case len(path) > longest:
		return fmt.Errorf("socket path %q is too long: %d bytes, and the system allows %d", path, len(path), longest)
	}
	return nil
}

// removeStaleSocket removes a socket file that no process listens on.
func removeStaleSocket(path string) error {
	info, err := os.Lstat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil
	case err != nil:
		return err
	case info.Mode().Type() != fs.ModeSocket:
		return fmt.Errorf("%q exists and is not a socket", path)
	}
	c, err := net.DialTimeout("unix", path, dialTimeout)
	if err == nil {
		_ = c.Close()
		return fmt.Errorf("socket %q is in use by another process", path)
	}
	if !errors.Is(err, syscall.ECONNREFUSED) {
		return fmt.Errorf("cannot tell whether socket %q is in use: %w", path, err)
	}
	return os.Remove(path)
}

// listener hands fasthttp a clientConn for each connection within the limit.
type listener struct {
	net.Listener
	server *Server
	close  func() error
}

func (l *listener) Close() error { return l.close() }

func (l *listener) Accept() (net.Conn, error) {
	s := l.server
	for {
		c, err := l.Listener.Accept()
		switch {
		case err == nil && s.conns.tryAcquire(1):
			return s.newClientConn(c), nil
		case err == nil:
			s.warn(&s.warnFull, "too many connections; answering 503", slog.Int64("limit", s.limits.conns))
			_, _ = c.Write(appendRefusal(nil, http.StatusServiceUnavailable))
			_ = c.Close()
		case isOutOfResources(err):
			// Wait and try again. If fasthttp got this error, it would stop serving for good.
			s.warn(&s.warnAccept, "cannot accept connections", slog.Any("error", err))
			time.Sleep(50 * time.Millisecond)
		default:
			return nil, err
		}
	}
}

// isOutOfResources reports whether Accept failed for lack of file descriptors or memory, which may
// pass.
func isOutOfResources(err error) bool {
	return errors.Is(err, syscall.EMFILE) || errors.Is(err, syscall.ENFILE) ||
		errors.Is(err, syscall.ENOBUFS) || errors.Is(err, syscall.ENOMEM)
}
