package notify

import (
	"net/url"
	"regexp"

	"fedigate/inspect"
	"fedigate/internal/action"
	"fedigate/internal/alert"
	"fedigate/internal/domain"
)

var (
	lemmyItem = regexp.MustCompile(`^/(post|comment)/\d+$`)
	lemmyUser = regexp.MustCompile(`^/u/\w+$`)
)

// links leads to the item and to its author, each after a separator.
func (h *hit) links(d *destination) alert.Line {
	var line alert.Line
	add := func(text, id string) {
		if target := link(id, h.Host, d.Lemmyverse); target != "" && !h.Unlinked {
			line = append(line, plain(" · "), alert.Span{Style: alert.Link, Text: text, URL: target})
		}
	}
	if kind := inspect.Kind(h.Kind); (kind == inspect.KindPost || kind == inspect.KindComment) && !h.Private {
		add(h.Kind, h.Item)
	}
	add("author", h.Author)
	return line
}

// link returns "" unless id is an https URL on host.
func link(id, host string, lemmyverse bool) string {
	u, err := url.Parse(id)
	if err != nil || u.Scheme != "https" || u.User != nil || host == "" || domain.Of(id) != host {
		return ""
	}
	switch {
	case lemmyverse && lemmyItem.MatchString(u.Path):
		id = "https://lemmyverse.link/" + host + u.Path
	case lemmyverse && lemmyUser.MatchString(u.Path):
		id = "https://lemmyverse.link" + u.Path + "@" + host
	case u.Port() != "":
		id = "https://" + host + ":" + u.Port() + u.RequestURI()
	default:
		id = "https://" + host + u.RequestURI()
	}
	return action.Values{Item: id}.Expand("{item}") // escapes all that could be markup
}
