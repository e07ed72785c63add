package doctor

import (
	"context"

	"fedigate/internal/backend/drivers"
	"fedigate/internal/backend/writes"
	"fedigate/internal/web/api"
)

// checkWrites sends an empty post to the public address, and checks that it reaches the gate.
// It has no credentials, so the server will refuse it if it misses the gate.
func (c *checker) checkWrites(ctx context.Context) []Finding {
	upstream := c.upstreamInfo()
	if c.status.Ticket == "" || upstream.loops {
		return one(newFinding(Skipped, "fix the failures above first"))
	}

	candidates := drivers.For(upstream.Software, upstream.Release)
	if b := c.settings.Backend; b != nil && b.Software != "" {
		candidates = drivers.For(b.Software, b.Version)
	}
	if len(candidates) == 0 {
		return one(newFinding(Warning, "the gate does not know your server's API, so your users' posts pass unjudged").
			withFix("If the server is a fork, set backend.software. Otherwise set intercept.enabled = false."))
	}

	path := writes.All().For(candidates[0].Name).PostPath()
	arrival, err := c.sendTestDelivery(ctx, path)
	failure := api.AsFailure(err)
	switch {
	case arrival.Ticket == c.status.Ticket:
		return one(newFinding(OK, "a test post to %s%s reaches the gate", c.public.Base, path))
	case failure != nil && (failure.Status == 0 || failure.Kind == api.Down):
		return one(newFinding(Skipped, "%s cannot be reached from here", c.public.Base))
	}
	return one(newFinding(Warning, "a test post to %s%s bypasses the gate, so your users' posts are published unjudged",
		c.public.Base, path).
		withFix("Have nginx send all requests through the gate, and not only the inboxes: see docs/install.md. " +
			"To keep an inbox-only set-up, set intercept.enabled = false."))
}
