package mastodon

import (
	"context"
	"net/http"
	"net/url"
	"strings"

	"fedigate/internal/backend"
	"fedigate/internal/base/domain"
	"fedigate/internal/web/api"
)

type mastodon struct{ admin }

func openMastodon(c *client) {
	c.server, c.quirks = mastodon{admin{client: c, graded: true}}, quirks{statusLength: 500}
	c.pace(mastodonLimits())
}

// stored goes by handle, as Mastodon looks at a URL only by fetching it. An actor on
// social.example.org often has its handle at example.org.
func (m mastodon) stored(ctx context.Context, who backend.Who) (profile, error) {
	return m.lookUp(ctx, who, m.seems, domain.Registrable(who.Host))
}

// address names a content type for glitch-soc, where an account may default to Markdown.
func (mastodon) address(s *newStatus, recipient backend.Account) {
	s.AllowedMentions, s.ContentType = []string{recipient.ID}, "text/plain"
}

// openReports leaves out resolved=false, which older releases read as true.
func (m mastodon) openReports(ctx context.Context, accountID string) ([]report, error) {
	return m.listReports(ctx, url.Values{"target_account_id": {accountID}})
}

func (m mastodon) do(ctx context.Context, call backend.Call) (backend.Receipt, error) {
	switch call.Op {
	case backend.Ban:
		return m.restrict(ctx, call, suspend)
	case backend.Silence:
		return m.restrict(ctx, call, silence)
	case backend.PurgeAccount:
		return backend.Receipt{}, m.purge(ctx, call)
	case backend.BlockHost, backend.SilenceHost:
		return m.blockDomains(ctx, call)
	case backend.AllowHost:
		return m.allow(ctx, call)
	default:
		return backend.Receipt{}, backend.ErrUnsupported
	}
}

func (m mastodon) undo(ctx context.Context, call backend.Call, r backend.Receipt) error {
	switch call.Op {
	case backend.Ban:
		return m.lift(ctx, call, r, "/api/v1/admin/accounts/%s/unsuspend")
	case backend.Silence:
		return m.lift(ctx, call, r, "/api/v1/admin/accounts/%s/unsilence")
	case backend.BlockHost, backend.SilenceHost:
		return m.unblockDomains(ctx, call, r)
	case backend.AllowHost:
		return m.disallowDomains(ctx, call, r)
	default:
		return backend.ErrUnsupported
	}
}

// restrict looks first, since each repeat adds a strike. The action resolves every
// open report on the account (Admin::AccountAction), so the receipt lists those.
func (m mastodon) restrict(ctx context.Context, call backend.Call, kind severity) (backend.Receipt, error) {
	s, err := m.current(ctx, call.Account)
	if err != nil {
		return backend.Receipt{}, err
	}
	if s.has(call.Op) {
		return backend.Receipt{}, inForce(call)
	}
	open, err := m.client.openReports(ctx, call.Account.ID, func(report) bool { return true })
	if passing(err) {
		return backend.Receipt{}, err
	}
	if err := m.act(ctx, call, kind); err != nil {
		return backend.Receipt{}, err
	}
	return backend.Receipt{IDs: open}, nil
}

// passing reports whether err is worth waiting out, in a step that can be done without.
func passing(err error) bool {
	f := api.AsFailure(err)
	return f != nil && f.Trouble != api.Refused && f.Trouble != api.Flaky
}

func (m mastodon) lift(ctx context.Context, call backend.Call, r backend.Receipt, path string) error {
	s, err := m.current(ctx, call.Account)
	if err != nil {
		return err
	}
	if s.sure && !s.has(call.Op) {
		return backend.ErrAlready
	}
	// A penalty that ran its term has dealt with the reports; one taken back has not.
	if served := !call.Until.IsZero() && !m.Now().Before(call.Until); !served && len(r.IDs) > 0 {
		if err := m.reopenReports(ctx, r.IDs); passing(err) {
			return err
		}
	}
	err = m.write(ctx, http.MethodPost, at(path, call.Account.ID), nil, nil)
	if missing(err) || notAllowed(err) && !s.has(call.Op) {
		return backend.ErrAlready
	}
	return err
}

// notAllowed reports whether a policy refused, which it does both for want of a
// permission and for an account in the wrong state. A want of scope reads otherwise.
func notAllowed(err error) bool {
	return api.HasStatus(err, http.StatusForbidden) && strings.Contains(api.AsFailure(err).Code, "not allowed")
}

// purge suspends first, as only a suspended account can be deleted.
func (m mastodon) purge(ctx context.Context, call backend.Call) error {
	self, err := m.ownProfile(ctx)
	if err != nil {
		return err
	}
	permitted := self.Role.permissions&(mayAdminister|mayDeleteUserData) != 0
	if !permitted && self.Role.permissions != 0 { // stop short of a suspension that nobody asked for
		return refused(string(call.Op), "the gate's role lacks the permission Delete User Data")
	}
	s, err := m.current(ctx, call.Account)
	if err == nil && !s.banned {
		err = m.act(ctx, call, suspend)
	}
	if err != nil {
		return err
	}
	err = m.write(ctx, http.MethodDelete, at("/api/v1/admin/accounts/%s", call.Account.ID), nil, nil)
	if notAllowed(err) && permitted && s.banned {
		return backend.ErrAlready
	}
	return err
}
