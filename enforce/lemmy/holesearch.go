package lemmy

import (
	"context"
	"errors"
	"fmt"

	"golang.org/x/time/rate"

	"fedigate/internal/backend"
	"fedigate/internal/web/api"
)

// holeSearch looks up the ids that a listing has skipped, one by one. A listing is sorted by the time
// that the author claims, and hides what the account's settings hide. Reading a single row has neither
// problem.
type holeSearch struct {
	*poll
	kind     string
	position *position
	limiter  *rate.Limiter
	asked    int
	found    []view
}

// lookUp reads the row with id n, and adds it to found if the server has it.
func (c *holeSearch) lookUp(ctx context.Context, n id) error {
	c.asked++
	// With an expired token, the server would report many existing rows as not found.
	if c.asked == 1 {
		if err := c.checkToken(ctx); err != nil {
			return err
		}
	}

	v, err := c.readView(ctx, c.kind, n, c.call)
	if err == nil {
		c.position.markSeen(n, c.now.Unix())
		c.found = append(c.found, v)
	} else if errors.Is(err, backend.ErrUnknown) || hasKind(err, api.Refused) {
		return nil
	}
	return err
}

// searchHoles looks up the ids that are due, as far as the limits allow.
func (c *holeSearch) searchHoles(ctx context.Context) error {
	for {
		n, last := c.position.nextDue(c.now.Add(-settleTime).Unix())
		if n == 0 || c.asked == maxPollLookUps || !c.limiter.AllowN(c.now, 1) {
			c.batch.More = n != 0 && c.asked == maxPollLookUps
			return nil
		}
		err := c.lookUp(ctx, n)
		flaky := hasKind(err, api.Flaky)
		if err != nil && !flaky {
			return err
		}
		// Give up on this id, so that one bad row does not block the others forever.
		if flaky && last {
			c.batch.Gap = fmt.Sprintf("the server fails to show %s %d", c.kind, n)
		}
		c.position.splitHole(n, !last)
	}
}

// peek looks up the ids after the highest one. Hidden rows there leave no hole until a listed row
// follows.
func (c *holeSearch) peek(ctx context.Context) error {
	if c.now.Unix() < c.position.Wait || c.asked > 0 || !c.limiter.AllowN(c.now, peekIDs) {
		return nil
	}
	from := c.position.High
	for n := range id(peekIDs) {
		err := c.lookUp(ctx, from+n+1)
		if err != nil && !hasKind(err, api.Flaky) {
			return err
		}
	}
	if c.position.High == from {
		c.position.Wait = c.now.Add(peekAfter).Unix()
	}
	return nil
}
