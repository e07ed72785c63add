package mastodon

import (
	"cmp"
	"html"
	"net/http"
	"slices"
	"strconv"

	"fedigate/internal/doubles"
)

const (
	akkomaAdmin             = "/api/v1/pleroma/admin"
	unlistedTag, sandboxTag = "mrf_tag:force-unlisted", "mrf_tag:sandbox"
)

func (s *server) routeAkkoma() {
	s.route("GET "+akkomaAdmin+"/users/{id}", func(r *request) answer {
		a := s.account(r.PathValue("id"))
		if a = cmp.Or(a, s.byHandle(r.PathValue("id"), true)); a == nil {
			return notFound()
		}
		return ok(s.akkomaUser(a))
	})
	s.routeUsers("PATCH", "/users/deactivate", func(_ *request, a *doubles.Account) { a.Banned = true })
	s.routeUsers("PATCH", "/users/activate", func(_ *request, a *doubles.Account) { a.Banned = false })
	s.routeUsers("PUT", "/users/tag", s.tag)
	s.routeUsers("DELETE", "/users/tag", s.tag)
	s.routeUsers("DELETE", "/users", func(_ *request, a *doubles.Account) {
		a.Purged = true
		s.erase(a)
	})
	s.route("DELETE "+akkomaAdmin+"/statuses/{id}", func(r *request) answer {
		i := s.item(r.PathValue("id"))
		if i == nil {
			return notFound()
		}
		i.Deleted = true
		return ok(object{})
	})
	s.route("GET "+akkomaAdmin+"/reports", s.akkomaReports)
	s.route("GET "+akkomaAdmin+"/reports/{id}", s.withReport(func(_ *request, r *doubles.Report) answer { return ok(s.akkomaReport(r)) }))
	s.route("PATCH "+akkomaAdmin+"/reports", s.updateReports)
	s.routeConfig()
}

// routeUsers adds a route that goes by nickname: one that is not stored is fetched,
// and one that is not found crashes the request.
func (s *server) routeUsers(method, path string, change func(*request, *doubles.Account)) {
	s.route(method+" "+akkomaAdmin+path, func(r *request) answer {
		users := []object{}
		for _, nickname := range r.body.Nicknames {
			a := s.byHandle(nickname, true)
			if a == nil {
				return answer{http.StatusInternalServerError, object{"errors": object{"detail": "Internal server error"}}}
			}
			change(r, a)
			users = append(users, s.akkomaUser(a))
		}
		switch path {
		case "/users/tag":
			return answer{status: http.StatusNoContent}
		case "/users":
			return ok(r.body.Nicknames)
		}
		return ok(object{"users": users})
	})
}

func (s *server) tag(r *request, a *doubles.Account) {
	unlisted := a.Silenced && !s.sandboxed[a]
	if slices.Contains(r.body.Tags, unlistedTag) {
		unlisted = r.Method == http.MethodPut
	}
	if slices.Contains(r.body.Tags, sandboxTag) {
		s.sandboxed[a] = r.Method == http.MethodPut
	}
	a.Silenced = unlisted || s.sandboxed[a]
}

func (s *server) tags(a *doubles.Account) []string {
	switch {
	case !a.Silenced:
		return []string{}
	case s.sandboxed[a]:
		return []string{sandboxTag}
	}
	return []string{unlistedTag}
}

func (s *server) akkomaUser(a *doubles.Account) object {
	if a == nil {
		return object{}
	}
	return object{
		"id": strconv.Itoa(a.ID), "nickname": handle(a), "is_active": !a.Banned, "local": local(a),
		"roles": object{"admin": a.Admin, "moderator": false}, "tags": s.tags(a), "url": s.profile(a)["url"],
	}
}

func state(r *doubles.Report) string {
	if r.Resolved {
		return "resolved"
	}
	return "open"
}

func (s *server) akkomaReport(r *doubles.Report) object {
	return object{
		"id": strconv.Itoa(r.ID), "state": state(r), "content": html.EscapeString(r.Text),
		"actor": s.akkomaUser(r.By), "account": s.akkomaUser(r.About), "statuses": s.cited(r),
	}
}

func (s *server) akkomaReports(r *request) answer {
	query := r.URL.Query()
	number, _ := strconv.Atoi(query.Get("page"))
	size, _ := strconv.Atoi(query.Get("page_size"))
	size = cmp.Or(size, 50)
	all := filter(s.Reports, func(r *doubles.Report) bool { return !query.Has("state") || query.Get("state") == state(r) })
	slices.Reverse(all)
	reports := []object{}
	for i, report := range all {
		if i/size+1 == max(number, 1) {
			reports = append(reports, s.akkomaReport(report))
		}
	}
	return ok(object{"reports": reports, "total": len(all)})
}

func (s *server) updateReports(r *request) answer {
	for _, change := range r.body.Reports {
		report := s.report(change.ID)
		if report == nil || !slices.Contains([]string{"open", "closed", "resolved"}, change.State) {
			return answer{http.StatusBadRequest, []object{{"id": change.ID, "error": "not_found"}}}
		}
		report.Resolved = change.State != "open"
	}
	return answer{status: http.StatusNoContent}
}
