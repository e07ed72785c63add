package lemmy

import (
	"context"
	"errors"
	"math"

	"fedigate/internal/web/api"
)

const (
	// longHole is the size from which a hole between posts is assumed to come from an import.
	longHole = 10
	// minSweepIDs is how many ids in long holes start a sweep. Fewer are quickly looked up one by one.
	minSweepIDs = 200
	// maxSweepPages limits a sweep, which reads one page in each Poll.
	maxSweepPages = 200
)

// sweep is a walk down the list of posts, in search of those that are in long holes.
//
// Once a day, Lemmy imports the newest 50 posts of each active remote community. Each of
// them uses up an id, even if Lemmy has the post already. A server with many communities
// makes more such ids than can be looked up. The few new posts among them, such as those
// that the gate had dropped, are listed by their date. So a sweep finds them, at a cost
// that does not grow with the number of ids.
type sweep struct {
	// Page is the next page to read, and Pages how many have been read.
	Page  string `json:"page,omitempty"`
	Pages int    `json:"pages,omitempty"`
	// Covers is the highest id that the running sweep covers. Done is the same for the last finished
	// sweep.
	Covers id `json:"covers,omitempty"`
	Done   id `json:"done,omitempty"`
}

// sweep marks the long holes, and reads the next page if they hold too many ids.
func (c *holeSearch) sweep(ctx context.Context, st stream[view]) error {
	pos, sw := c.position, &c.position.Sweep
	var skipped, highest id
	for i := range pos.Holes {
		h := &pos.Holes[i]
		h.Long = h.Long || h.size() >= longHole
		// While an import runs, its posts may yet appear above the page that is read.
		if h.Long && h.To > sw.Done && h.Since <= c.now.Add(-settleTime).Unix() {
			skipped += h.size()
			highest = h.To
		}
	}

	if sw.Page == "" && skipped < minSweepIDs || !c.limiters.pages.AllowN(c.now, 1) {
		return nil
	}
	rows, next, err := readPage[view](ctx, c.server, st.listing, sw.Page)
	// The server refuses a page cursor whose post has been purged. Start again in the next poll.
	if sw.Page != "" && hasKind(err, api.Refused) {
		*sw = sweep{Done: sw.Done}
		return nil
	}
	if err != nil && !errors.Is(err, errListTooLong) {
		return err
	}

	if sw.Page == "" {
		sw.Covers = highest
	}
	for _, v := range rows {
		if pos.splitHole(v.id(), false) { // what is above High is left to the next Poll
			c.found = append(c.found, v)
		}
	}

	sw.Page, sw.Pages = next, sw.Pages+1
	if next == "" || sw.Pages >= maxSweepPages {
		*sw = sweep{Done: sw.Covers}
	}
	return nil
}

// trimLong limits the long holes. The ids of holes that a sweep has covered do not count as lost.
func (m *position) trimLong() (lost id) {
	m.trimSome(fewHoles, maxSkippedIDs, func(h hole) bool { return h.Long && h.To <= m.Sweep.Done })
	return m.trimSome(2*maxHoles, math.MaxInt64, func(h hole) bool { return h.Long })
}
