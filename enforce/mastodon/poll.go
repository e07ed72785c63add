package mastodon

import (
	"cmp"
	"context"
	"encoding/json"
	"slices"
	"strings"

	"fedigate/internal/backend"
)

const (
	// overlap is how many of a feed's last entries each poll reads again. An id is
	// made before its record is committed, so a lower one can appear later.
	overlap = 15
	// beforeAll is below every id of the three servers.
	beforeAll = "0"
)

// position is a feed's cursor.
type position struct {
	// After is the key up to which all has been read. It is empty before the first poll.
	After string `json:"after"`
	// Seen lists the keys above After that have been returned.
	Seen []string `json:"seen,omitempty"`
	// Skip counts the pages of Akkoma's list that are still above the backlog's start.
	Skip int `json:"skip,omitempty"`
	// Probed is the Unix time at which GoToSocial's timeline was last known to be passable.
	Probed int64 `json:"probed,omitempty"`
}

// lead is a record of a feed. Reading it can cost a request.
type lead struct {
	key string
	// early is set if keys below this one are still to be given out.
	early bool
	read  func(context.Context) ([]backend.Entry, error)
}

// haul is an unbroken run of a feed's records, in any order.
type haul struct {
	leads []lead
	// full is set if the page's limit cut it short, and more if the next call has work in any case.
	full, more bool
	// final is set if none of it is to be read again.
	final bool
	gap   string
}

// compareIDs orders snowflakes, ULIDs and flake ids, which all sort as numerals do.
func compareIDs(a, b string) int { return cmp.Or(cmp.Compare(len(a), len(b)), strings.Compare(a, b)) }

func byKey(a, b lead) int { return compareIDs(a.key, b.key) }

func (p *position) isNew(l lead) bool {
	return compareIDs(l.key, p.After) > 0 && !slices.Contains(p.Seen, l.key)
}

// advance moves past a run of records, and returns those that are new, oldest first.
func (p *position) advance(h haul) (fresh []lead) {
	run := slices.DeleteFunc(slices.SortedFunc(slices.Values(h.leads), byKey), func(l lead) bool { return compareIDs(l.key, p.After) <= 0 })
	run = slices.CompactFunc(run, func(a, b lead) bool { return a.key == b.key })
	if len(run) == 0 {
		return nil
	}
	fresh = slices.DeleteFunc(slices.Clone(run), func(l lead) bool { return !p.isNew(l) })
	settled := slices.IndexFunc(run, func(l lead) bool { return l.early })
	if settled < 0 {
		settled = len(run)
	}
	if !h.final {
		settled -= overlap
	}
	if settled > 0 {
		p.After, run = run[settled-1].key, run[settled:]
	}
	p.Seen = nil
	for _, l := range run {
		p.Seen = append(p.Seen, l.key)
	}
	return fresh
}

// start stands at the end of a feed, given its newest records.
func (p *position) start(newest []lead) {
	p.After = beforeAll
	if len(newest) > 0 {
		if oldest := slices.MinFunc(newest, byKey); !oldest.early {
			p.After = oldest.key
		}
	}
	p.advance(haul{leads: newest})
}

func (c *client) Poll(ctx context.Context, feed backend.Op, cursor string) (backend.Batch, error) {
	if _, ok := c.can[feed]; !ok || !slices.Contains(backend.Feeds(), feed) {
		return backend.Batch{}, backend.ErrUnsupported
	}
	var from position
	var b backend.Batch
	if cursor != "" && (json.Unmarshal([]byte(cursor), &from) != nil || from.After == "" || from.Skip < 0) {
		from, b.Gap = position{}, "the place in the feed could not be read"
	}
	if from.After == "" && feed == backend.Reports { // the feed holds only the open ones
		from.After = beforeAll
	}
	h, err := c.pull(ctx, feed, &from)
	if err != nil {
		return backend.Batch{}, err
	}
	for _, l := range h.leads {
		entries, err := l.read(ctx)
		if err != nil {
			return backend.Batch{}, err
		}
		b.Entries = append(b.Entries, entries...)
	}
	next, err := json.Marshal(from)
	b.Cursor, b.More, b.Gap = string(next), h.more, cmp.Or(b.Gap, h.gap)
	return b, err
}

// pull returns a feed's new records, oldest first, and moves past them.
func (c *client) pull(ctx context.Context, feed backend.Op, from *position) (haul, error) {
	before := from.After
	h, err := c.server.poll(ctx, feed, from)
	switch {
	case err != nil:
		return haul{}, err
	case before != "":
		h.leads = from.advance(h)
		h.more = h.more || h.full && from.After != before
		return h, nil
	}
	from.start(h.leads)
	if feed != backend.Signups {
		return haul{}, nil
	}
	h, err = c.server.applications(ctx)
	slices.SortFunc(h.leads, byKey)
	return h, err
}

func leads[T any](records []T, of func(T) lead) (all []lead) {
	for _, record := range records {
		all = append(all, of(record))
	}
	return all
}

func (c *client) statusLead(s status) lead {
	return lead{key: s.ID, read: func(ctx context.Context) ([]backend.Entry, error) { return c.entries(ctx, s) }}
}

func (c *client) reportLead(r report) lead {
	return lead{key: r.id, read: func(ctx context.Context) ([]backend.Entry, error) { return c.reportEntries(ctx, r) }}
}
