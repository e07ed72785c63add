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
	// overlap is how many of a feed's last entries each poll reads again. An id is assigned before its
	// record is committed, so a lower id can appear later.
	overlap = 15
	// beforeAll is below every id of the three servers.
	beforeAll = "0"
)

// position is a feed's cursor. Its JSON form is stored.
type position struct {
	// After is the key up to which every record has been read. It is empty before the first poll.
	After string `json:"after"`
	// Seen lists the keys above After that have been returned.
	Seen []string `json:"seen,omitempty"`
	// Skip counts the pages of Akkoma's list that are still above the backlog's start.
	Skip int `json:"skip,omitempty"`
	// Probed is the Unix time at which GoToSocial's timeline was last known not to be stuck.
	Probed int64 `json:"probed,omitempty"`
}

// feedRow is one record of a feed. Its entries are read only if it is new, because that can cost a
// request.
type feedRow struct {
	key string
	// isFuture is set if the key is ahead of time, so that lower keys may still appear.
	isFuture bool
	read     func(context.Context) ([]backend.Entry, error)
}

// feedPage is a run of a feed's records without gaps, in any order.
type feedPage struct {
	rows []feedRow
	// full is set if the page size limited the run. more is set if the next call has work in any case.
	full, more bool
	// noOverlap is set if none of these records should be read again.
	noOverlap bool
	gap       string
}

// compareIDs orders snowflakes, ULIDs and flake ids, which all sort like numbers.
func compareIDs(a, b string) int { return cmp.Or(cmp.Compare(len(a), len(b)), strings.Compare(a, b)) }

func byKey(a, b feedRow) int { return compareIDs(a.key, b.key) }

func (p *position) isNew(row feedRow) bool {
	return compareIDs(row.key, p.After) > 0 && !slices.Contains(p.Seen, row.key)
}

// advance moves past a run of records, and returns those that are new, oldest first.
func (p *position) advance(batch feedPage) (fresh []feedRow) {
	run := slices.SortedFunc(slices.Values(batch.rows), byKey)
	run = slices.DeleteFunc(run, func(row feedRow) bool { return compareIDs(row.key, p.After) <= 0 })
	run = slices.CompactFunc(run, func(a, b feedRow) bool { return a.key == b.key })
	if len(run) == 0 {
		return nil
	}

	fresh = slices.DeleteFunc(slices.Clone(run), func(row feedRow) bool { return !p.isNew(row) })
	// After moves past the settled records. The rest are remembered in Seen, and read again next time.
	settled := slices.IndexFunc(run, func(row feedRow) bool { return row.isFuture })
	if settled < 0 {
		settled = len(run)
	}
	if !batch.noOverlap {
		settled -= overlap
	}
	if settled > 0 {
		p.After, run = run[settled-1].key, run[settled:]
	}

	p.Seen = nil
	for _, row := range run {
		p.Seen = append(p.Seen, row.key)
	}
	return fresh
}

// start moves to the end of a feed, given its newest records.
func (p *position) start(newest []feedRow) {
	p.After = beforeAll
	if len(newest) > 0 {
		oldest := slices.MinFunc(newest, byKey)
		if !oldest.isFuture {
			p.After = oldest.key
		}
	}
	p.advance(feedPage{rows: newest})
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
	if from.After == "" && feed == backend.Reports { // the first poll returns all open reports
		from.After = beforeAll
	}

	batch, err := c.readNew(ctx, feed, &from)
	if err != nil {
		return backend.Batch{}, err
	}

	for _, row := range batch.rows {
		entries, err := row.read(ctx)
		if err != nil {
			return backend.Batch{}, err
		}
		b.Entries = append(b.Entries, entries...)
	}

	next, err := json.Marshal(from)
	b.Cursor = string(next)
	b.More = batch.more
	b.Gap = cmp.Or(b.Gap, batch.gap)
	return b, err
}

// readNew returns a feed's new records, oldest first, and moves the position past them.
func (c *client) readNew(ctx context.Context, feed backend.Op, from *position) (feedPage, error) {
	before := from.After
	batch, err := c.server.poll(ctx, feed, from)
	switch {
	case err != nil:
		return feedPage{}, err
	case before != "":
		batch.rows = from.advance(batch)
		batch.more = batch.more || batch.full && from.After != before
		return batch, nil
	}

	from.start(batch.rows)
	if feed != backend.Signups {
		return feedPage{}, nil
	}

	batch, err = c.server.applications(ctx)
	slices.SortFunc(batch.rows, byKey)
	return batch, err
}

func toRows[T any](records []T, toRow func(T) feedRow) (all []feedRow) {
	for _, record := range records {
		all = append(all, toRow(record))
	}
	return all
}

func (c *client) statusRow(s status) feedRow {
	return feedRow{key: s.ID, read: func(ctx context.Context) ([]backend.Entry, error) { return c.toEntries(ctx, s) }}
}

func (c *client) reportRow(r report) feedRow {
	return feedRow{key: r.id, read: func(ctx context.Context) ([]backend.Entry, error) { return c.reportEntries(ctx, r) }}
}
