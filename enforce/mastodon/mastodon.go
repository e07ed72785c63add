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

// mastodon implements server for Mastodon and its forks.
type mastodon struct{ admin }

func openMastodon(c *client) {
	c.server = mastodon{admin{client: c, hasSeverities: true}}
	c.quirks = quirks{maxStatusLength: 500}
	c.pace(mastodonLimits())
}

// findStored looks up by handle, because Mastodon can find a URL only by fetching it. It also tries
// the parent domain: an actor on social.example.org often has its handle at example.org.
func (m mastodon) findStored(ctx context.Context, who backend.Who) (profile, error) {
	return m.findByHandles(ctx, who, m.isLikelyActor, domain.Registrable(who.Host))
}

// addressTo sets a content type for glitch-soc, where an account may default to Markdown.
func (mastodon) addressTo(s *newStatus, recipient backend.Account) {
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

// restrict suspends or silences an account. It reads the state first, because each repeat adds a
// strike. Mastodon resolves every open report on the account (Admin::AccountAction), so the receipt
// lists those for the undo.
func (m mastodon) restrict(ctx context.Context, call backend.Call, kind severity) (backend.Receipt, error) {
	s, err := m.currentState(ctx, call.Account)
	if err != nil {
		return backend.Receipt{}, err
	}
	if s.has(call.Op) {
		return backend.Receipt{}, alreadyInForce(call)
	}

	open, err := m.client.openReports(ctx, call.Account.ID, func(report) bool { return true })
	if isTransient(err) {
		return backend.Receipt{}, err
	}

	if err := m.accountAction(ctx, call, kind); err != nil {
		return backend.Receipt{}, err
	}
	return backend.Receipt{IDs: open}, nil
}

// isTransient reports whether err is worth waiting for even in an optional step: the server is down,
// throttles, or does not accept the token.
func isTransient(err error) bool {
	f := api.AsFailure(err)
	return f != nil && f.Kind != api.Refused && f.Kind != api.Flaky
}

// lift ends a suspension or a silence by a POST to path.
func (m mastodon) lift(ctx context.Context, call backend.Call, r backend.Receipt, path string) error {
	s, err := m.currentState(ctx, call.Account)
	if err != nil {
		return err
	}
	if s.fromAdminAPI && !s.has(call.Op) {
		return backend.ErrAlready
	}

	// Reopen the reports only if the penalty is undone early. One that ran its full term has dealt
	// with them.
	expired := !call.Until.IsZero() && !m.Now().Before(call.Until)
	if !expired && len(r.IDs) > 0 {
		err := m.reopenReports(ctx, r.IDs)
		if isTransient(err) {
			return err
		}
	}

	err = m.write(ctx, http.MethodPost, pathWithID(path, call.Account.ID), nil, nil)
	if isMissing(err) || isNotAllowed(err) && !s.has(call.Op) {
		return backend.ErrAlready
	}
	return err
}

// isNotAllowed reports whether one of Mastodon's policies refused. That happens both for a missing
// permission and for an account in the wrong state. A missing OAuth scope has another message.
func isNotAllowed(err error) bool {
	return api.HasStatus(err, http.StatusForbidden) && strings.Contains(api.AsFailure(err).Code, "not allowed")
}

// purge deletes an account. It suspends the account first, because only a suspended one can be
// deleted.
func (m mastodon) purge(ctx context.Context, call backend.Call) error {
	self, err := m.ownProfile(ctx)
	if err != nil {
		return err
	}

	permitted := self.Role.permissions&(mayAdminister|mayDeleteUserData) != 0
	// Stop here, or the account would be left with a suspension that nobody asked for.
	if !permitted && self.Role.permissions != 0 {
		return refused(string(call.Op), "the gate's role lacks the permission Delete User Data")
	}

	s, err := m.currentState(ctx, call.Account)
	if err == nil && !s.banned {
		err = m.accountAction(ctx, call, suspend)
	}
	if err != nil {
		return err
	}

	err = m.write(ctx, http.MethodDelete, pathWithID("/api/v1/admin/accounts/%s", call.Account.ID), nil, nil)
	if isNotAllowed(err) && permitted && s.banned {
		return backend.ErrAlready
	}
	return err
}
