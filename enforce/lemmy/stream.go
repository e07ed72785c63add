package lemmy

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"golang.org/x/time/rate"

	"fedigate/internal/backend"
	"fedigate/internal/web/api"
)

const (
	// These limit the requests for one list in one Poll.
	maxPollPages   = maxSafePages
	maxPollLookUps = 10
	// maxHoles limits a position whose holes are looked up, and fewHoles any other.
	maxHoles = 500
	fewHoles = 50
	// settleTime is longer than any transaction that creates a row.
	settleTime = time.Minute
	// If a feed has had no new rows for peekAfter, its next peekIDs ids are looked up.
	peekAfter = 2 * time.Minute
	peekIDs   = 5
)

// pollLimiters limit the load that a backlog puts on a server, even on one without rate limits. Most
// look-ups find nothing, so the limiters also keep new posts from waiting behind them.
type pollLimiters struct {
	pages   *rate.Limiter
	lookUps map[backend.Op]*rate.Limiter
}

func newPollLimiters() pollLimiters {
	perMinute := func(n rate.Limit) *rate.Limiter { return rate.NewLimiter(n/60, 30) }
	return pollLimiters{
		pages: perMinute(30),
		lookUps: map[backend.Op]*rate.Limiter{
			backend.Posts:       perMinute(20),
			backend.Comments:    perMinute(20),
			backend.Communities: perMinute(5),
		},
	}
}

// poll holds the state of one call of Poll.
type poll struct {
	*server
	now    time.Time
	cursor cursor
	batch  backend.Batch
}

// stream is a listing, newest first, whose rows have rising ids.
type stream[T any] struct {
	listing
	// name is the stream's key in a cursor, and its name in Batch.Gap.
	name string
	id   func(T) id
	// isOutOfOrder, if set, reports whether a row is listed above newer ones, as a pinned post is.
	isOutOfOrder func(T) bool
	// searchesHoles is set if the ids that the listing skips are looked up one by one.
	searchesHoles bool
}

// readNew returns the rows that the cursor has not seen. The first call only finds the end of the
// list, and returns none.
func (st stream[T]) readNew(ctx context.Context, p *poll) (fresh []T, err error) {
	m := p.cursor[st.name]
	if m == nil {
		return nil, st.start(ctx, p)
	}
	if m.Page == "" {
		m.Floor = m.High
	}

	for pages := 1; ; pages++ {
		rows, next, err := readPage[T](ctx, p.server, st.listing, m.Page)
		switch {
		// The server refuses a page cursor whose row has been purged.
		case m.Page != "" && (errors.Is(err, errListTooLong) || hasKind(err, api.Refused)):
			if !st.searchesHoles {
				p.batch.Gap = "the server lists no more " + st.name
			}
		case err != nil:
			return nil, err
		}
		fresh = append(fresh, st.unseen(p, m, rows)...)
		m.Page = ""
		if len(rows) > 0 && len(m.Holes) < 10*maxHoles {
			last := rows[len(rows)-1]
			reachedKnownRows := st.id(last) <= m.Floor
			misplaced := pages < maxPollPages && st.isOutOfOrder != nil && st.isOutOfOrder(last)
			if !reachedKnownRows || misplaced {
				m.Page = next
			}
		}
		if m.Page == "" {
			break
		}
		allowed := p.limiters.pages.AllowN(p.now, 1)
		if !allowed || pages == maxPollPages {
			p.batch.More = p.batch.More || allowed
			return fresh, nil
		}
	}

	m.Floor = 0
	if !st.searchesHoles {
		m.trim(fewHoles, math.MaxInt64)
	}
	return fresh, nil
}

// start puts the cursor at the newest row.
func (st stream[T]) start(ctx context.Context, p *poll) error {
	rows, _, err := readPage[T](ctx, p.server, st.listing, "")
	if err != nil {
		return err
	}
	m := &position{}
	for _, row := range rows {
		m.High = max(m.High, st.id(row))
	}
	p.cursor[st.name] = m
	return nil
}

// unseen returns the rows that are new, and marks them as seen.
func (st stream[T]) unseen(p *poll, m *position, rows []T) []T {
	return slices.DeleteFunc(slices.Clone(rows), func(row T) bool { return !m.markSeen(st.id(row), p.now.Unix()) })
}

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
