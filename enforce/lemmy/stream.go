package lemmy

import (
	"context"
	"errors"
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
	pos := p.cursor[st.name]
	if pos == nil {
		return nil, st.start(ctx, p)
	}
	if pos.Page == "" {
		pos.Floor = pos.High
	}

	for pages := 1; ; pages++ {
		rows, next, err := readPage[T](ctx, p.server, st.listing, pos.Page)
		switch {
		// The server refuses a page cursor whose row has been purged.
		case pos.Page != "" && (errors.Is(err, errListTooLong) || hasKind(err, api.Refused)):
			if !st.searchesHoles {
				p.batch.Gap = "the server lists no more " + st.name
			}
		case err != nil:
			return nil, err
		}
		fresh = append(fresh, st.unseen(p, pos, rows)...)
		pos.Page = ""
		if len(rows) > 0 && len(pos.Holes) < 10*maxHoles {
			last := rows[len(rows)-1]
			reachedKnownRows := st.id(last) <= pos.Floor
			misplaced := pages < maxPollPages && st.isOutOfOrder != nil && st.isOutOfOrder(last)
			if !reachedKnownRows || misplaced {
				pos.Page = next
			}
		}
		if pos.Page == "" {
			break
		}
		allowed := p.limiters.pages.AllowN(p.now, 1)
		if !allowed || pages == maxPollPages {
			p.batch.More = p.batch.More || allowed
			return fresh, nil
		}
	}

	pos.Floor = 0
	if !st.searchesHoles {
		pos.trim(fewHoles, math.MaxInt64)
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
