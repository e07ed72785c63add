package mastodon

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"

	"fedigate/internal/backend"
	"fedigate/internal/base/domain"
	"fedigate/internal/web/api"
)

// goToSocial implements server for GoToSocial.
type goToSocial struct{ admin }

func openGoToSocial(c *client) {
	c.server = goToSocial{admin{client: c}}
	c.quirks = quirks{maxStatusLength: 5000, localOnly: byFlag, urlSearch: findsAll}
	c.pace(goToSocialLimits())
}

// findStored searches without resolving, which reads only the database. GoToSocial's profiles lack the
// actor's id, so this is the only way to tell accounts with the same name apart.
func (g goToSocial) findStored(ctx context.Context, who backend.Who) (profile, error) {
	found, err := g.search(ctx, who, false)
	switch {
	case isMissing(err):
		return g.findByHandles(ctx, who, g.isLikelyActor)
	case err != nil:
		return profile{}, err
	case len(found) == 0: // a search leaves out blocked domains
		return g.findByHandles(ctx, who, g.isActor)
	}
	return firstMatch(found, who, func(p profile, who backend.Who) bool {
		return g.isActor(p, who) || len(found) == 1 && g.foundByID(p, who)
	})
}

// foundByID reports whether the search found p by its actor id. If no id matches, GoToSocial matches
// profile pages instead (accountsByURI), and any actor can claim any page.
func (g goToSocial) foundByID(p profile, who backend.Who) bool {
	_, host := g.splitHandle(p)
	return p.actorID() == "" && p.URL != who.ID && (domain.Within(who.Host, host) || domain.Of(p.URL) == who.Host)
}

// addressTo overrides an account's default of Markdown, which would turn quoted text into markup.
func (goToSocial) addressTo(s *newStatus, _ backend.Account) { s.ContentType = "text/plain" }

func (g goToSocial) openReports(ctx context.Context, accountID string) ([]report, error) {
	return g.listReports(ctx, url.Values{"target_account_id": {accountID}, "resolved": {"false"}})
}

func (g goToSocial) do(ctx context.Context, call backend.Call) (backend.Receipt, error) {
	switch call.Op {
	case backend.Ban, backend.PurgeAccount:
		return backend.Receipt{}, g.suspend(ctx, call)
	case backend.BlockHost:
		return g.blockDomains(ctx, call)
	case backend.AllowHost:
		return g.allow(ctx, call)
	default:
		return backend.Receipt{}, backend.ErrUnsupported
	}
}

func (g goToSocial) undo(ctx context.Context, call backend.Call, r backend.Receipt) error {
	switch call.Op {
	case backend.Ban:
		// A moderator may unban an account that was banned only at the gate, and not on the server.
		if call.ByAnyone {
			s, err := g.currentState(ctx, call.Account)
			if err != nil || !s.banned {
				return cmp.Or(err, backend.ErrAlready)
			}
		}
		return fmt.Errorf("GoToSocial has deleted the account, and cannot bring it back: %w", backend.ErrUnsupported)
	case backend.BlockHost:
		return g.unblockDomains(ctx, call, r)
	case backend.AllowHost:
		return g.disallowDomains(ctx, call, r)
	default:
		return backend.ErrUnsupported
	}
}

// decideApplication waits a few seconds for the decision to take effect. GoToSocial carries it out in
// the background, and until then it also accepts the opposite decision: it would approve an applicant
// whom it is deleting.
func (g goToSocial) decideApplication(ctx context.Context, call backend.Call, applicant accountState) error {
	err := g.admin.decideApplication(ctx, call, applicant)
	f := api.AsFailure(err)
	if f != nil && f.Status == http.StatusUnprocessableEntity && strings.Contains(f.Code, "already") {
		return backend.ErrAlready
	}
	if err != nil {
		return err
	}
	g.awaitDecision(ctx, call.Account.ID)
	return nil
}

// awaitDecision waits until the account is no longer pending. It returns no error, because the
// decision is made whatever it sees.
func (g goToSocial) awaitDecision(ctx context.Context, accountID string) {
	for pause := 50 * time.Millisecond; pause < 2*time.Second; pause *= 2 {
		s, err := g.accountState(ctx, accountID)
		if err != nil || !s.signup.pending {
			return
		}
		select {
		case <-ctx.Done():
		case <-time.After(pause):
		}
	}
}

// suspend bans an account, which GoToSocial then deletes in the background. Until that ends, the
// account does not show as suspended, and a repeat gets 409.
func (g goToSocial) suspend(ctx context.Context, call backend.Call) error {
	s, err := g.currentState(ctx, call.Account)
	if err != nil {
		return err
	}
	if s.banned {
		return alreadyInForce(call)
	}
	err = g.accountAction(ctx, call, suspend)
	if api.HasStatus(err, http.StatusConflict) {

		return alreadyInForce(call)
	}
	return err
}
