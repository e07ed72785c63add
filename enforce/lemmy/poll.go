package lemmy

import (
	"cmp"
	"context"
	"fmt"
	"net/url"
	"slices"

	"fedigate/internal/backend"
)

// How many ids may wait to be looked up. Each refresh of a remote community uses up an
// id, so nearly all of the holes between communities are empty.
const maxOwed, maxOwedCommunities = 2000, 100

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
		err = p.published(ctx, feed)
	case backend.Signups:
		err = p.signups(ctx)
	case backend.Reports:
		err = p.reports(ctx)
	case backend.Restorations:
		err = withoutModlog(p.restorations(ctx))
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

// newest lists a feed. Its type is All, as Local means communities, not authors.
func (s *server) newest(feed backend.Op) (l listing, kind string) {
	kind = map[backend.Op]string{backend.Posts: postKind, backend.Comments: commentKind, backend.Communities: communityKind}[feed]
	l = listing{path: "/" + kind + "/list", keys: []string{plural(kind)}}
	l.query = url.Values{"type_": {s.dialect.word("All")}, "sort": {s.dialect.word("New")}}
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

// published follows posts, comments or communities.
func (p *poll) published(ctx context.Context, feed backend.Op) error {
	l, kind := p.newest(feed)
	st := stream[view]{listing: l, name: plural(kind), id: view.id, chased: true}
	st.afloat = func(v view) bool { return v.item().pinnedOnSite() || v.published().After(p.now) }
	views, err := st.follow(ctx, p)
	if err != nil {
		return err
	}
	m := p.cursor[st.name]
	if len(views) > 0 || m.Wait == 0 {
		m.Wait = p.now.Add(peekAfter).Unix()
	}
	if m.Page == "" {
		c := chase{poll: p, kind: kind, mark: m, ration: p.rations.lookUps[feed]}
		if kind == postKind && p.dialect != piefed {
			err = c.sweep(ctx, st)
		}
		if err == nil {
			err = c.holes(ctx)
		}
		if err == nil {
			err = c.peek(ctx)
		}
		views = append(views, c.found...)
		if len(views) == 0 && err != nil { // else the holes keep until next time
			return err
		}
		if kind == communityKind {
			m.trim(fewHoles, maxOwedCommunities)
		} else if lost := m.trim(maxHoles, maxOwed) + m.trimLong(); lost > 0 {
			p.batch.Gap = fmt.Sprintf("up to %d %s that the server does not list", lost, st.name)
		}
	}
	slices.SortFunc(views, func(a, b view) int { return cmp.Compare(a.id(), b.id()) })
	p.batch.Entries, err = p.entries(ctx, views)
	return err
}

// reports follows each kind of report, as each has ids of its own.
func (p *poll) reports(ctx context.Context) error {
	for _, kind := range p.reportKinds() {
		st := stream[reportView]{listing: p.reportList(kind, false), name: kind + " reports", id: func(v reportView) id { return v.report().ID }}
		first := p.cursor[st.name] == nil
		rows, err := st.follow(ctx, p)
		if first && err == nil {
			rows, err = all[reportView](ctx, p.server, p.reportList(kind, true))
			if short(err) {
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

func (p *poll) restorations(ctx context.Context) error {
	for _, kind := range p.removableKinds() {
		st := stream[logRow]{listing: p.logList(removalLog(kind), nil), name: kind + " removals", id: func(r logRow) id { return r.logged().ID }}
		rows, err := st.follow(ctx, p)
		if err != nil {
			return err
		}
		for _, r := range slices.Backward(rows) {
			// What has been removed again since is not restored.
			v, line := r.subject(), r.entry(0)
			if !line.banned && v.id() != 0 && v.visible() {
				e := p.entry(v)
				p.batch.Entries = append(p.batch.Entries, backend.Entry{
					Kind: e.Kind, Item: e.Item, Published: line.when, Restorer: p.person(r.Moderator).Account,
				})
			}
		}
	}
	return nil
}
