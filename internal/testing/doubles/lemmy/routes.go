package lemmy

import (
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"unicode/utf16"

	"fedigate/internal/testing/doubles"
)

// access is who may use a route.
type access int

const (
	anyone  access = iota
	visitor        // anyone, unless the instance is private
	member
	admin
)

type route struct {
	access access
	bucket Bucket
	// params lists the names that the server reads; "?" follows one that is optional.
	params string
	handle func(*call) answer
}

// table returns the routes. It follows the servers' own tables: src/api_routes_http.rs before Lemmy
// 1.0, crates/api/routes/src/lib.rs in 1.0, and app/api/alpha/routes.py in PieFed.
func (s *Server) table() map[string]route {
	t := map[string]route{}
	add := func(name string, who access, params string, handle func(*call) answer) {
		t[name] = route{access: who, params: params, handle: handle}
	}

	setBucket := func(name string, b Bucket) {
		r := t[name]
		r.bucket = b
		t[name] = r
	}

	paged := s.pick(" limit? page?", " limit? page?", " limit? page_cursor?", " limit? page?")
	reason := s.pick(" reason?", " reason?", " reason", " reason?")
	const shown, applications = " show_nsfw? show_read? show_hidden?", "/admin/registration_application"

	login := "POST " + s.pick("/user/login", "/user/login", "/account/auth/login", "/user/login")
	user := s.pick("username_or_email", "username_or_email", "username_or_email stay_logged_in?", "username")
	add(login, anyone, "password "+user, s.login)
	add("GET /resolve_object", visitor, "q", s.resolve)
	add("GET /federated_instances", anyone, s.pick("", "", "kind"+paged, ""), s.instances)
	byItem := " post_id? comment_id?"
	add("GET /modlog", visitor,
		"type_? other_person_id? community_id?"+s.pick("", byItem, byItem+" show_bulk?", byItem)+paged, s.modlog)
	add("GET /post/list", visitor,
		"type_? sort?"+s.pick("", " page_cursor?"+shown, shown+" time_range_seconds?", " nsfw? person_id?")+paged, s.posts)
	commentFilters := s.pick("", "", " time_range_seconds?", " person_id?")
	add("GET /comment/list", visitor, "type_? sort? post_id? parent_id? max_depth?"+commentFilters+paged, s.comments)
	add("GET /community/list", visitor, "type_? sort? show_nsfw?"+paged, s.communities)
	add("GET /community", visitor, "id? name?", s.readCommunity)
	add("GET /site", anyone, "", s.site)
	add("POST /community/mod", admin, "community_id person_id added", s.withCommunity(s.addModerator))
	add("GET "+applications+"/list", admin,
		s.pick("unread_only?", "unread_only?", "unread_only?", "pending_only?")+paged, s.applications)
	add("PUT "+applications+"/approve", admin,
		"approve "+s.pick("id deny_reason?", "id deny_reason?", "id deny_reason?", "user_id"), s.decideApplication)
	if s.dialect == v019 || s.dialect == v1 {
		add("GET "+applications, admin, "person_id", s.readApplication)
	}

	if s.dialect != v1 {
		add("GET /search", visitor, "q type_? listing_type? sort?"+paged, s.searchPeople)
		setBucket("GET /search", Search)
	}

	add("POST /post/feature", admin, "post_id featured feature_type", s.feature)
	add("POST /comment", member, "post_id parent_id? "+s.pick("content", "content", "content", "body"), s.comment)
	add("POST /post", member, "community_id body? "+s.pick("name", "name", "name", "title"), s.post)
	add("POST /private_message", member, "recipient_id content", s.message)
	for _, kind := range []string{"post", "comment"} {
		add("GET /"+kind, visitor, "id", func(c *call) answer { return s.readItem(c, kind) })
		add("POST /"+kind+"/remove", admin, kind+"_id removed"+reason, s.remove)
		add("POST /"+kind+"/report", member,
			kind+"_id reason"+s.pick("", "", " violates_instance_rules?", " description? report_remote?"), s.report)
		if kind == "post" || s.dialect >= v1 {
			add("POST /"+kind+"/lock", member, kind+"_id locked"+s.pick("", "", reason, ""), s.lock)
		}
		if s.dialect != piefed {
			add("POST /admin/purge/"+kind, admin, kind+"_id"+reason, s.purgeItem)
			add("PUT /"+kind+"/report/resolve", admin, "report_id resolved", func(c *call) answer {
				return s.resolveReport(c, kind)
			})
		}
		if s.dialect <= v019 {
			add("GET /"+kind+"/report/list", admin, "unresolved_only? "+s.pick("", kind+"_id?")+paged,
				func(c *call) answer { return s.reports(c, kind) })
		}
	}

	for _, kind := range []string{"comment", "private_message"} {
		if s.dialect == v1 {
			add("DELETE /"+kind, member, kind+"_id deleted", s.deleteOwn)
		} else {
			add("POST /"+kind+"/delete", member, kind+"_id deleted", s.deleteOwn)
		}
	}
	if s.dialect != piefed {
		ban := "person_id ban" + reason + s.pick(" remove_data? expires?", " remove_data? expires?",
			" remove_or_restore_data? expires_at?")
		add("POST "+s.pick("/user/ban", "/user/ban", "/admin/ban"), admin, ban, s.ban)
		add("POST /community/ban_user", admin, "community_id "+ban, s.communityBan)
		add("POST /admin/purge/person", admin, "person_id"+reason, s.purgePerson)
		add("POST /admin/purge/community", admin, "community_id"+reason, s.withCommunity(s.purgeCommunity))
		add("POST /community/remove", admin, "community_id removed"+reason, s.withCommunity(s.removeCommunity))
		add("POST /admin/add", admin, "person_id added", s.addAdmin)
		add("PUT /private_message/report/resolve", admin, "report_id resolved", func(c *call) answer {
			return s.resolveReport(c, "private_message")
		})
		add("POST /comment/distinguish", admin, "comment_id distinguished", s.distinguish)
	}

	switch s.dialect {
	case v1:
		add("GET /account", member, "", func(c *call) answer { return ok(s.myUser(c.user)) })
		add("GET /person", visitor, "person_id? username?", s.profile)
		add("GET /person/content", visitor, "person_id"+paged, s.personContent)
		add("GET /person/list", visitor, "type_? search_term?"+paged, s.searchPeople)
		add("GET /report/list", admin, "unresolved_only? type_ post_id? show_community_rule_violations?"+paged, func(c *call) answer {
			return s.reports(c, strings.TrimSuffix(c.text("type_"), "s"))
		})
		add("PUT /post/mod_edit", admin, "post_id tags?", s.setTags)
		add("POST /admin/instance/block", admin, "instance block reason expires_at?", s.blockInstance)
		add("POST /admin/instance/allow", admin, "instance allow reason", s.allowInstance)
		add("GET /admin/users", admin, "sort?"+paged, s.users)
		setBucket("GET /resolve_object", Search)
	case piefed:
		add("GET /user/me", member, "", func(c *call) answer { return ok(s.myUser(c.user)) })
		add("GET /user", visitor, "person_id? username? sort? include_content?"+paged, s.profile)
		add("POST /user/ban", admin, "person_id reason purge_content ban_ip_address", s.piefedBan)
		add("POST /user/unban", admin, "person_id", s.piefedBan)
		add("GET /community/moderate/bans", admin, "community_id"+paged, s.piefedCommunityBans)
		add("POST /community/moderate/ban", admin, "community_id user_id reason expires_at? permanent?",
			s.piefedCommunityBan)
		add("PUT /community/moderate/unban", admin, "community_id user_id", s.piefedCommunityBan)
		add("PUT /comment", admin, "comment_id body distinguished?", s.distinguish)
		add("POST /post/assign_flair", admin, "post_id flair_id_list?", s.setTags)
		setBucket("POST /private_message", Comments)
	default:
		add("PUT /site", admin, "blocked_instances? allowed_instances?", s.editSite)
		add("GET /user", visitor, "person_id? username? sort?"+paged, s.profile)
		add("GET /private_message/report/list", admin, "unresolved_only?"+paged, func(c *call) answer {
			return s.reports(c, "private_message")
		})
	}

	setBucket(login, Logins)
	setBucket("POST /post", Posts)
	setBucket("POST /comment", Comments)
	return t
}

// call is a request's parameters, from its query or its body.
type call struct {
	args object
	user *doubles.Account
}

// parse refuses a request that lacks a required parameter. Real servers ignore an unknown parameter,
// so parse records that as a fault of the client.
func (s *Server) parse(r *http.Request, route route) (*call, error) {
	c := &call{args: object{}}
	if r.Method == http.MethodGet {
		for name := range r.URL.Query() {
			c.args[name] = r.URL.Query().Get(name)
		}
	} else if err := json.NewDecoder(r.Body).Decode(&c.args); err != nil {
		return nil, err
	}

	params := strings.Fields(route.params + s.pick(" auth?", "", "", ""))
	for name := range c.args {
		if !slices.Contains(params, name) && !slices.Contains(params, name+"?") {
			s.w.Faults = append(s.w.Faults, fmt.Sprintf("%s %s has no parameter %q", r.Method, r.URL.Path, name))
		}
	}

	for _, name := range params {
		if !strings.HasSuffix(name, "?") && !c.has(name) {
			return nil, fmt.Errorf("missing field `%s`", name)
		}
	}

	switch {
	case s.dialect != piefed && c.number("limit") > 50:
		return nil, fmt.Errorf("fetch limit is > %d", 50)
	case s.dialect == v019 && c.number("page") > s.MaxPage:
		return nil, fmt.Errorf("page limit is > %d", s.MaxPage)
	}
	return c, nil
}

func (c *call) has(name string) bool { return c.args[name] != nil }

func (c *call) text(name string) string {
	text, _ := c.args[name].(string)
	return text
}

// length counts UTF-16 units, as Lemmy does.
func (c *call) length(name string) int { return len(utf16.Encode([]rune(c.text(name)))) }

func (c *call) flag(name string) bool { return c.args[name] == true || c.args[name] == "true" }

func (c *call) number(name string) int {
	if n, isNumber := c.args[name].(float64); isNumber {
		return int(n)
	}
	n, _ := strconv.Atoi(c.text(name))
	return n
}

func (c *call) list(name string) []any {
	list, _ := c.args[name].([]any)
	return list
}
