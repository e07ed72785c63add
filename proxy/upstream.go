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

// relayBuffer is how much of an answer is read or written at once.
const relayBuffer = 16 << 10

// upstream is the server's address and the connections that stand idle there.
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
		up.tls, port = &tls.Config{ServerName: u.Hostname(), ClientSessionCache: tls.NewLRUClientSessionCache(1)}, "443"
	}
	port = cmp.Or(u.Port(), port)
	if n, err := strconv.ParseUint(port, 10, 16); err != nil || n == 0 {
		return nil, fmt.Errorf("upstream %q needs a port from 1 to 65535", address)
	}
	up.address = net.JoinHostPort(u.Hostname(), port)
	return up, nil
}

// dial opens a connection that closes when life ends. deadline may be zero.
func (u *upstream) dial(life context.Context, deadline time.Time) (*upstreamConn, error) {
	limit := time.Now().Add(dialTimeout)
	if deadline.IsZero() || deadline.After(limit) {
		deadline = limit
	}
	ctx, cancel := context.WithDeadline(life, deadline)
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
	c.in = bufio.NewReaderSize(c, relayBuffer)
	c.unhook = context.AfterFunc(life, func() { _ = socket.Close() })
	return c, nil
}

// take returns the idle connection that was used last, or nil. It passes over
// any that the upstream has closed or written to meanwhile, since such bytes
// would be read as the answer to somebody else's request.
func (u *upstream) take() *upstreamConn {
	for {
		c := u.pop()
		if c == nil || isStillIdle(c.socket) {
			return c
		}
		_ = c.Close()
	}
}

func (u *upstream) pop() *upstreamConn {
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

func (u *upstream) keep(c *upstreamConn) {
	c.flush, c.heard = nil, false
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

type upstreamConn struct {
	net.Conn
	socket net.Conn // beneath any TLS
	in     *bufio.Reader
	unhook func() bool

	flush *bufio.Writer // to the client of the moment
	heard bool          // a byte of the present answer has arrived
}

// Read first sends the client all that is due to it. A stream is thus never
// held back, while an answer that arrives whole leaves in one write.
func (c *upstreamConn) Read(p []byte) (int, error) {
	if c.flush != nil {
		if err := c.flush.Flush(); err != nil {
			return 0, err
		}
	}
	n, err := c.Conn.Read(p)
	c.heard = c.heard || n > 0
	return n, err
}

// Close skips TLS's closing alert, which could block.
func (c *upstreamConn) Close() error {
	c.unhook()
	return c.socket.Close()
}
