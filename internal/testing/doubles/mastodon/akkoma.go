package mastodon

import (
	"cmp"
	"html"
	"maps"
	"net/http"
	"slices"
	"strconv"

	"fedigate/internal/testing/doubles"
)

const (
	akkomaAdmin             = "/api/v1/pleroma/admin"
	unlistedTag, sandboxTag = "mrf_tag:force-unlisted", "mrf_tag:sandbox"
)

func (s *server) routeAkkoma() {
	s.route("GET "+akkomaAdmin+"/users/{id}", func(r *request) answer {
		a := s.account(r.PathValue("id"))
		a = cmp.Or(a, s.byHandle(r.PathValue("id"), true))
		if a == nil {
			return notFound()
		}
		return ok(s.akkomaUser(a))
	})

	s.routeUsers("PATCH", "/users/deactivate", func(_ *request, a *doubles.Account) { a.Banned = true })
	s.routeUsers("PATCH", "/users/activate", func(_ *request, a *doubles.Account) { a.Banned = false })
	s.routeUsers("PUT", "/users/tag", s.tag)
	s.routeUsers("DELETE", "/users/tag", s.tag)
	s.routeUsers("DELETE", "/users", func(_ *request, a *doubles.Account) {
		if a.Pending {
			deny(a)
		}
		a.Purged = true
		s.erase(a)
	})

	s.route("GET "+akkomaAdmin+"/users", s.akkomaUsers)
	s.routeUsers("PATCH", "/users/approve", func(_ *request, a *doubles.Account) { a.Pending = false })
	s.routeUsers("POST", "/users/permission_group/admin", func(_ *request, a *doubles.Account) { a.Admin = true })
	s.routeUsers("DELETE", "/users/permission_group/admin", func(_ *request, a *doubles.Account) { a.Admin = false })
	s.route("GET "+akkomaAdmin+"/statuses", func(r *request) answer {
		return ok(s.akkomaStatuses(r, func(a *doubles.Account) bool {
			return isLocal(a) || r.URL.Query().Get("local_only") != "true"
		}))
	})

	s.route("GET "+akkomaAdmin+"/users/{id}/statuses", s.withAccount(func(r *request, author *doubles.Account) answer {
		return ok(object{"activities": s.akkomaStatuses(r, func(a *doubles.Account) bool { return a == author })})
	}))
	s.route("GET "+akkomaAdmin+"/statuses/{id}", func(r *request) answer {
		if i := s.item(r.PathValue("id")); i != nil {
			return ok(s.akkomaStatus(i))
		}
		return notFound()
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
	s.route("GET "+akkomaAdmin+"/reports/{id}",
		s.withReport(func(_ *request, r *doubles.Report) answer { return ok(s.akkomaReport(r)) }))
	s.route("PATCH "+akkomaAdmin+"/reports", s.updateReports)
	s.routeConfig()
}

// routeUsers adds a route that names accounts by nickname. Akkoma fetches one that is not stored, and
// answers 500 for one that it cannot find.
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
	return object{
		"id": strconv.Itoa(a.ID), "nickname": handle(a), "is_active": !a.Banned, "local": isLocal(a),
		"roles": object{"admin": a.Admin, "moderator": false}, "tags": s.tags(a), "url": s.profile(a)["url"],
		"email": a.Email, "registration_reason": a.Answer, "is_approved": !a.Pending, "created_at": timestamp(a.Created),
	}
}

// merged is how the admin API shows an account within a status or a report.
func (s *server) merged(a *doubles.Account) object {
	both := s.profile(a)
	maps.Copy(both, s.akkomaUser(a))
	return both
}

func (s *server) akkomaStatus(i *doubles.Item) object {
	status := s.status(i)
	status["account"] = s.merged(i.Author)
	return status
}

func (s *server) akkomaStatuses(r *request, by func(*doubles.Account) bool) []object {
	all := filter(s.Items, func(i *doubles.Item) bool {
		return by(i.Author) && (isShownTo(i, nil) || isShown(i) && r.URL.Query().Get("godmode") == "true")
	})
	return numberedPage(r, all, itemID, 40, s.akkomaStatus)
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
		"actor": s.merged(r.By), "account": s.merged(r.About), "created_at": timestamp(r.Time), "statuses": s.cited(r),
	}
}

func (s *server) akkomaReports(r *request) answer {
	query := r.URL.Query()
	all := filter(s.Reports, func(r *doubles.Report) bool { return !query.Has("state") || query.Get("state") == state(r) })
	return ok(object{
		"reports": numberedPage(r, all, func(r *doubles.Report) int { return r.ID }, 40, s.akkomaReport),
		"total":   len(all),
	})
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
