package mastodon

import (
	"slices"
	"strconv"
	"strings"
	"time"

	"fedigate/internal/testing/doubles"
)

func (s *server) routeClient() {
	s.route("GET /api/v1/accounts/verify_credentials", s.credentials)
	s.route("GET /api/v1/accounts/lookup", s.lookUp)
	s.route("GET /api/v1/accounts/relationships", s.relationships)
	s.route("GET /api/v1/accounts/{id}", s.withAccount(func(_ *request, a *doubles.Account) answer {
		if a.Pending && s.software == mastodon {
			return notFound()
		}
		return ok(s.profile(a))
	}))
	s.route("GET /api/v1/accounts/{id}/followers", s.withAccount(s.followers))
	s.route("GET /api/v1/accounts/{id}/statuses", s.withAccount(s.statuses))
	s.route("GET /api/v2/search", s.search)
	s.route("GET /api/v1/statuses/{id}", s.withItem(func(_ *request, i *doubles.Item) answer { return ok(s.status(i)) }))
	s.route("GET /api/v1/statuses/{id}/context", s.withItem(s.context))
	s.route("GET /api/v1/timelines/public", s.timeline)
	s.route("DELETE /api/v1/statuses/{id}", s.withItem(s.deleteStatus))
	s.route("POST /api/v1/statuses", s.postStatus)
	s.route("POST /api/v1/reports", s.postReport)
}

func isLocal(a *doubles.Account) bool { return a.Host == doubles.Domain }

func handle(a *doubles.Account) string {
	if isLocal(a) {
		return a.Name
	}
	return a.Name + "@" + a.Host
}

func (s *server) account(id string) *doubles.Account {
	return doubles.Find(s.Accounts, func(a *doubles.Account) bool { return a.Stored && strconv.Itoa(a.ID) == id })
}

func (s *server) withAccount(handle func(*request, *doubles.Account) answer) func(*request) answer {
	return func(r *request) answer {
		if a := s.account(r.PathValue("id")); a != nil {
			return handle(r, a)
		}
		return notFound()
	}
}

// byHandle finds an account. With fetch it uses WebFinger for one that is not stored.
func (s *server) byHandle(acct string, fetch bool) *doubles.Account {
	acct = strings.TrimSuffix(strings.TrimPrefix(acct, "@"), "@"+doubles.Domain)
	has := func(a *doubles.Account) bool { return strings.EqualFold(handle(a), acct) }
	a := doubles.Find(s.Accounts, func(a *doubles.Account) bool { return a.Stored && has(a) })
	if a == nil && fetch && strings.Contains(acct, "@") {
		s.Fetched = append(s.Fetched, "acct:"+acct)
		a = doubles.Find(s.Accounts, has)
		if a != nil {
			a.Stored = true
		}
	}
	return a
}

func (s *server) profile(a *doubles.Account) object {
	defaultAvatars := map[software]string{
		mastodon:   "/avatars/original/missing.png",
		goToSocial: "/assets/default_avatars/GoToSocial_icon1.webp",
		akkoma:     "/images/avi.png",
	}

	p := object{
		"id": strconv.Itoa(a.ID), "username": a.Name, "acct": handle(a), "display_name": a.DisplayName,
		"note": paragraph(a.Bio),
		"url":  "https://" + a.Host + "/@" + a.Name, "created_at": timestamp(a.Created), "fields": []object{}, "bot": false,
		"avatar": origin + defaultAvatars[s.software],
	}

	// Akkoma's own accounts use their actor id as their page. So do Lemmy's, which are below /u/.
	if s.software == akkoma && isLocal(a) || strings.HasSuffix(a.URL, "/u/"+a.Name) {
		p["url"] = a.URL
	}
	if s.software == akkoma {
		p["pleroma"] = object{"ap_id": a.URL, "tags": s.tags(a), "hide_followers": false}
		return p
	}
	if a.Banned {
		p["suspended"] = true
	}
	if s.software == goToSocial {
		if a.Admin {
			p["roles"] = []object{{"id": "admin", "name": "admin"}}
		}
		return p
	}

	p["uri"], p["hide_collections"], p["created_at"] = a.URL, false, timestamp(a.Created.Truncate(24*time.Hour))
	if a.Silenced {
		p["limited"] = true
	}
	if isLocal(a) {
		p["roles"] = []object{} // the admins' role is not highlighted
	}
	return p
}

func (s *server) role(a *doubles.Account) object {
	switch {
	case s.software == goToSocial && a.Admin:
		return object{"id": "admin", "name": "admin", "permissions": "546033"}
	case s.software == goToSocial:
		return object{"id": "user", "name": "user", "permissions": "0"}
	case !isLocal(a):
		return nil
	case a.Admin:
		return object{"id": "3", "name": "Crew", "permissions": "8388607"}
	}
	return object{"id": "-99", "name": "", "permissions": "65536"}
}

func (s *server) credentials(r *request) answer {
	p := s.profile(r.user)
	if s.software == akkoma {
		p["pleroma"] = object{"ap_id": r.user.URL, "is_admin": r.user.Admin, "is_moderator": false}
	} else {
		p["role"] = s.role(r.user)
	}
	return ok(p)
}

func (s *server) lookUp(r *request) answer {
	a := s.byHandle(r.URL.Query().Get("acct"), false)
	if a != nil && !a.Purged {
		return ok(s.profile(a))
	}
	return notFound()
}

// search accepts only URLs. Resolving downloads whatever is at the URL, regardless of the requested
// type. Akkoma resolves every remote status, even if not asked to.
func (s *server) search(r *request) answer {
	query := r.URL.Query()
	q, kind, resolve := query.Get("q"), query.Get("type"), query.Get("resolve") == "true"
	resolve = resolve || s.software == akkoma && kind != "accounts" && !strings.HasPrefix(q, origin+"/")
	a := doubles.Find(s.Accounts, func(a *doubles.Account) bool { return a.URL == q })
	if a == nil && s.software != mastodon {
		a = doubles.Find(s.Accounts, func(a *doubles.Account) bool { return a.Stored && s.profile(a)["url"] == q })
	}

	i := doubles.Find(s.Items, func(i *doubles.Item) bool { return i.URL == q || s.pageURL(i) == q })
	accounts, statuses := []object{}, []object{}
	if resolve && (a == nil || !a.Stored) && (i == nil || !i.Stored) {
		s.Fetched = append(s.Fetched, q)
	}
	if s.software != mastodon || resolve {
		if a != nil {
			a.Stored = a.Stored || resolve
			if a.Stored && kind != "statuses" && (s.software != akkoma || !a.Banned) {
				accounts = append(accounts, s.profile(a))
			}
		}
		if i != nil {
			i.Stored = i.Stored || resolve
			if isShownTo(i, r.user) && kind != "accounts" {
				statuses = append(statuses, s.status(i))
			}
		}
	}
	return ok(object{"accounts": accounts, "statuses": statuses, "hashtags": []object{}})
}

// relationships never shows a block on Akkoma (AccountView).
func (s *server) relationships(r *request) answer {
	all := []object{}
	for _, id := range r.URL.Query()["id[]"] {
		if a := s.account(id); a != nil {
			all = append(all, object{"id": id, "blocked_by": blocks(a, r.user) && s.software != akkoma})
		}
	}
	return ok(all)
}

func (s *server) followers(r *request, a *doubles.Account) answer {
	if (a.Banned || blocks(a, r.user)) && s.software == goToSocial {
		return notFound()
	}
	var all []*doubles.Account
	if a.Followed && (!a.Banned || s.software == akkoma) {
		all = append(all, s.Human)
	}
	return page(s, r, all, func(a *doubles.Account) int { return a.ID }, 40, 80, s.profile)
}

// erase deletes an account's items and follows forever.
func (s *server) erase(a *doubles.Account) {
	a.Banned, a.Followed = true, false
	for _, i := range s.Items {
		i.Deleted = i.Deleted || i.Author == a
	}
}

func ids(accounts []*doubles.Account) (all []string) {
	for _, a := range accounts {
		all = append(all, strconv.Itoa(a.ID))
	}
	return slices.Compact(all)
}
