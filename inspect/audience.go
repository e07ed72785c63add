package inspect

import (
	"slices"
	"strings"

	"fedigate/internal/base/domain"
)

// address is whom an item is for.
type address struct {
	visibility Visibility
	// widest is the visibility on Misskey, which adds the activity's recipients to
	// the object's where Mastodon only falls back on them.
	widest    Visibility
	community string
	// recipients lists the accounts that are addressed one by one.
	recipients []string
	// blank is set when nobody is addressed at all.
	blank bool
}

// addressOf reads the addressing of an item, and of its activity if it has one.
func addressOf(item, activity *node, authors []string) address {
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

	a := address{blank: len(all) == 0}
	a.community = communityOf(appendIDs(appendIDs(make([]string, 0, 2), item.Get("audience")), activity.Get("audience")), all, authors)
	if item.Get("to") == nil {
		to = outerTo
	}
	if item.Get("cc") == nil {
		cc = outerCC
	}
	owners := append(slices.Clip(authors), a.community)
	a.visibility = visibilityOf(to, cc, owners)
	a.widest = a.visibility
	if a.visibility == Direct {
		a.widest = visibilityOf(outerTo, outerCC, owners)
	}
	a.recipients = slices.DeleteFunc(distinct(all), func(id string) bool { return isPublic(id) || isFollowers(id) })
	return a
}

func visibilityOf(to, cc, owners []string) Visibility {
	ownFollowers := func(id string) bool {
		return isFollowers(id) && slices.ContainsFunc(owners, func(owner string) bool { return domain.Of(owner) == domain.Of(id) })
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

// isFollowers knows a collection of followers by its URL, since only the actor's
// document would say for sure. Friendica puts the name last.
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

// communityOf finds the group that an item is posted in. It should be the audience
// (FEP-1b12), but microblogs only address it, and Lemmy goes by that.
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

// isGroupPath knows the groups of Lemmy, PieFed, Mbin, lotide, PeerTube and NodeBB.
func isGroupPath(id string) bool {
	path := strings.TrimPrefix(pathOf(id), "/apub")
	switch path[:strings.LastIndexByte(path, '/')+1] {
	case "/c/", "/m/", "/communities/", "/video-channels/", "/category/":
		return true
	}
	return false
}

// showing is one way in which a server would present a post.
type showing struct {
	kind       Kind
	visibility Visibility
}

// showings returns how servers would present e, which is a post or a comment
// unless its addressing makes it a message.
func (a address) showings(v *node, types []string, e *Event, announced bool) []showing {
	message, open := showing{KindMessage, Direct}, showing{e.Kind, a.widest}
	chat := hasRole(types, roleChat)
	switch {
	case chat && (!hasRole(types, rolePost) || a.widest == Direct):
		return []showing{message}
	case a.visibility != Direct && !chat:
		return []showing{open}
	case a.widest != Direct:
		return []showing{message, open}
	case a.blank && isPointer(v, types):
		return []showing{{kind: e.Kind}}
	case e.Community == "" && !announced:
		return []showing{message}
	}
	// A group shows it to its members; Discourse addresses nobody at all.
	open.visibility = Private
	if a.blank {
		open.visibility = Public
	}
	// A direct message may mention what only looks like a group, so a forum's post
	// is known by naming its audience and no account.
	if len(e.Content.Mentions) > 0 || v.Get("audience") == nil && slices.Contains(types, "Note") {
		return []showing{message, open}
	}
	return []showing{open}
}
