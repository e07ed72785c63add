package gate

import (
	"context"
	"slices"

	"fedigate/inspect"
)

// maxLinks bounds the links of one post that are looked for among the stopped posts.
const maxLinks = 16

// pointedAt lists the ids that an Event could make the server fetch. wouldFetch says whether
// the server really would. That can take a request, so it is asked only about the ids of stopped posts.
func (j *judge) pointedAt(ev *inspect.Event) []string {
	links := ev.Content.Links
	known := j.Upstream.Known()
	if !isPost(ev) || known != nil && !known.Inbox.FetchesLinked {
		links = nil
	}
	if len(ev.Parents)+len(links) == 0 {
		return ev.Targets
	}
	return slices.Concat(ev.Targets, ev.Parents, links[:min(len(links), maxLinks)])
}

// wouldFetch reports whether the gate's own server would fetch one of the ids that ev points at.
func (j *judge) wouldFetch(ctx context.Context, ev *inspect.Event, id string) bool {
	isReport := ev.Kind == inspect.KindReport
	if !isReport && (slices.Contains(ev.Targets, id) || slices.Contains(ev.Parents, id)) {
		return true
	}
	driver := j.Upstream.Known()
	if !j.offline {
		if server, err := j.Upstream.Server(ctx); err == nil {
			driver = &server.Driver
		}
	}
	switch {
	case driver == nil:
		// If the server is too slow to say what it is, the report is stopped. Moderators still see it: see keepReport.
		return isReport && ctx.Err() != nil
	case isReport:
		return driver.Inbox.FetchesReported
	default:
		return id != ev.ID && driver.Inbox.FetchesLinked
	}
}

// communityOf returns an Event's community as a carrier. A stopped post that a community carried is
// marked for that community only. A report on the post has another carrier, so it is looked up under this one too.
func communityOf(ev *inspect.Event) inspect.Carrier {
	return inspect.Carrier{ID: ev.Community, Verified: true}
}
