package proxy

import (
	"bufio"
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/url"
	"strconv"
	"strings"
	"sync"
	"time"
)

// relayBufferSize is how much of an answer is read or written at once.
const relayBufferSize = 16 << 10

// upstream is the address of the server behind the proxy, and a pool of idle connections to it.
type upstream struct {
	network, address string
	tls              *tls.Config // nil for plain HTTP

	mu   sync.Mutex
	idle []*upstreamConn
}

func parseUpstream(address string) (*upstream, error) {
	if path, ok := strings.CutPrefix(address, "unix:"); ok {
		if err := checkSocketPath(path); err != nil {
			return nil, fmt.Errorf("upstream: %w", err)
		}
		return &upstream{network: "unix", address: path}, nil
	}
	if strings.Contains(address, "@") {
		return nil, errors.New("upstream must not hold a user name or password")
	}

	u, err := url.Parse(address)
	if err != nil || (u.Scheme != "http" && u.Scheme != "https") || u.Hostname() == "" {
		return nil, fmt.Errorf(`upstream %q is not "http://host:port", "https://host:port" or "unix:/path"`, address)
	}
	if (u.Path != "" && u.Path != "/") || u.RawQuery != "" || u.Fragment != "" {
		return nil, fmt.Errorf("upstream %q must end after the port: requests keep their own path", address)
	}

	up, port := &upstream{network: "tcp"}, "80"
	if u.Scheme == "https" {
		up.tls = &tls.Config{ServerName: u.Hostname(), ClientSessionCache: tls.NewLRUClientSessionCache(1)}
		port = "443"
	}
	port = cmp.Or(u.Port(), port)
	n, err := strconv.ParseUint(port, 10, 16)
	if err != nil || n == 0 {
		return nil, fmt.Errorf("upstream %q needs a port from 1 to 65535", address)
	}
	up.address = net.JoinHostPort(u.Hostname(), port)
	return up, nil
}

// dial opens a connection, which closes when halted ends. deadline may be zero.
func (u *upstream) dial(halted context.Context, deadline time.Time) (*upstreamConn, error) {
	limit := time.Now().Add(dialTimeout)
	if deadline.IsZero() || deadline.After(limit) {
		deadline = limit
	}
	ctx, cancel := context.WithDeadline(halted, deadline)
	defer cancel()
	socket, err := new(net.Dialer).DialContext(ctx, u.network, u.address)
	if err != nil {
		return nil, err
	}

	c := &upstreamConn{Conn: socket, socket: socket}
	if u.tls != nil {
		secure := tls.Client(socket, u.tls)
		if err := secure.HandshakeContext(ctx); err != nil {
			_ = socket.Close()
			return nil, err
		}
		c.Conn = secure
	}
	c.in = bufio.NewReaderSize(c, relayBufferSize)
	c.stopCloseOnHalt = context.AfterFunc(halted, func() { _ = socket.Close() })
	return c, nil
}

// takeIdle returns the idle connection that was used last, or nil. It discards any that the upstream
// has closed or written to meanwhile, because such bytes would be read as the answer to somebody
// else's request.
func (u *upstream) takeIdle() *upstreamConn {
	for {
		c := u.popIdle()
		if c == nil || isStillIdle(c.socket) {
			return c
		}
		_ = c.Close()
	}
}

func (u *upstream) popIdle() *upstreamConn {
	u.mu.Lock()
	defer u.mu.Unlock()
	last := len(u.idle) - 1
	if last < 0 {
		return nil
	}
	c := u.idle[last]
	u.idle[last], u.idle = nil, u.idle[:last]
	return c
}

// putIdle returns a connection to the pool, or closes it if the pool is full.
func (u *upstream) putIdle(c *upstreamConn) {
	c.clientOut, c.answerStarted = nil, false
	u.mu.Lock()
	room := len(u.idle) < maxIdleUpstream
	if room {
		u.idle = append(u.idle, c)
	}
	u.mu.Unlock()
	if !room {
		_ = c.Close()
	}
}

// An upstreamConn is one connection to the upstream.
type upstreamConn struct {
	net.Conn
	socket          net.Conn // beneath any TLS
	in              *bufio.Reader
	stopCloseOnHalt func() bool

	clientOut     *bufio.Writer // writes to the client of the current request
	answerStarted bool          // a byte of the current answer has arrived
}

// Read first flushes what is waiting to go to the client. So a stream is never delayed, and an answer
// that arrives in one piece still leaves in one write.
func (c *upstreamConn) Read(p []byte) (int, error) {
	if c.clientOut != nil {
		if err := c.clientOut.Flush(); err != nil {
			return 0, err
		}
	}
	n, err := c.Conn.Read(p)
	c.answerStarted = c.answerStarted || n > 0
	return n, err
}

// Close skips TLS's closing alert, which could block.
func (c *upstreamConn) Close() error {
	c.stopCloseOnHalt()
	return c.socket.Close()
}
