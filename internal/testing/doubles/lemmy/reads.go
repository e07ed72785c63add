package lemmy

import (
	"net/http"
	"strings"

	"fedigate/internal/testing/doubles"
)

func (s *Server) site(c *call) answer {
	site := object{
		"version":       s.version(),
		"all_languages": []object{{"id": 0, "code": "und"}, {"id": english, "code": "en"}},
	}
	if s.dialect != piefed {
		site["site_view"] = object{"local_site_rate_limit": s.rateLimits()}
	}
	if s.dialect == piefed {
		site["site"] = object{"all_languages": site["all_languages"]}
		delete(site, "all_languages")
	}

	if c.user != nil && s.dialect != v1 {
		site["my_user"] = s.myUser(c.user)
	}
	return ok(site)
}

// fetch reports whether a request makes the server download link, and records it if so.
func (s *Server) fetch(c *call, link string) bool {
	fetches := c.user != nil && !isLocalURL(link)
	if fetches {
		s.w.Fetched = append(s.w.Fetched, link)
	}
	return fetches
}

func (s *Server) resolve(c *call) answer {
	link := c.text("q")
	account := doubles.Find(s.w.Accounts, func(a *doubles.Account) bool { return a.URL == link && !a.Purged })
	item := doubles.Find(s.w.Items, func(i *doubles.Item) bool { return i.URL == link && i.To == nil && !i.Purged })
	group := doubles.Find(s.w.Communities, func(g *doubles.Community) bool {
		return g.URL == link && !g.Purged && !g.Removed
	})

	switch {
	case group != nil:
	case account != nil:
		account.Stored = account.Stored || s.fetch(c, link)
	case item != nil && !item.Stored && item.Parent != nil && s.dialect == piefed:
		s.fetch(c, link) // it downloads the comment, and then fails to store it
	case item != nil:
		item.Stored = item.Stored || s.fetch(c, link)
	default:
		s.fetch(c, link)
	}

	var kind string
	var view object
	localOnly := link == doubles.CommunityURL && (s.Visibility == "LocalOnly" || s.Visibility == "local_only_private")
	switch {
	case group != nil && (c.user != nil || !localOnly):
		kind, view = "community", s.communityView(group)
	case account != nil && account.Stored && (s.dialect != piefed || !account.Banned):
		kind, view = "person", s.personView(account)
	// Lemmy 1.0 resolves a comment even if it is removed or deleted.
	case item != nil && (item.Visible() || s.dialect == v1 && item.Stored && (item.Parent != nil || c.user != nil)):
		kind, view = kindOf(item), s.itemView(item)
	default:
		return s.refuse(s.pick("couldnt_find_object", "couldnt_find_object", "resolve_object_failed", "No object found."))
	}

	if s.dialect == v1 {
		return ok(tagged(kind, view))
	}
	return ok(object{kind: view})
}

func (s *Server) accountByName(c *call) *doubles.Account {
	name, host, remote := strings.Cut(c.text("username"), "@")
	if !remote {
		host = doubles.Domain
	}
	a := doubles.Find(s.w.Accounts, func(a *doubles.Account) bool {
		return strings.EqualFold(a.Name, name) && a.Host == host && !a.Purged
	})
	if (a == nil || !a.Stored) && s.dialect != piefed && s.fetch(c, "https://"+host+"/.well-known/webfinger") && a != nil {
		a.Stored, s.w.Fetched = true, append(s.w.Fetched, a.URL)
	}
	if a == nil || !a.Stored {
		return nil
	}
	return a
}

// itemsBy lists an account's posts and comments, newest first.
func (s *Server) itemsBy(a *doubles.Account) (items []*doubles.Item) {
	for _, i := range newestFirst(s.w.Items, byPublished) {
		if i.Author == a && exists(i) && i.To == nil {
			items = append(items, i)
		}
	}
	return items
}

func (s *Server) profile(c *call) answer {
	keepsPurged := s.dialect == piefed || s.dialect == v019 && c.user != nil
	a := doubles.Find(s.w.Accounts, func(a *doubles.Account) bool {
		return a.ID == c.number("person_id") && a.Stored && (!a.Purged || keepsPurged)
	})
	if c.has("username") {
		a = s.accountByName(c)
	}
	if a == nil && s.dialect == v019 && c.has("username") {
		return answer{http.StatusNotFound, object{"error": "couldnt_find_person"}}
	}
	if a == nil {
		return s.noSuch("person")
	}

	profile := object{"person_view": s.personView(a), "moderates": s.moderated(a)}
	if s.dialect == v1 {
		return ok(profile)
	}

	var pinned, posts, comments []object
	for _, i := range s.itemsBy(a) {
		switch {
		case s.dialect == piefed && !c.flag("include_content"), s.hiddenAsNSFW(c, i):
		case i.Parent != nil:
			comments = append(comments, s.itemView(i))
		case i.Deleted && s.dialect != v018, !i.Visible() && (c.user == nil || s.dialect == piefed):
		case i.PinnedOnSite:
			pinned = append(pinned, s.itemView(i))
		default:
			posts = append(posts, s.itemView(i))
		}
	}

	profile["posts"], _ = pageOf(c, append(pinned, posts...))
	profile["comments"], _ = pageOf(c, comments)
	return ok(profile)
}

func (s *Server) personContent(c *call) answer {
	var rows []object
	for _, i := range s.itemsBy(s.accountByID(c.number("person_id"))) {
		rows = append(rows, tagged(kindOf(i), s.itemView(i)))
	}
	return s.paged(c, "", rows)
}

func (s *Server) readItem(c *call, kind string) answer {
	i := s.itemByID(kind, c.number("id"))
	switch {
	case i == nil && s.dialect == piefed:
		return s.piefedMissing(kind)
	case kind == "comment" && s.dialect == piefed:
		v := s.itemView(i)
		v["can_auth_user_moderate"] = s.mayChangeComment(c.user, i)
		return ok(object{"comment_view": v})
	case i == nil, kind == "post" && !i.Visible() && s.dialect != piefed && (c.user == nil || !c.user.Admin):
		return s.noSuch(kind)
	case kind == "post":
		return ok(object{"post_view": s.itemView(i), "community_view": s.communityView(s.communityOf(i))})
	}
	return s.itemAnswer(i)
}
