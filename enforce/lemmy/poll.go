package lemmy

import (
	"cmp"
	"context"
	"fmt"
	"net/url"
	"slices"

	"fedigate/internal/backend"
)

// These limit how many skipped ids may wait to be looked up. Each refresh of a remote community uses
// up an id, so nearly all holes between communities are empty.
const maxSkippedIDs, maxSkippedCommunities = 2000, 100

func (s *server) Poll(ctx context.Context, feed backend.Op, text string) (backend.Batch, error) {
	if _, ok := s.can[feed]; !ok {
		return backend.Batch{}, backend.ErrUnsupported
	}

	c, err := parseCursor(text)
	if err != nil {
		return backend.Batch{}, err
	}

	p := &poll{server: s, now: s.opts.Now(), cursor: c}
	switch feed {
	case backend.Posts, backend.Comments, backend.Communities:
		err = p.pollPublished(ctx, feed)
	case backend.Signups:
		err = p.pollSignups(ctx)
	case backend.Reports:
		err = p.pollReports(ctx)
	case backend.Restorations:
		err = unsupportedWithoutModlog(p.pollRestorations(ctx))
	default:
		err = backend.ErrUnsupported
	}

	if err != nil {
		return backend.Batch{}, err
	}
	slices.SortStableFunc(p.batch.Entries, func(a, b backend.Entry) int { return a.Published.Compare(b.Published) })
	p.batch.Cursor = c.String()
	return p.batch, nil
}

// feedListing returns the listing of a feed, newest first. Its type is All, because Local would select
// local communities, not local authors.
func (s *server) feedListing(feed backend.Op) (l listing, kind string) {
	kind = map[backend.Op]string{
		backend.Posts:       postKind,
		backend.Comments:    commentKind,
		backend.Communities: communityKind,
	}[feed]
	l = listing{path: "/" + kind + "/list", keys: []string{plural(kind)}}
	l.query = url.Values{"type_": {s.dialect.enumValue("All")}, "sort": {s.dialect.enumValue("New")}}
	if kind != communityKind {
		s.dialect.askForAllTime(l.query)
	}

	switch {
	case kind == communityKind:
		l.query.Set("show_nsfw", "true")
	case kind == commentKind, s.dialect == v018:
	case s.dialect == piefed:
		l.query.Set("nsfw", "Include")
	default:
		l.byCursor = true
		for _, name := range []string{"show_nsfw", "show_read", "show_hidden"} {
			l.query.Set(name, "true")
		}
	}
	return l, kind
}

// pollPublished polls posts, comments or communities. It reads the listing, and once that has no backlog,
// looks up the ids that the listing skipped.
func (p *poll) pollPublished(ctx context.Context, feed backend.Op) error {
	l, kind := p.feedListing(feed)
	st := stream[view]{listing: l, name: plural(kind), id: view.id, searchesHoles: true}
	st.isOutOfOrder = func(v view) bool { return v.item().pinnedOnSite() || v.published().After(p.now) }
	views, err := st.readNew(ctx, p)
	if err != nil {
		return err
	}

	pos := p.cursor[st.name]
	if len(views) > 0 || pos.Wait == 0 {
		pos.Wait = p.now.Add(peekAfter).Unix()
	}
	if pos.Page == "" {
		c := holeSearch{poll: p, kind: kind, position: pos, limiter: p.limiters.lookUps[feed]}
		if kind == postKind && p.dialect != piefed {
			err = c.sweep(ctx, st)
		}
		if err == nil {
			err = c.searchHoles(ctx)
		}
		if err == nil {
			err = c.peek(ctx)
		}
		views = append(views, c.found...)
		// If anything was found, return it. The remaining holes are tried in the next poll.
		if len(views) == 0 && err != nil {
			return err
		}
		if kind == communityKind {
			pos.trim(fewHoles, maxSkippedCommunities)
		} else {
			lost := pos.trim(maxHoles, maxSkippedIDs) + pos.trimLong()
			if lost > 0 {
				p.batch.Gap = fmt.Sprintf("up to %d %s that the server does not list", lost, st.name)
			}
		}
	}

	slices.SortFunc(views, func(a, b view) int { return cmp.Compare(a.id(), b.id()) })
	p.batch.Entries, err = p.toEntries(ctx, views)
	return err
}

// pollReports polls each kind of report separately, because each has its own ids.
func (p *poll) pollReports(ctx context.Context) error {
	for _, kind := range p.reportKinds() {
		st := stream[reportView]{
			listing: p.reportList(kind, false),
			name:    kind + " reports",
			id:      func(v reportView) id { return v.report().ID },
		}
		first := p.cursor[st.name] == nil
		rows, err := st.readNew(ctx, p)
		if first && err == nil {
			rows, err = allRows[reportView](ctx, p.server, p.reportList(kind, true))
			if isIncomplete(err) {
				p.batch.Gap, err = "more open "+st.name+" than the server lists", nil
			}
		}
		if err != nil {
			return err
		}
		slices.SortFunc(rows, func(a, b reportView) int { return cmp.Compare(st.id(a), st.id(b)) })
		entries, err := p.reportEntries(ctx, kind, rows)
		if err != nil {
			return err
		}
		p.batch.Entries = append(p.batch.Entries, entries...)
	}
	return nil
}

// pollRestorations polls the mod log for removals that were undone.
func (p *poll) pollRestorations(ctx context.Context) error {
	for _, kind := range p.removableKinds() {
		st := stream[logRow]{
			listing: p.logList(removalLog(kind), nil),
			name:    kind + " removals",
			id:      func(r logRow) id { return r.action().ID },
		}
		rows, err := st.readNew(ctx, p)
		if err != nil {
			return err
		}
		for _, r := range slices.Backward(rows) {
			// Skip an item that has been removed again since.
			v, line := r.subject(), r.entry(0)
			if !line.banned && v.id() != 0 && v.visible() {
				e := p.toEntry(v)
				p.batch.Entries = append(p.batch.Entries, backend.Entry{
					Kind: e.Kind, Item: e.Item, Published: line.when, Restorer: p.toPerson(r.Moderator).Account,
				})
			}
		}
	}
	return nil
}
