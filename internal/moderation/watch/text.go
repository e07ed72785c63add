package watch

import (
	"strings"

	"fedigate/inspect"
	"fedigate/internal/backend"
)

// PublicText returns a post or a comment without its markup. It returns "" for anything that is private.
func PublicText(e *backend.Entry) string {
	isPost := e.Kind == inspect.KindPost || e.Kind == inspect.KindComment
	shownTo := visibility(e.Visibility)
	if !isPost || shownTo != inspect.Public && shownTo != inspect.Unlisted {
		return ""
	}
	ev, err := postDocument(e).toEvent()
	if err != nil {
		return ""
	}

	var parts []string
	for _, renditions := range [][]string{ev.Content.Title, ev.Content.CW, ev.Content.Body} {
		if len(renditions) > 0 {
			parts = append(parts, renditions[0])
		}
	}
	return strings.Join(parts, "\n")
}
