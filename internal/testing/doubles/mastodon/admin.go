package mastodon

import (
	"encoding/hex"
	"slices"
	"strconv"
	"strings"

	"fedigate/internal/testing/doubles"
)

// routeAdmin adds what Mastodon's admin API and GoToSocial's have in common.
func (s *server) routeAdmin() {
	s.route("GET /api/v1/admin/accounts/{id}",
		s.withAccount(func(_ *request, a *doubles.Account) answer { return ok(s.adminAccount(a)) }))
	s.route("GET /api/v2/admin/accounts", s.adminAccounts)
	s.route("POST /api/v1/admin/accounts/{id}/approve", s.withAccount(s.approve))
	s.route("POST /api/v1/admin/accounts/{id}/reject", s.withAccount(s.reject))
	s.routeAllows()
	s.route("GET /api/v1/admin/reports", s.adminReports)
	s.route("GET /api/v1/admin/reports/{id}",
		s.withReport(func(_ *request, r *doubles.Report) answer { return ok(s.adminReport(r)) }))
	s.route("POST /api/v1/admin/reports/{id}/resolve", s.withReport(func(r *request, report *doubles.Report) answer {
		report.Resolved, s.resolvedBy[report] = true, r.user
		return ok(s.adminReport(report))
	}))
	s.route("DELETE /api/v1/admin/domain_blocks/{id}", s.withBlock(func(_ *request, b *doubles.Block) answer {
		s.Blocks = slices.DeleteFunc(s.Blocks, func(other *doubles.Block) bool { return other == b })
		return ok(object{})
	}))
}

// routeAllows serves the allowlist. An entry's id is its domain in hex.
func (s *server) routeAllows() {
	show := func(name string) object { return object{"id": hex.EncodeToString([]byte(name)), "domain": name} }
	s.route("GET /api/v1/admin/domain_allows", func(*request) answer {
		all := []object{}
		for _, name := range s.Allowed {
			all = append(all, show(name))
		}
		return ok(all)
	})

	s.route("POST /api/v1/admin/domain_allows", func(r *request) answer {
		if !slices.Contains(s.Allowed, r.body.Domain) {
			s.Allowed = append(s.Allowed, r.body.Domain)
		}
		return ok(show(r.body.Domain))
	})

	s.route("DELETE /api/v1/admin/domain_allows/{id}", func(r *request) answer {
		i := slices.IndexFunc(s.Allowed, func(name string) bool { return show(name)["id"] == r.PathValue("id") })
		if i < 0 {
			return notFound()
		}
		s.deleteDomainData(&doubles.Block{Domain: s.Allowed[i]})
		s.Allowed = slices.Delete(s.Allowed, i, i+1)
		return ok(object{})
	})
}

func (s *server) adminAccount(a *doubles.Account) object {
	if a == nil {
		return nil
	}
	return object{
		"id": strconv.Itoa(a.ID), "username": a.Name, "suspended": a.Banned, "silenced": a.Silenced &&
			s.software == mastodon,
		"role": s.role(a), "account": s.profile(a), "created_at": timestamp(a.Created),
		"email": a.Email, "invite_request": a.Answer, "ip": nil, "approved": isLocal(a) && !a.Pending,
	}
}

func (s *server) adminReport(r *doubles.Report) object {
	return object{
		"id": strconv.Itoa(r.ID), "action_taken": r.Resolved, "comment": r.Text, "created_at": timestamp(r.Time),
		"statuses": s.cited(r),
		"account":  s.adminAccount(r.By), "target_account": s.adminAccount(r.About),
		"action_taken_by_account": s.adminAccount(s.resolvedBy[r]),
	}
}

// adminReports lists the open reports by default on Mastodon, and all on GoToSocial.
func (s *server) adminReports(r *request) answer {
	target, resolved := r.URL.Query().Get("target_account_id"), r.URL.Query().Get("resolved")
	all := filter(s.Reports, func(report *doubles.Report) bool {
		return (target == "" || target == strconv.Itoa(report.About.ID)) &&
			(report.Resolved == (resolved == "true") || resolved == "" && s.software == goToSocial)
	})
	return page(s, r, all, func(r *doubles.Report) int { return r.ID }, 20, 100, s.adminReport)
}

func (s *server) withBlock(handle func(*request, *doubles.Block) answer) func(*request) answer {
	return func(r *request) answer {
		b := doubles.Find(s.Blocks, func(b *doubles.Block) bool { return strconv.Itoa(b.ID) == r.PathValue("id") })
		if b != nil {
			return handle(r, b)
		}
		return notFound()
	}
}

func (s *server) block(b *doubles.Block) object {
	block := object{"id": strconv.Itoa(b.ID), "domain": b.Domain, "private_comment": b.Text, "obfuscate": false}
	if s.software == mastodon {
		block["severity"] = "suspend"
		if b.Silence {
			block["severity"] = "silence"
		}
	}
	return block
}

func (s *server) addBlock(b doubles.Block) *doubles.Block {
	b.ID = s.NextID()
	s.Blocks = append(s.Blocks, &b)
	return &b
}

func covers(b *doubles.Block, host string) bool { return strings.HasSuffix("."+host, "."+b.Domain) }

// deleteDomainData deletes a suspended domain's posts and follows. Unblocking does not restore them.
func (s *server) deleteDomainData(b *doubles.Block) {
	if b.Silence {
		return
	}
	for _, a := range s.Accounts {
		a.Followed = a.Followed && !covers(b, a.Host)
	}
	for _, i := range s.Items {
		i.Deleted = i.Deleted || i.Stored && covers(b, i.Author.Host)
	}
}
