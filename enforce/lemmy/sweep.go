package lemmy

import (
	"context"
	"errors"
	"math"

	"fedigate/internal/web/api"
)

const (
	// longHole is the size from which a hole between posts is taken for an import's.
	longHole = 10
	// sweepFrom is how many ids in long holes start a sweep. Fewer are soon looked up.
	sweepFrom = 200
	// sweepPages bounds a sweep. It reads one page in each Poll.
	sweepPages = 200
)

// sweep is a walk down the list of posts, in search of those that are in long holes.
//
// Once a day, Lemmy imports the newest 50 posts of each active remote community. Each of
// them uses up an id, even if Lemmy has the post already. A server with many communities
// makes more such ids than can be looked up. The few new posts among them, such as those
// that the gate had dropped, are listed by their date. So a sweep finds them, at a cost
// that does not grow with the number of ids.
type sweep struct {
	// Page is where it goes on, and Pages how many it has read.
	Page  string `json:"page,omitempty"`
	Pages int    `json:"pages,omitempty"`
	// Covers is the highest id that the running sweep answers for, and Done that of the last one.
	Covers id `json:"covers,omitempty"`
	Done   id `json:"done,omitempty"`
}

// sweep marks the long holes, and reads the next page if they hold too many ids.
func (c *chase) sweep(ctx context.Context, st stream[view]) error {
	m, sw := c.mark, &c.mark.Sweep
	var owed, highest id
	for i := range m.Holes {
		h := &m.Holes[i]
		h.Long = h.Long || h.size() >= longHole
		// While an import runs, its posts may yet appear above the page that is read.
		if h.Long && h.To > sw.Done && h.Since <= c.now.Add(-settling).Unix() {
			owed, highest = owed+h.size(), h.To
		}
	}
	if sw.Page == "" && owed < sweepFrom || !c.rations.pages.AllowN(c.now, 1) {
		return nil
	}
	rows, next, err := pageOf[view](ctx, c.server, st.listing, sw.Page)
	if sw.Page != "" && hasTrouble(err, api.Refused) { // a cursor dies with a purged post
		*sw = sweep{Done: sw.Done}
		return nil
	}
	if err != nil && !errors.Is(err, errLong) {
		return err
	}
	if sw.Page == "" {
		sw.Covers = highest
	}
	for _, v := range rows {
		if m.split(v.id(), false) { // what is above High is left to the next Poll
			c.found = append(c.found, v)
		}
	}
	sw.Page, sw.Pages = next, sw.Pages+1
	if next == "" || sw.Pages >= sweepPages {
		*sw = sweep{Done: sw.Covers}
	}
	return nil
}

// trimLong bounds the long holes. Giving up those that have been swept counts as no loss.
func (m *mark) trimLong() (lost id) {
	m.trimSome(fewHoles, maxOwed, func(h hole) bool { return h.Long && h.To <= m.Sweep.Done })
	return m.trimSome(2*maxHoles, math.MaxInt64, func(h hole) bool { return h.Long })
}
