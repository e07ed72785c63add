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
	// An address may try wrongLinks links that do not work, and then one each wrongEvery.
	wrongLinks = 10
	wrongEvery = time.Minute
	maxClients = 10_000
)

// throttle counts each address's failed logins.
type throttle struct {
	// mu is held during a try, so that many at once get no more than one after another.
	mu      sync.Mutex
	clients memo.Map[*rate.Limiter]
}

func newThrottle() *throttle { return &throttle{clients: memo.New[*rate.Limiter](maxClients)} }

// attempt calls try, unless the visitor's address has had too many wrong links.
func (c *Console) attempt(v *visit, try func() error) error {
	t, client, now := c.throttle, c.client(v.r), c.src.Now()
	t.mu.Lock()
	defer t.mu.Unlock()
	limiter, ok := t.clients.Get(client)
	if !ok {
		limiter = rate.NewLimiter(rate.Every(wrongEvery), wrongLinks)
	}
	if limiter.TokensAt(now) < 1 {
		v.w.Header().Set("Retry-After", "60")
		return errorPage{http.StatusTooManyRequests, "Too many tries", "Too many wrong links came from your address. Wait a minute, and try again."}
	}
	err := try()
	if errors.Is(err, logins.ErrInvalid) {
		limiter.AllowN(now, 1)
		t.clients.Set(client, limiter, 1)
		if limiter.TokensAt(now) < 1 {
			c.src.Log.Warn("console: too many wrong login links", "ip", client)
		}
	}
	return err
}

// client names the visitor's address, or its /64. It believes what the nearest proxy
// says, if that is one of server.trusted_proxies or comes through a Unix socket.
func (c *Console) client(r *http.Request) string {
	peer, _ := netip.ParseAddrPort(r.RemoteAddr)
	addr := peer.Addr().Unmap()
	if !addr.IsValid() || slices.ContainsFunc(c.src.Config().Server.TrustedProxies, func(p netip.Prefix) bool { return p.Contains(addr) }) {
		hops := strings.Join(r.Header.Values("X-Forwarded-For"), ",")
		if last, err := netip.ParseAddr(strings.TrimSpace(hops[strings.LastIndexByte(hops, ',')+1:])); err == nil {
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
