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

// errFlood is returned for a new server under a domain that has had too many.
var errFlood = errors.New("too many new servers under one domain")

// Each domain may have newBurst new subdomains looked up at once, and then one in
// every newEvery.
const (
	newBurst = 32
	newEvery = 5 * time.Minute
)

// ration bounds first look-ups, since subdomains cost their owner nothing.
type ration struct {
	now func() time.Time
	mu  sync.Mutex
	// spent holds, for each domain, when its ration will be whole again.
	spent *lookup.Cache[time.Time]
}

func newRation(now func() time.Time) *ration {
	return &ration{now: now, spent: lookup.New(lookup.Options[time.Time]{
		Now: now, MaxBytes: 4 << 20, Size: func(time.Time) int { return 0 },
	})}
}

func (r *ration) take(host string) bool {
	site := purchased(host)
	if site == host {
		return true // or forged subdomains could hide the domain itself
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	now := r.now()
	whole, ok := r.spent.Peek(site)
	if !ok {
		whole = now
	}
	whole = whole.Add(newEvery)
	if whole.Sub(now) > newBurst*newEvery {
		return false
	}
	r.spent.Put(site, whole, whole.Sub(now))
	return true
}

// purchased returns the domain bought from a registry. Unlike domain.Registrable
// it looks through dynamic-DNS and tunnel providers, whose names are free. All IP
// addresses share "".
func purchased(host string) string {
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
