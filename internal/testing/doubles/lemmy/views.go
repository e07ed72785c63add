package lemmy

import (
	"cmp"
	"maps"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"fedigate/internal/testing/doubles"
)

// english is the language of every item.
const english = 37

// offeredTags lists the community's tags. A tag's id is its position, from 1.
func offeredTags() []string { return []string{"meta", doubles.TagName} }

func isLocal(a *doubles.Account) bool { return a.Host == doubles.Domain }

func isLocalURL(link string) bool { return strings.HasPrefix(link, "https://"+doubles.Domain+"/") }

func kindOf(i *doubles.Item) string {
	switch {
	case i.To != nil:
		return "private_message"
	case i.Parent != nil:
		return "comment"
	}
	return "post"
}

func rootOf(i *doubles.Item) *doubles.Item {
	for i.Parent != nil {
		i = i.Parent
	}
	return i
}

func pathOf(i *doubles.Item) string {
	if i.Parent == nil {
		return "0"
	}
	return pathOf(i.Parent) + "." + strconv.Itoa(i.ID)
}

// exists reports whether the database has a row for the item.
func exists(i *doubles.Item) bool { return i.Stored && !i.Purged }

func (s *Server) accountByID(id int) *doubles.Account {
	return doubles.Find(s.w.Accounts, func(a *doubles.Account) bool { return a.ID == id && a.Stored && !a.Purged })
}

func (s *Server) itemByID(kind string, id int) *doubles.Item {
	return doubles.Find(s.w.Items, func(i *doubles.Item) bool { return i.ID == id && exists(i) && kindOf(i) == kind })
}

// itemIn returns the item that a form names, or nil, and its kind.
func (s *Server) itemIn(c *call) (*doubles.Item, string) {
	kind := "post"
	if c.has("comment_id") {
		kind = "comment"
	} else if c.has("private_message_id") {
		kind = "private_message"
	}
	return s.itemByID(kind, c.number(kind+"_id")), kind
}

// timestamp formats a time, or returns null for the zero time. Lemmy 0.18 writes no zone.
func (s *Server) timestamp(t time.Time) any {
	if t.IsZero() {
		return nil
	}
	return t.UTC().Format("2006-01-02T15:04:05.000000") + s.pick("", "Z", "Z", "Z")
}

func (s *Server) actorKey() string { return s.pick("actor_id", "actor_id", "ap_id", "actor_id") }

func (s *Server) timeKey(name string) string { return name + s.pick("", "", "_at", "") }

func (s *Server) person(a *doubles.Account) object {
	p := object{
		"id": a.ID,
		s.pick("name", "name", "name", "user_name"): a.Name,
		s.actorKey(): a.URL,
		"local":      isLocal(a),
		"deleted":    a.Purged,
	}

	p[s.pick("display_name", "display_name", "display_name", "title")] = a.DisplayName
	p[s.pick("bio", "bio", "bio", "about")] = a.Bio
	p[s.timeKey("published")] = s.timestamp(a.Created)
	if s.dialect != v1 {
		p["banned"] = a.Banned
	}
	if s.dialect == piefed {
		p["banned"], p["deleted"] = s.cached(a).banned, s.cached(a).deleted
		dropIfEmpty(p, "about")
	}
	if s.dialect <= v019 {
		p["ban_expires"] = s.timestamp(a.BannedUntil)
	}

	if s.dialect == v018 {
		p["admin"] = a.Admin
	}
	return p
}

func (s *Server) personView(a *doubles.Account) object {
	v := object{"person": s.person(a), "is_admin": a.Admin}
	switch s.dialect {
	case v018:
		counts := map[string]int{}
		for _, i := range s.itemsBy(a) {
			counts[kindOf(i)+"_score"] += i.Score
		}
		return object{"person": v["person"], "counts": counts}
	case v1:
		v["banned"], v["ban_expires_at"] = a.Banned, s.timestamp(a.BannedUntil)
	default:
		v["counts"] = object{"person_id": a.ID}
	}
	return v
}

// withTags adds tags to a view, where the server has them.
func (s *Server) withTags(v object, names []string) object {
	tags := []object{}
	for _, name := range names {
		tags = append(tags, object{
			"id":                                  slices.Index(offeredTags(), name) + 1,
			s.pick("", "", "name", "flair_title"): name,
		})
	}
	if s.dialect >= v1 {
		v[s.pick("", "", "tags", "flair_list")] = tags
	}
	return v
}

func (s *Server) content(i *doubles.Item) object {
	c := object{
		"id": i.ID, "ap_id": i.URL, s.pick("creator_id", "creator_id", "creator_id", "user_id"): i.Author.ID,
		s.timeKey("published"): s.timestamp(i.Published), s.timeKey("updated"): s.timestamp(i.Edited),
		"local": isLocal(i.Author), "language_id": english,
		// PieFed has one column for both, and notes who set it last.
		"deleted": i.Deleted, "removed": i.Removed && (s.dialect != piefed || !i.Deleted),
	}
	if s.dialect == v1 {
		c["score"] = i.Score
	}
	if i.Parent == nil || s.dialect >= v1 {
		c["locked"] = i.Locked
	}

	if i.Parent == nil {
		s.addPost(c, i)
		return c
	}

	c[s.pick("content", "content", "content", "body")] = s.displayText(i) + embedded(i.Image)
	c["distinguished"] = i.Distinguished
	c["post_id"], c["path"] = rootOf(i).ID, pathOf(i)
	return c
}

func embedded(image string) string {
	if image == "" {
		return ""
	}
	return "\n\n![](" + image + ")"
}

// addPost adds what only a post has. It has one link, which may be its picture.
func (s *Server) addPost(c object, i *doubles.Item) {
	c[s.pick("name", "name", "name", "title")] = cmp.Or(i.Posted.Title, "Untitled")
	c["community_id"] = s.communityOf(i).ID
	c[s.pick("featured_community", "featured_community", "featured_community", "sticky")] = i.Pinned
	c[s.pick("featured_local", "featured_local", "featured_local", "instance_sticky")] = i.PinnedOnSite
	c["body"] = i.Text
	if s.dialect == piefed {
		c["edited_at"] = c["updated"]
		delete(c, "updated")
	}

	switch {
	case i.Link != "":
		c["url"], c["body"] = i.Link, i.Text+embedded(i.Image)
	case i.Image == "":
	case s.dialect == piefed:
		c["url"], c["post_type"] = i.Image, "Image"
	case s.ProxyImages && s.dialect != v018:
		c["url"] = "https://" + doubles.Domain + s.pick("", "/api/v3/image_proxy", "/api/v4/image/proxy") + "?url=" +
			url.QueryEscape(i.Image)
		c["thumbnail_url"], c["url_content_type"] = "https://"+doubles.Domain+"/pictrs/image/1.webp", "image/png"
	default:
		c["url"] = i.Image
	}
}

func (s *Server) itemView(i *doubles.Item) object {
	v := object{"post": s.content(rootOf(i)), "creator": s.person(i.Author), "community": s.community(s.communityOf(i).URL)}
	v[kindOf(i)] = s.content(i)
	if s.dialect != v1 {
		v["counts"] = object{"score": i.Score}
	}
	if s.dialect == piefed {
		return s.asOnPiefed(v, i)
	}
	return s.withTags(v, rootOf(i).Tags)
}

func (s *Server) itemAnswer(i *doubles.Item) answer {
	return ok(object{kindOf(i) + "_view": s.itemView(i)})
}

// tagged marks a view with its kind, as Lemmy 1.0 does.
func tagged(kind string, view object) object {
	v := maps.Clone(view)
	v["type_"] = kind
	return v
}

// moderated lists the communities that an account moderates. It includes removed ones, as Lemmy does
// for an admin.
func (s *Server) moderated(a *doubles.Account) []object {
	var links []string
	if s.Moderates[a] != "" {
		links = append(links, s.Moderates[a])
	}
	for _, c := range s.w.Communities {
		if !c.Purged && slices.Contains(c.Moderators, a) {
			links = append(links, c.URL)
		}
	}
	return views(links, func(link string) object {
		return object{"community": s.community(link), "moderator": s.person(a)}
	})
}

func (s *Server) myUser(a *doubles.Account) object {
	user := object{"show_nsfw": !s.HidesNSFW, "show_bot_accounts": true}
	if s.dialect == v019 || s.dialect == v1 {
		user["admin"] = a.Admin
	}
	return object{
		"local_user_view": object{"person": s.person(a), "local_user": user}, "moderates": s.moderated(a),
		"discussion_languages": append([]int{}, s.Languages...),
	}
}
