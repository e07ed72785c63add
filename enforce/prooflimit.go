package enforce

import (
	"time"

	"golang.org/x/time/rate"

	"fedigate/inspect"
	"fedigate/internal/base/domain"
	"fedigate/internal/base/memo"
)

// proofLimiter limits how many originals one carrier can make the gate fetch. Otherwise a forger could
// fill the queue, and honest carriers' items would get no proof.
type proofLimiter struct {
	byDomain memo.Map[*rate.Limiter]
}

func newProofLimiter() proofLimiter {
	return proofLimiter{memo.New[*rate.Limiter](10_000)}
}

func (c proofLimiter) allow(by inspect.Carrier, now time.Time) bool {
	const burst, every = 200, 5 * time.Second
	site := "" // Unverified carriers share one limit, as they could claim any host.
	if by.Verified {
		site = domain.Registrable(by.Host)
	}
	limiter, ok := c.byDomain.Get(site)
	if !ok {
		limiter = rate.NewLimiter(rate.Every(every), burst)
		c.byDomain.Set(site, limiter, 1)
	}
	return limiter.AllowN(now, 1)
}
