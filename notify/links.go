package notify

import (
	"net/url"
	"regexp"
	"slices"
	"strings"

	"fedigate/inspect"
	"fedigate/internal/base/domain"
	"fedigate/internal/match/action"
	"fedigate/internal/record/alert"
	"fedigate/policy"
)

// leastHostMatch tells a match that names a host from one that happens to be in its name.
const leastHostMatch = 4

var (
	lemmyItem = regexp.MustCompile(`^/(post|comment)/\d+$`)
	lemmyUser = regexp.MustCompile(`^/u/\w+$`)
)

// links leads to the item and to its author, each after a separator. Without proof,
// a forger chose both addresses.
func (h *hit) links(d *destination) alert.Line {
	if !h.Proven || h.Unlinked || h.Flagged {
		return nil
	}
	var line alert.Line
	add := func(text, id string) {
		if target := link(id, h.Host, d.Lemmyverse); target != "" {
			line = append(line, plain(" · "), alert.Span{Style: alert.Link, Text: text, URL: target})
		}
	}
	kind := inspect.Kind(h.Kind)
	if (kind == inspect.KindPost || kind == inspect.KindComment) && !h.Private {
		add(h.Kind, h.Item)
	}
	add("author", h.Author)
	return line
}

// flagged reports whether a check of the item's text or links matched a host's name.
func flagged(host string, steps []policy.Step) bool {
	site := domain.Registrable(host)
	matched := func(c policy.Check) bool {
		field, _, _ := strings.Cut(c.Field, ".")
		if c.Result != "true" || !strings.HasPrefix(c.Path, "when") || slices.Contains([]string{"host", "author", "carrier", "instance", "community"}, field) {
			return false
		}
		match := strings.ToLower(c.Match)
		return strings.Contains(match, site) || len(match) >= leastHostMatch && strings.Contains(host, match) ||
			strings.Contains(field, "link") && strings.Contains(strings.ToLower(c.Value), site)
	}
	return host != "" && slices.ContainsFunc(steps, func(s policy.Step) bool { return slices.ContainsFunc(s.Checks, matched) })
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
