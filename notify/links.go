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

// minHostMatch is the shortest match that counts as naming a host. A shorter one may be in the host's
// name by chance.
const minHostMatch = 4

var (
	lemmyItem = regexp.MustCompile(`^/(post|comment)/\d+$`)
	lemmyUser = regexp.MustCompile(`^/u/\w+$`)
)

// links returns links to the item and its author, each after a separator. An unproven item gets none,
// because a forger may have chosen both addresses.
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

// isHostFlagged reports whether a check of the item's text or links matched a host's name.
func isHostFlagged(host string, steps []policy.Step) bool {
	site := domain.Registrable(host)
	matched := func(c policy.Check) bool {
		field, _, _ := strings.Cut(c.Field, ".")
		if c.Result != "true" || !strings.HasPrefix(c.Path, "when") ||
			slices.Contains([]string{"host", "author", "carrier", "instance", "community"}, field) {
			return false
		}
		match := strings.ToLower(c.Match)
		return strings.Contains(match, site) || len(match) >= minHostMatch && strings.Contains(host, match) ||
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
