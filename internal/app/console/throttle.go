package console

import (
	"errors"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"fedigate/internal/app/logins"
	"fedigate/internal/base/memo"
)

const (
	// An address may try maxWrongLinks invalid links, and then one more every wrongLinkInterval.
	maxWrongLinks     = 10
	wrongLinkInterval = time.Minute
	maxClients        = 10_000
)

// throttle counts each address's failed logins.
type throttle struct {
	// mu is held during an attempt, so that parallel attempts cannot exceed the limit.
	mu      sync.Mutex
	clients memo.Map[*rate.Limiter]
}

func newThrottle() *throttle { return &throttle{clients: memo.New[*rate.Limiter](maxClients)} }

// throttleLogin calls try, unless the visitor's address has used too many invalid links.
func (c *Console) throttleLogin(req *request, try func() error) error {
	t := c.throttle
	client := c.clientAddress(req.r)
	now := c.deps.Now()
	t.mu.Lock()
	defer t.mu.Unlock()
	limiter, ok := t.clients.Get(client)
	if !ok {
		limiter = rate.NewLimiter(rate.Every(wrongLinkInterval), maxWrongLinks)
	}

	if limiter.TokensAt(now) < 1 {
		req.w.Header().Set("Retry-After", "60")
		return newErrorPage(http.StatusTooManyRequests, "Too many tries",
			"Too many wrong links came from your address. Wait a minute, and try again.")
	}

	err := try()
	if errors.Is(err, logins.ErrInvalid) {
		limiter.AllowN(now, 1)
		t.clients.Set(client, limiter, 1)
		if limiter.TokensAt(now) < 1 {
			c.deps.Log.Warn("console: too many wrong login links", "ip", client)
		}
	}
	return err
}

// clientAddress returns the visitor's IPv4 address, or the /64 of an IPv6 one. It believes the nearest
// proxy's X-Forwarded-For if that proxy is in server.trusted_proxies, or uses a Unix socket.
func (c *Console) clientAddress(r *http.Request) string {
	peer, _ := netip.ParseAddrPort(r.RemoteAddr)
	addr := peer.Addr().Unmap()
	isTrusted := slices.ContainsFunc(c.deps.Config().Server.TrustedProxies,
		func(p netip.Prefix) bool { return p.Contains(addr) })
	if isTrusted || !addr.IsValid() {
		hops := strings.Join(r.Header.Values("X-Forwarded-For"), ",")
		lastHop := strings.TrimSpace(hops[strings.LastIndexByte(hops, ',')+1:])
		if last, err := netip.ParseAddr(lastHop); err == nil {
			addr = last.Unmap()
		}
	}

	switch {
	case !addr.IsValid():
		return "local"
	case addr.Is6():
		return netip.PrefixFrom(addr, 64).Masked().String()
	}
	return addr.String()
}
