package lemmy

import (
	"cmp"
	"math"
	"slices"
	"strings"
	"time"

	"fedigate/internal/base/domain"
	"fedigate/internal/testing/doubles"
)

func (s *Server) communityOf(i *doubles.Item) *doubles.Community {
	return cmp.Or(rootOf(i).Community, s.w.Communities[0])
}

func (s *Server) communityByID(id int) *doubles.Community {
	return doubles.Find(s.w.Communities, func(c *doubles.Community) bool { return c.ID == id && !c.Purged })
}

// community returns a community's JSON. For a link that the World does not have, it invents a remote
// one.
func (s *Server) community(link string) object {
	c := doubles.Find(s.w.Communities, func(c *doubles.Community) bool { return c.URL == link })
	if c == nil {
		c = &doubles.Community{ID: math.MaxInt32, Name: "other", URL: link}
	}

	o := object{
		"id": c.ID, "name": c.Name, "title": c.Title, s.actorKey(): link, "local": isLocalURL(link), "removed": c.Removed,
		s.pick("description", "description", "sidebar",
			"description"): c.Description, s.timeKey("published"): s.timestamp(c.Created),
	}
	if s.dialect == piefed {
		dropIfEmpty(o, "description")
	}
	if s.Visibility != "" && link == doubles.CommunityURL {
		o["visibility"] = s.Visibility
	}
	return o
}

func (s *Server) communityView(c *doubles.Community) object {
	return s.withTags(object{"community": s.community(c.URL)}, offeredTags())
}

func (s *Server) communities(c *call) answer {
	if s.hasBadEnums(c) {
		return s.malformed("unknown variant")
	}
	all := newestFirst(s.w.Communities, func(c *doubles.Community) (time.Time, int) { return c.Created, c.ID })
	all = slices.DeleteFunc(all, func(g *doubles.Community) bool { return g.Purged || g.Removed && c.user == nil })
	return pagedAs(s, c, "communities", all, s.communityView)
}

func (s *Server) moderators(g *doubles.Community) []object {
	return views(g.Moderators, func(a *doubles.Account) object {
		return object{"community": s.community(g.URL), "moderator": s.person(a)}
	})
}

func (s *Server) readCommunity(c *call) answer {
	g := s.communityByID(c.number("id"))
	if name, host, _ := strings.Cut(c.text("name"), "@"); name != "" {
		host = cmp.Or(host, doubles.Domain)
		g = doubles.Find(s.w.Communities, func(g *doubles.Community) bool {
			return g.Name == name && domain.Of(g.URL) == host && !g.Purged
		})
		if g == nil {
			s.fetch(c, "https://"+host+"/.well-known/webfinger")
		}
	}

	switch {
	case g != nil && (!g.Removed || c.user != nil):
		return ok(object{"community_view": s.communityView(g), "moderators": s.moderators(g)})
	case s.dialect == piefed:
		return s.refuse("error - unknown community. Please wait a sec and try again.")
	}
	return s.noSuch("community")
}

// withCommunity wraps a handler whose form names a community.
func (s *Server) withCommunity(handle func(*call, *doubles.Community) answer) func(*call) answer {
	return func(c *call) answer {
		if g := s.communityByID(c.number("community_id")); g != nil {
			return handle(c, g)
		}
		return s.noSuch("community")
	}
}

func (s *Server) removeCommunity(c *call, g *doubles.Community) answer {
	g.Removed = c.flag("removed")
	s.record(entry{
		subject: subject{action: removingCommunity(), community: g},
		by:      c.user,
		on:      g.Removed,
		reason:  c.text("reason"),
	})
	return ok(object{"community_view": s.communityView(g)})
}

func (s *Server) purgeCommunity(_ *call, g *doubles.Community) answer {
	for _, i := range s.w.Items {
		i.Purged = i.Purged || i.To == nil && s.communityOf(i) == g
	}
	g.Purged = true
	return ok(object{"success": true})
}

func (s *Server) addModerator(c *call, g *doubles.Community) answer {
	a := s.accountByID(c.number("person_id"))
	switch {
	case a == nil:
		return s.noSuch("person")
	case !isLocalURL(g.URL) && !slices.Contains(g.Moderators, c.user) && (s.dialect == v019 || s.dialect == v1):
		return s.refuse("not_a_moderator")
	case !c.flag("added"):
		g.Moderators = slices.DeleteFunc(g.Moderators, func(m *doubles.Account) bool { return m == a })
	case !slices.Contains(g.Moderators, a):
		g.Moderators = append(g.Moderators, a)
	case s.dialect != piefed:
		return s.refuse("community_moderator_already_exists")
	}
	return ok(object{"moderators": s.moderators(g)})
}
