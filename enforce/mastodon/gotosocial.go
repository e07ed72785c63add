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

type goToSocial struct{ admin }

func openGoToSocial(c *client) {
	c.server, c.quirks = goToSocial{admin{client: c}}, quirks{statusLength: 5000, confinement: byFlag, reach: findsAll}
	c.pace(goToSocialLimits())
}

// stored searches without resolving, which reads the database alone. As profiles
// lack the actor's id, that is the one way to tell namesakes apart.
func (g goToSocial) stored(ctx context.Context, who backend.Who) (profile, error) {
	found, err := g.search(ctx, who, false)
	switch {
	case missing(err):
		return g.lookUp(ctx, who, g.seems)
	case err != nil:
		return profile{}, err
	case len(found) == 0: // a search leaves out blocked domains
		return g.lookUp(ctx, who, g.is)
	}
	return pick(found, who, func(p profile, who backend.Who) bool { return g.is(p, who) || len(found) == 1 && g.foundByID(p, who) })
}

// foundByID reports whether a search matched p's id. Failing that it matches pages
// (accountsByURI), and any actor can claim any page.
func (g goToSocial) foundByID(p profile, who backend.Who) bool {
	_, host := g.handle(p)
	return p.actorID() == "" && p.URL != who.ID && (domain.Within(who.Host, host) || domain.Of(p.URL) == who.Host)
}

// address overrides an account's setting of Markdown, which would turn text into markup.
func (goToSocial) address(s *newStatus, _ backend.Account) { s.ContentType = "text/plain" }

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
		// A moderator's unban may meet an account that only the gate had banned.
		if call.Anyones {
			s, err := g.current(ctx, call.Account)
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

// decide waits a few seconds for the decision to show. GoToSocial carries it out in the background,
// and until then would take the opposite one too: it approves an applicant whom it is deleting.
func (g goToSocial) decide(ctx context.Context, call backend.Call, applicant standing) error {
	err := g.admin.decide(ctx, call, applicant)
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

// awaitDecision returns no error, because the decision stands whatever comes of looking.
func (g goToSocial) awaitDecision(ctx context.Context, accountID string) {
	for pause := 50 * time.Millisecond; pause < 2*time.Second; pause *= 2 {
		s, err := g.standing(ctx, accountID)
		if err != nil || !s.form.pending {
			return
		}
		select {
		case <-ctx.Done():
		case <-time.After(pause):
		}
	}
}

// suspend deletes the account in the background. Until that ends the account does not
// show as suspended, and a repeat gets 409.
func (g goToSocial) suspend(ctx context.Context, call backend.Call) error {
	s, err := g.current(ctx, call.Account)
	if err != nil {
		return err
	}
	if s.banned {
		return inForce(call)
	}
	if err = g.act(ctx, call, suspend); api.HasStatus(err, http.StatusConflict) {
		return inForce(call)
	}
	return err
}
