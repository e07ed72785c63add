package inspect

import (
	"slices"
	"strings"

	"fedigate/internal/base/domain"
)

// addressing says who an item is for.
type addressing struct {
	visibility Visibility
	// misskeyVisibility is the visibility on Misskey, which adds the activity's recipients to
	// the object's where Mastodon only falls back on them.
	misskeyVisibility Visibility
	community         string
	// recipients lists the accounts that are addressed one by one.
	recipients []string
	// isEmpty is set when nobody is addressed at all.
	isEmpty bool
}

// addressingOf reads the addressing of an item, and of its activity if it has one.
func addressingOf(item, activity *node, authors []string) addressing {
	all := make([]string, 0, 8)
	add := func(property *node) []string {
		start := len(all)
		all = appendIDs(all, property)
		return all[start:]
	}
	to, cc := add(item.Get("to")), add(item.Get("cc"))
	outerTo, outerCC := add(activity.Get("to")), add(activity.Get("cc"))
	for _, v := range [...]*node{item, activity} {
		add(v.Get("bto"))
		add(v.Get("bcc"))
	}

	a := addressing{isEmpty: len(all) == 0}
	audience := appendIDs(make([]string, 0, 2), item.Get("audience"))
	audience = appendIDs(audience, activity.Get("audience"))
	a.community = communityOf(audience, all, authors)
	if item.Get("to") == nil {
		to = outerTo
	}
	if item.Get("cc") == nil {
		cc = outerCC
	}
	owners := append(slices.Clip(authors), a.community)
	a.visibility = visibilityOf(to, cc, owners)
	a.misskeyVisibility = a.visibility
	if a.visibility == Direct {
		a.misskeyVisibility = visibilityOf(outerTo, outerCC, owners)
	}
	a.recipients = slices.DeleteFunc(distinct(all), func(id string) bool { return isPublic(id) || isFollowers(id) })
	return a
}

// visibilityOf applies Mastodon's rules. A collection of followers counts only if it is on the host of
// one of the owners.
func visibilityOf(to, cc, owners []string) Visibility {
	ownFollowers := func(id string) bool {
		isOnSameHost := func(owner string) bool { return domain.Of(owner) == domain.Of(id) }
		return isFollowers(id) && slices.ContainsFunc(owners, isOnSameHost)
	}
	switch {
	case slices.ContainsFunc(to, isPublic):
		return Public
	case slices.ContainsFunc(cc, isPublic):
		return Unlisted
	case slices.ContainsFunc(to, ownFollowers):
		return Private
	}
	return Direct
}

func isPublic(id string) bool {
	return id == "https://www.w3.org/ns/activitystreams#Public" || id == "as:Public" || id == "Public"
}

// isFollowers guesses from a URL whether it is a collection of followers. Only the actor's document
// would say for sure. Friendica puts the account's name last.
func isFollowers(id string) bool {
	path := pathOf(id)
	switch path[strings.LastIndexByte(path, '/')+1:] {
	case "followers", "subscribers", "members":
		return strings.Count(path, "/") > 1 && !isGroupPath(id)
	}
	return strings.HasPrefix(path, "/followers/")
}

// pathOf returns all that follows a URL's host, without a final slash.
func pathOf(id string) string {
	_, rest, _ := strings.Cut(id, "://")
	if i := strings.IndexByte(rest, '/'); i >= 0 {
		return strings.TrimSuffix(rest[i:], "/")
	}
	return ""
}

// communityOf finds the group that an item is posted in. The group should be the audience (FEP-1b12).
// But microblogs only put it among the recipients, and Lemmy accepts that.
func communityOf(audience, addressed, authors []string) string {
	named := ""
	i := slices.IndexFunc(audience, func(id string) bool { return !isPublic(id) && !isFollowers(id) })
	if i >= 0 {
		named = audience[i]
		if slices.Contains(addressed, named) && !slices.Contains(authors, named) {
			return named
		}
	}
	for _, id := range addressed {
		if isGroupPath(id) && !slices.Contains(authors, id) {
			return id
		}
	}
	return named
}

// isGroupPath reports whether id looks like a group of Lemmy, PieFed, Mbin, lotide, PeerTube or
// NodeBB.
func isGroupPath(id string) bool {
	path := strings.TrimPrefix(pathOf(id), "/apub")
	switch path[:strings.LastIndexByte(path, '/')+1] {
	case "/c/", "/m/", "/communities/", "/video-channels/", "/category/":
		return true
	}
	return false
}

// presentation is one way in which a server would present a post.
type presentation struct {
	kind       Kind
	visibility Visibility
}

// presentations returns how servers would present e, which is a post or a comment
// unless its addressing makes it a message.
func (a addressing) presentations(v *node, types []string, e *Event, announced bool) []presentation {
	message, open := presentation{KindMessage, Direct}, presentation{e.Kind, a.misskeyVisibility}
	chat := hasRole(types, roleChat)
	switch {
	case chat && (!hasRole(types, rolePost) || a.misskeyVisibility == Direct):
		return []presentation{message}
	case a.visibility != Direct && !chat:
		return []presentation{open}
	case a.misskeyVisibility != Direct:
		return []presentation{message, open}
	case a.isEmpty && isURLOnly(v, types):
		return []presentation{{kind: e.Kind}}
	case e.Community == "" && !announced:
		return []presentation{message}
	}
	// A group shows it to its members; Discourse addresses nobody at all.
	open.visibility = Private
	if a.isEmpty {
		open.visibility = Public
	}
	// A direct message may mention what only looks like a group, so a forum's post
	// is known by naming its audience and no account.
	if len(e.Content.Mentions) > 0 || v.Get("audience") == nil && slices.Contains(types, "Note") {
		return []presentation{message, open}
	}
	return []presentation{open}
}
