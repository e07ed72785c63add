package enforce

import (
	"time"

	"github.com/maypok86/otter/v2"
	"golang.org/x/time/rate"

	"fedigate/inspect"
	"fedigate/internal/domain"
)

// claims rations the proof that one carrier can have the gate fetch, so that a
// forger cannot crowd out what the honest ones bring.
type claims struct {
	byDomain *otter.Cache[string, *rate.Limiter]
}

func newClaims() claims {
	return claims{otter.Must(&otter.Options[string, *rate.Limiter]{MaximumSize: 10_000})}
}

func (c claims) allow(by inspect.Carrier, now time.Time) bool {
	const burst, every = 200, 5 * time.Second
	site := "" // whoever is not verified could name any
	if by.Verified {
		site = domain.Registrable(by.Host)
	}
	limiter, _ := c.byDomain.SetIfAbsent(site, rate.NewLimiter(rate.Every(every), burst))
	return limiter.AllowN(now, 1)
}
