package mastodon

import (
	"context"
	"encoding/json"
	"net/http"
	"net/netip"
	"net/url"
	"strconv"
	"strings"

	"fedigate/internal/backend"
)

const (
	adminReports = "/api/v1/admin/reports"
	domainBlocks = "/api/v1/admin/domain_blocks"
	// maxBlockPages limits the pages that are read of the blocklist, at 200 entries each.
	maxBlockPages = 250
)

// admin implements the part of Mastodon's admin API that GoToSocial has too.
type admin struct {
	*client
	// hasSeverities is set on Mastodon, where domain blocks have a severity and their list has pages.
	hasSeverities bool
}

// adminAccount is the admin API's Admin::Account.
type adminAccount struct {
	ID, Email           string
	Suspended, Silenced bool
	// Approved is null once Mastodon has deleted the user.
	Approved *bool
	// IP is an object in some releases of Mastodon.
	IP      json.RawMessage
	Answer  string      `json:"invite_request"`
	Created lenientTime `json:"created_at"`
	Role    role
	Account profile
}

func (a adminAccount) member() member {
	f := signup{
		email:   a.Email,
		answer:  a.Answer,
		sent:    a.Created.Time,
		erased:  a.Suspended && a.Email == "",
		pending: a.Account.isLocal() && a.Approved != nil && !*a.Approved && !a.Suspended,
	}

	f.ip, _ = netip.ParseAddr(strings.Trim(string(a.IP), `"`)) // unset if there is none
	a.Account.ID = a.ID
	return member{profile: a.Account, state: accountState{
		handle:       a.Account.Acct,
		staff:        a.Role.isStaff(),
		banned:       a.Suspended,
		silenced:     a.Silenced,
		fromAdminAPI: true,
		signup:       f,
	}}
}

func (a admin) accountState(ctx context.Context, id string) (accountState, error) {
	var full adminAccount
	err := a.get(ctx, pathWithID("/api/v1/admin/accounts/%s", id), nil, &full)
	return full.member().state, err
}

// decideApplication sends no e-mail with a denial, because a spammer's address often belongs to
// someone else.
func (a admin) decideApplication(ctx context.Context, call backend.Call, _ accountState) error {
	if call.Op == backend.Approve {
		return a.write(ctx, http.MethodPost, pathWithID("/api/v1/admin/accounts/%s/approve", call.Account.ID), nil, nil)
	}
	body := map[string]string{"private_comment": truncate(call.Text, maxCommentLength)} // Mastodon ignores the comment
	return a.write(ctx, http.MethodPost, pathWithID("/api/v1/admin/accounts/%s/reject", call.Account.ID), body, nil)
}

// accountAction suspends or silences an account. Unless told not to, Mastodon sends a local user the
// text by e-mail and as a notification (Admin::AccountAction).
func (a admin) accountAction(ctx context.Context, call backend.Call, kind severity) error {
	body := struct {
		Type   severity `json:"type"`
		Text   string   `json:"text"`
		Notify *bool    `json:"send_email_notification,omitempty"`
	}{Type: kind, Text: truncate(call.Text, maxCommentLength)}
	if a.hasSeverities { // GoToSocial has no such option, and tells nobody
		body.Notify = new(false)
	}
	err := a.write(ctx, http.MethodPost, pathWithID("/api/v1/admin/accounts/%s/action", call.Account.ID), body, nil)
	return ifMissing(err, backend.ErrUnknown)
}

type adminReport struct {
	ID, Comment string
	Created     lenientTime `json:"created_at"`
	Account     adminAccount
	Target      adminAccount `json:"target_account"`
	Statuses    []status
	Resolved    bool   `json:"action_taken"`
	ResolvedBy  record `json:"action_taken_by_account"`
}

func (r adminReport) toReport() report {
	return report{
		id:         r.ID,
		by:         r.Account.member(),
		about:      r.Target.member(),
		comment:    r.Comment,
		filed:      r.Created.Time,
		statuses:   r.Statuses,
		resolved:   r.Resolved,
		resolvedBy: r.ResolvedBy.ID,
	}
}

func (a admin) listReports(ctx context.Context, query url.Values) (all []report, err error) {
	query.Set("limit", strconv.Itoa(reportPageSize))
	err = walk(ctx, a.client, adminReports, query, maxReportPages, func(r adminReport) bool {
		all = append(all, r.toReport())
		return true
	})
	return all, err
}

func (a admin) report(ctx context.Context, id string) (report, error) {
	var r adminReport
	err := a.get(ctx, pathWithID("/api/v1/admin/reports/%s", id), nil, &r)
	return r.toReport(), err
}

func (a admin) setResolved(ctx context.Context, id string, resolved bool) error {
	path := "/api/v1/admin/reports/%s/reopen"
	if resolved {
		path = "/api/v1/admin/reports/%s/resolve"
	}
	return a.write(ctx, http.MethodPost, pathWithID(path, id), struct{}{}, nil)
}
