package mastodon

import (
	"net/http"

	"fedigate/internal/testing/doubles"
)

func (s *server) routeMastodon() {
	s.routeAdmin()
	s.route("GET /api/v2/instance", func(*request) answer {
		return ok(object{"domain": doubles.Domain, "configuration": object{"limited_federation": len(s.Allowed) > 0}})
	})

	s.route("POST /api/v1/admin/accounts/{id}/action", s.withAccount(s.mastodonAction))
	s.route("POST /api/v1/admin/accounts/{id}/unsuspend", s.withAccount(func(_ *request, a *doubles.Account) answer {
		if !a.Banned {
			return forbidden()
		}
		a.Banned = false
		return ok(s.adminAccount(a))
	}))
	s.route("POST /api/v1/admin/accounts/{id}/unsilence", s.withAccount(func(_ *request, a *doubles.Account) answer {
		a.Silenced = false
		return ok(s.adminAccount(a))
	}))
	s.route("DELETE /api/v1/admin/accounts/{id}", s.withAccount(func(_ *request, a *doubles.Account) answer {
		if !a.Banned || a.Purged {
			return forbidden()
		}
		a.Purged = true
		s.erase(a)
		return ok(object{})
	}))
	s.route("POST /api/v1/admin/reports/{id}/reopen", s.withReport(func(_ *request, r *doubles.Report) answer {
		r.Resolved, s.resolvedBy[r] = false, nil
		return ok(s.adminReport(r))
	}))
	s.route("GET /api/v1/admin/domain_blocks", func(r *request) answer {
		return page(s, r, s.Blocks, func(b *doubles.Block) int { return b.ID }, 100, 200, s.block)
	})

	s.route("POST /api/v1/admin/domain_blocks", s.mastodonBlock)
	s.route("PUT /api/v1/admin/domain_blocks/{id}", s.withBlock(func(r *request, b *doubles.Block) answer {
		if r.body.Severity != "" {
			b.Silence = r.body.Severity != "suspend"
		}
		s.deleteDomainData(b)
		return ok(s.block(b))
	}))
}

func (s *server) mastodonAction(r *request, a *doubles.Account) answer {
	switch {
	case a.Admin:
		return forbidden()
	case r.body.Type == "suspend":
		a.Banned, a.Followed = true, a.Followed && isLocal(a)
	case r.body.Type == "silence":
		a.Silenced = true
	default:
		return invalid("Validation failed: Type is not included in the list")
	}
	if isLocal(a) && (r.body.Notify == nil || *r.body.Notify) {
		s.Faults = append(s.Faults, "the reason was e-mailed to "+a.Name)
	}

	for _, report := range s.Reports {
		if report.About == a && !report.Resolved {
			report.Resolved, s.resolvedBy[report] = true, r.user
		}
	}
	return ok(object{})
}

// mastodonBlock accepts an entry for a subdomain only if it is at least as strict as its parent's.
func (s *server) mastodonBlock(r *request) answer {
	b := doubles.Block{Domain: r.body.Domain, Text: r.body.PrivateComment, Silence: r.body.Severity != "suspend"}
	if b.Domain == "" {
		return invalid("Validation failed: Domain can't be blank")
	}

	var rule *doubles.Block
	for _, other := range s.Blocks {
		if covers(other, b.Domain) && (rule == nil || len(other.Domain) > len(rule.Domain)) {
			rule = other
		}
	}
	if rule != nil && (rule.Domain == b.Domain || b.Silence && !rule.Silence) {
		return answer{http.StatusUnprocessableEntity, object{
			"error": "You have already imposed stricter limits on " + rule.Domain +
				".", "existing_domain_block": s.block(rule),
		}}
	}

	s.deleteDomainData(&b)
	return ok(s.block(s.addBlock(b)))
}
