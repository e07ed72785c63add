package misskey

import (
	"net/http"
	"slices"
	"strings"

	"fedigate/internal/testing/doubles"
)

// withUser wraps an admin endpoint that names a user. Those answer 500 for an unknown user.
func (s *server) withUser(serve func(request, *doubles.Account) reply) func(request) reply {
	return func(r request) reply {
		if a := s.user(r.UserID); a != nil {
			return serve(r, a)
		}
		return internalError()
	}
}

func (s *server) showPrivate(_ request, a *doubles.Account) reply {
	assigns := []object{}
	if a.Silenced && s.software == "misskey" {
		assigns = append(assigns, object{"roleId": doubles.SilenceRole, "expiresAt": nil})
	}

	o := object{
		"isModerator":    a.Admin,
		"isSuspended":    a.Banned,
		"isSilenced":     a.Silenced,
		"moderationNote": a.Note,
		"roleAssigns":    assigns,
		"email":          a.Email,
	}
	if s.software == "sharkey" {
		o["approved"], o["signupReason"] = !a.Pending, a.Answer
	}
	return ok(o)
}

func approve(_ request, a *doubles.Account) reply {
	a.Pending = false
	return reply{}
}

func decline(_ request, a *doubles.Account) reply {
	if !a.Pending {
		return internalError()
	}
	a.Pending, a.Denied, a.Purged = false, true, true
	return reply{}
}

// logEntry is a row of the moderation log.
type logEntry struct {
	kind      string
	by, about *doubles.Account
}

func (s *server) showLog(r request) reply {
	var all []object
	for n, l := range s.log {
		if r.Type == "" || r.Type == l.kind {
			all = append(all, object{
				"id":     id(n + 1),
				"type":   l.kind,
				"userId": id(l.by.ID),
				"info":   object{"userId": id(l.about.ID)},
			})
		}
	}
	return page(r, all)
}

func (s *server) suspend(r request, a *doubles.Account) reply {
	if a.Admin {
		return internalError()
	}
	a.Banned = true
	s.log = append(s.log, logEntry{kind: "suspend", by: r.me, about: a})
	return reply{}
}

func (s *server) unsuspend(r request, a *doubles.Account) reply {
	a.Banned = false
	s.log = append(s.log, logEntry{kind: "unsuspend", by: r.me, about: a})
	return reply{}
}

func silence(_ request, a *doubles.Account) reply {
	if a.Admin {
		return internalError()
	}
	a.Silenced = true
	return reply{}
}

func unsilence(_ request, a *doubles.Account) reply {
	a.Silenced = false
	return reply{}
}

func (s *server) assign(on bool) func(request) reply {
	return func(r request) reply {
		a := s.user(r.UserID)
		switch {
		case r.RoleID != doubles.SilenceRole:
			return fail(http.StatusBadRequest, "NO_SUCH_ROLE")
		case a == nil:
			return fail(http.StatusBadRequest, "NO_SUCH_USER")
		case a.Silenced == on:
			return internalError()
		}
		a.Silenced = on
		return reply{}
	}
}

// deleteAccount deletes even moderators. It keeps the profile of a remote account, which shows no sign
// of the deletion (core/DeleteAccountService.ts).
func (s *server) deleteAccount(_ request, a *doubles.Account) reply {
	a.Purged = true
	if a.Host != doubles.Domain {
		s.emptied = append(s.emptied, a)
	}
	for _, i := range s.w.Items {
		i.Purged = i.Purged || i.Author == a
	}
	return reply{}
}

func updateNote(r request, a *doubles.Account) reply {
	if len([]rune(r.Text)) > 8192 {
		return internalError()
	}
	a.Note = r.Text
	return reply{}
}

func (s *server) blocked(host string) bool {
	return slices.ContainsFunc(s.w.Blocks, func(b *doubles.Block) bool {
		return !b.Silence && strings.HasSuffix("."+host, "."+b.Domain)
	})
}

func (s *server) meta(request) reply {
	hosts := map[bool][]string{false: {}, true: {}}
	for _, b := range s.w.Blocks {
		hosts[b.Silence] = append(hosts[b.Silence], b.Domain)
	}

	o := object{
		"version": s.version, "blockedHosts": hosts[false], "silencedHosts": hosts[true],
		"federation": "all", "federationHosts": append([]string{}, s.w.Allowed...),
	}
	if len(s.w.Allowed) > 0 {
		o["federation"] = "specified"
	}
	if s.software == "sharkey" {
		o["approvalRequiredForSignup"] = slices.ContainsFunc(s.w.Accounts,
			func(a *doubles.Account) bool { return a.Applied })
	}
	return ok(o)
}

func (s *server) updateMeta(r request) reply {
	if r.FederationHosts != nil {
		s.w.Allowed = r.FederationHosts
	}
	if r.BlockedHosts != nil {
		s.replaceHosts(false, r.BlockedHosts)
	}
	if r.SilencedHosts != nil {
		// A host that the same request blocks is dropped from this list.
		s.replaceHosts(true,
			slices.DeleteFunc(r.SilencedHosts, func(h string) bool { return slices.Contains(r.BlockedHosts, h) }))
	}
	return reply{}
}

func (s *server) replaceHosts(silence bool, hosts []string) {
	old := map[string]*doubles.Block{}
	var next []*doubles.Block
	for _, b := range s.w.Blocks {
		if b.Silence == silence {
			old[b.Domain] = b
		} else {
			next = append(next, b)
		}
	}

	for _, host := range hosts {
		if !silence {
			host = strings.ToLower(host)
		}
		if old[host] == nil {
			old[host] = &doubles.Block{ID: s.w.NextID(), Domain: host, Silence: silence}
		}
		next = append(next, old[host])
	}
	s.w.Blocks = next
}
