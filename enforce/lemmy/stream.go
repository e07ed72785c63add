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
	// pollPages and pollLookUps bound one Poll of one list.
	pollPages, pollLookUps = surePages, 10
	// maxHoles bounds a mark whose holes are looked up, and fewHoles any other.
	maxHoles, fewHoles = 500, 50
	// settling outlasts the transaction that makes a row.
	settling = time.Minute
	// A feed that has stood still for peekAfter is asked for its next peekIDs ids.
	peekAfter, peekIDs = 2 * time.Minute, 5
)

// rations bound the load that a backlog puts on a server, even one with no rate limit.
// Most look-ups find nothing, so they also keep new posts from waiting behind those.
type rations struct {
	pages   *rate.Limiter
	lookUps map[backend.Op]*rate.Limiter
}

func newRations() rations {
	ration := func(aMinute rate.Limit) *rate.Limiter { return rate.NewLimiter(aMinute/60, 30) }
	return rations{ration(30), map[backend.Op]*rate.Limiter{backend.Posts: ration(20), backend.Comments: ration(20), backend.Communities: ration(5)}}
}

// poll is one call of Poll.
type poll struct {
	*server
	now    time.Time
	cursor cursor
	batch  backend.Batch
}

// stream is a listing, newest first, whose rows have rising ids.
type stream[T any] struct {
	listing
	// name is its key in a cursor, and its word in a Gap.
	name string
	id   func(T) id
	// afloat, if set, tells a row that stands above newer ones.
	afloat func(T) bool
	// chased is set if what the listing does not reach is looked up.
	chased bool
}

// follow returns the rows that the cursor has not seen. The first time, it returns none.
func (st stream[T]) follow(ctx context.Context, p *poll) (fresh []T, err error) {
	m := p.cursor[st.name]
	if m == nil {
		return nil, st.start(ctx, p)
	}
	if m.Page == "" {
		m.Floor = m.High
	}
	for pages := 1; ; pages++ {
		rows, next, err := pageOf[T](ctx, p.server, st.listing, m.Page)
		switch {
		case m.Page != "" && (errors.Is(err, errLong) || hasTrouble(err, api.Refused)): // a cursor dies with a purged row
			if !st.chased {
				p.batch.Gap = "the server lists no more " + st.name
			}
		case err != nil:
			return nil, err
		}
		fresh = append(fresh, st.unseen(p, m, rows)...)
		m.Page = ""
		if len(rows) > 0 && len(m.Holes) < 10*maxHoles {
			last := rows[len(rows)-1]
			if st.id(last) > m.Floor || pages < pollPages && st.afloat != nil && st.afloat(last) {
				m.Page = next
			}
		}
		if m.Page == "" {
			break
		}
		allowed := p.rations.pages.AllowN(p.now, 1)
		if !allowed || pages == pollPages {
			p.batch.More = p.batch.More || allowed
			return fresh, nil
		}
	}
	m.Floor = 0
	if !st.chased {
		m.trim(fewHoles, math.MaxInt64)
	}
	return fresh, nil
}

func (st stream[T]) start(ctx context.Context, p *poll) error {
	rows, _, err := pageOf[T](ctx, p.server, st.listing, "")
	if err != nil {
		return err
	}
	m := &mark{}
	for _, row := range rows {
		m.High = max(m.High, st.id(row))
	}
	p.cursor[st.name] = m
	return nil
}

func (st stream[T]) unseen(p *poll, m *mark, rows []T) []T {
	return slices.DeleteFunc(slices.Clone(rows), func(row T) bool { return !m.take(st.id(row), p.now.Unix()) })
}

// chase asks, one by one, for the ids that a listing has passed over. A listing goes
// by the time that the author claims, and hides what the account's settings hide;
// reading one row does neither.
type chase struct {
	*poll
	kind   string
	mark   *mark
	ration *rate.Limiter
	asked  int
	found  []view
}

// ask takes the row if the server has it.
func (c *chase) ask(ctx context.Context, n id) error {
	c.asked++
	if c.asked == 1 { // with a dead token, it would deny much that it has
		if err := c.checkToken(ctx); err != nil {
			return err
		}
	}
	v, err := c.readView(ctx, c.kind, n, c.call)
	if err == nil {
		c.mark.take(n, c.now.Unix())
		c.found = append(c.found, v)
	} else if errors.Is(err, backend.ErrUnknown) || hasTrouble(err, api.Refused) {
		return nil
	}
	return err
}

func (c *chase) holes(ctx context.Context) error {
	for {
		n, last := c.mark.due(c.now.Add(-settling).Unix())
		if n == 0 || c.asked == pollLookUps || !c.ration.AllowN(c.now, 1) {
			c.batch.More = n != 0 && c.asked == pollLookUps
			return nil
		}
		err := c.ask(ctx, n)
		flaky := hasTrouble(err, api.Flaky)
		if err != nil && !flaky {
			return err
		}
		if flaky && last { // one bad row must not hold up the rest for ever
			c.batch.Gap = fmt.Sprintf("the server fails to show %s %d", c.kind, n)
		}
		c.mark.split(n, !last)
	}
}

// peek looks beyond the highest id, where no hole shows until a listed row follows.
func (c *chase) peek(ctx context.Context) error {
	if c.now.Unix() < c.mark.Wait || c.asked > 0 || !c.ration.AllowN(c.now, peekIDs) {
		return nil
	}
	from := c.mark.High
	for n := range id(peekIDs) {
		err := c.ask(ctx, from+n+1)
		if err != nil && !hasTrouble(err, api.Flaky) {
			return err
		}
	}
	if c.mark.High == from {
		c.mark.Wait = c.now.Add(peekAfter).Unix()
	}
	return nil
}
