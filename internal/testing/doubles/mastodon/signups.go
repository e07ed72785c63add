package mastodon

import (
	"cmp"
	"fmt"
	"math"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"fedigate/internal/testing/doubles"
)

func accountID(a *doubles.Account) int { return a.ID }

func (s *server) adminAccounts(r *request) answer {
	query := r.URL.Query()
	all := filter(s.Accounts, func(a *doubles.Account) bool {
		return a.Stored && (query.Get("origin") != "local" || isLocal(a)) &&
			(query.Get("status") != "pending" || a.Pending) &&
			cmp.Or(query.Get("by_domain"), a.Host) == a.Host
	})
	if s.software == mastodon {
		return page(s, r, all, accountID, 100, 200, s.adminAccount)
	}

	// GoToSocial sorts and pages by domain and name.
	key := func(a *doubles.Account) string { return strings.TrimPrefix(a.Host, doubles.Domain) + "/@" + a.Name }
	slices.SortFunc(all, func(a, b *doubles.Account) int { return strings.Compare(key(a), key(b)) })
	limit, _ := strconv.Atoi(query.Get("limit"))
	shown := []object{}
	for _, a := range all {
		inRange := key(a) > query.Get("max_id") && (!query.Has("min_id") || key(a) < query.Get("min_id"))
		if inRange && len(shown) < min(cmp.Or(limit, 50), 200) {
			shown = append(shown, s.adminAccount(a))
			r.header.Set("Link", fmt.Sprintf(`<%s%s?max_id=%s>; rel="next"`, origin, r.URL.Path, url.QueryEscape(key(a))))
		}
	}
	return ok(shown)
}

func (s *server) approve(_ *request, a *doubles.Account) answer {
	if !a.Pending && s.software == mastodon {
		return forbidden()
	}
	a.Pending = false
	return ok(s.adminAccount(a))
}

func (s *server) reject(_ *request, a *doubles.Account) answer {
	switch {
	case !a.Pending && s.software == mastodon:
		return forbidden()
	case !a.Pending:
		return fail(http.StatusUnprocessableEntity, "Unprocessable Entity: account has already been approved")
	}
	deny(a)
	return ok(object{})
}

func deny(a *doubles.Account) { a.Pending, a.Denied, a.Stored = false, true, false }

func (s *server) akkomaUsers(r *request) answer {
	filters := strings.Split(r.URL.Query().Get("filters"), ",")
	all := filter(s.Accounts, func(a *doubles.Account) bool {
		return a.Stored && (!slices.Contains(filters, "local") || isLocal(a)) &&
			(!slices.Contains(filters, "need_approval") || a.Pending)
	})
	return ok(object{"users": numberedPage(r, all, accountID, math.MaxInt, s.akkomaUser), "count": len(all)})
}
