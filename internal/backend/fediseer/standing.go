package fediseer

import (
	"context"
	"net/http"
	"net/url"
	"time"

	"fedigate/internal/base/domain"
	"fedigate/internal/web/api"
)

const (
	// A look-up takes two requests, of the 90 a minute that an address may make.
	lookupsPerMinute = 30
	// lookupsPerSite keeps a flood of subdomains, which are free to create, from using every look-up.
	lookupsPerSite = 10

	standingTTL     = time.Hour
	failureTTL      = time.Minute
	standingTimeout = 20 * time.Second
	standingBytes   = 8 << 20
)

// Standing is what other servers say about a server.
type Standing struct {
	// Censures counts the servers that censure it, where we may see their censures.
	Censures   int
	Guaranteed bool
}

// Standing returns the standing of exactly that host, which is zero if Fediseer does
// not know it. Beside an *api.Failure, the error may be lookup.ErrLate or ErrBusy.
func (c *Client) Standing(ctx context.Context, host string) (Standing, error) {
	host, err := normalDomain(host)
	if err != nil {
		return Standing{}, refused("GET /censures/", err)
	}

	return c.standings.Get(ctx, host, func(ctx context.Context) (Standing, time.Duration, error) {
		if f := c.lookups.take("GET /censures/"+host, domain.Registrable(host)); f != nil {
			return Standing{}, 0, f
		}
		s, f := c.askStanding(ctx, host)
		c.lookups.pauseIfThrottled(f)
		if f != nil {
			return Standing{}, failureTTL, f
		}
		return s, standingTTL, nil
	})
}

func (c *Client) askStanding(ctx context.Context, host string) (Standing, *api.Failure) {
	namesOnly := url.Values{"domains": {"true"}}
	censors, f := c.read(ctx, "/censures/"+host, namesOnly)
	if f != nil && f.Status == http.StatusNotFound {
		return Standing{}, nil
	}
	if f != nil {
		return Standing{}, f
	}
	// Not /guarantors, which lists the guarantees that the host has given.
	guarantors, f := c.read(ctx, "/guarantees/"+host, namesOnly)
	if f != nil && f.Status != http.StatusNotFound {
		return Standing{}, f
	}
	return Standing{Censures: len(censors.Instances), Guaranteed: len(guarantors.Instances) > 0}, nil
}
