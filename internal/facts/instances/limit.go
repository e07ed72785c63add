package instances

import (
	"errors"
	"net/netip"
	"strings"
	"sync"
	"time"

	"golang.org/x/net/publicsuffix"

	"fedigate/internal/base/domain"
	"fedigate/internal/base/lookup"
)

// errTooManySubdomains is returned for a new server under a domain that has had too many.
var errTooManySubdomains = errors.New("too many new servers under one domain")

// Each domain may have newBurst new subdomains looked up at once, and then one in
// every newEvery.
const (
	newBurst = 32
	newEvery = 5 * time.Minute
)

// subdomainLimiter limits how many new servers are looked up under one domain, because subdomains cost their owner
// nothing. It is a token bucket for each domain.
type subdomainLimiter struct {
	now func() time.Time
	mu  sync.Mutex
	// fullAt holds when the bucket of each domain will be full again.
	fullAt *lookup.Cache[time.Time]
}

func newSubdomainLimiter(now func() time.Time) *subdomainLimiter {
	return &subdomainLimiter{now: now, fullAt: lookup.New(lookup.Options[time.Time]{
		Now: now, MaxBytes: 4 << 20, Size: func(time.Time) int { return 0 },
	})}
}

// take reports whether a new host may be looked up now, and takes a token if so.
func (r *subdomainLimiter) take(host string) bool {
	site := purchasedDomain(host)
	if site == host {
		return true // else forged subdomains could keep the domain itself from being looked up
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	now := r.now()
	fullAt, ok := r.fullAt.Peek(site)
	if !ok {
		fullAt = now
	}
	fullAt = fullAt.Add(newEvery)
	if fullAt.Sub(now) > newBurst*newEvery {
		return false
	}
	r.fullAt.Put(site, fullAt, fullAt.Sub(now))
	return true
}

// purchasedDomain returns the domain that was bought from a registry. Unlike domain.Registrable, it takes all
// names of a dynamic-DNS or tunnel provider for one domain, because those names are free. For every IP
// address it returns "".
func purchasedDomain(host string) string {
	if _, err := netip.ParseAddr(host); err == nil {
		return ""
	}
	site := host
	for name := range domain.Parents(host) {
		suffix, icann := publicsuffix.PublicSuffix(name)
		if suffix == name && (icann || !strings.Contains(name, ".")) {
			break
		}
		site = name
	}
	return site
}
