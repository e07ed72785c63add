package gate

import (
	"context"
	"slices"
	"strings"

	"fedigate/inspect"
	"fedigate/internal/backend"
	"fedigate/internal/config"
	"fedigate/internal/store"
)

// maxLinks bounds the links of one post that are looked for among the stopped posts.
const maxLinks = 16

// fetchesReported is true of Lemmy (community/report.rs). Mastodon, Misskey, GoToSocial,
// PieFed and Akkoma look for a reported post only in their own database.
func fetchesReported(d *backend.Driver) bool { return slices.Contains(d.Software, "lemmy") }

// fetchesLinked is true of Lemmy since 1.0, which turns links to posts into local ones (markdown_links.rs).
func fetchesLinked(d *backend.Driver) bool {
	return fetchesReported(d) && !strings.HasPrefix(d.Since, "0.")
}

// pointedAt lists the ids that an Event could make the server fetch. Whether it would is
// for wouldFetch to say, which is asked only about a stopped post.
func (j *Judge) pointedAt(ev *inspect.Event) []string {
	links := ev.Content.Links
	known := j.Upstream.Known()
	if !isPost(ev) || known != nil && !fetchesLinked(known) {
		links = nil
	}
	if len(ev.Parents)+len(links) == 0 {
		return ev.Targets
	}
	return slices.Concat(ev.Targets, ev.Parents, links[:min(len(links), maxLinks)])
}

// wouldFetch reports whether the gate's own server would fetch one of the ids that ev points at.
func (j *Judge) wouldFetch(ctx context.Context, ev *inspect.Event, id string) bool {
	isReport := ev.Kind == inspect.KindReport
	if !isReport && (slices.Contains(ev.Targets, id) || slices.Contains(ev.Parents, id)) {
		return true
	}
	driver := j.Upstream.Known()
	if !j.Offline {
		if server, err := j.Upstream.Server(ctx); err == nil {
			driver = &server.Driver
		}
	}
	switch {
	case driver == nil:
		// If the server is too slow to say what it is, a report is kept back: moderators still get to see it.
		return isReport && ctx.Err() != nil
	case isReport:
		return fetchesReported(driver)
	default:
		return id != ev.ID && fetchesLinked(driver)
	}
}

// communityOf returns an Event's community as a carrier. What a community brought and the gate
// stopped is marked for that community only, but a report on it comes from the reporter.
func communityOf(ev *inspect.Event) inspect.Carrier {
	return inspect.Carrier{ID: ev.Community, Verified: true}
}

// keepReport returns the changes that show a report with the decision that made the gate keep it back.
func (g *Gate) keepReport(ctx context.Context, cfg *config.Config, f *Finding) ([]store.Change, error) {
	switch {
	case f.Event.Kind != inspect.KindReport || cfg.Server.Observe:
		return nil, nil
	case f.pulls != nil:
		return g.journal.KeepReport(ctx, f.pulls.mark.Decision, f.pulls.id, f.Event, cfg.Log.Retention)
	case len(f.awaits) > 0:
		return g.journal.KeepReport(ctx, f.awaits[0], f.awaited, f.Event, cfg.Log.Retention)
	}
	return nil, nil
}
