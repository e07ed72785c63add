package enforce

import (
	"time"

	"golang.org/x/time/rate"

	"fedigate/inspect"
	"fedigate/internal/base/domain"
	"fedigate/internal/base/memo"
)

// claims rations the proof that one carrier can have the gate fetch, so that a
// forger cannot crowd out what the honest ones bring.
type claims struct {
	byDomain memo.Map[*rate.Limiter]
}

func newClaims() claims {
	return claims{memo.New[*rate.Limiter](10_000)}
}

func (c claims) allow(by inspect.Carrier, now time.Time) bool {
	const burst, every = 200, 5 * time.Second
	site := "" // whoever is not verified could name any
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
