package mastodon

import (
	"cmp"
	"context"
	"encoding/json"
	"net/http"
	"net/netip"
	"net/url"
	"strconv"
	"strings"

	"fedigate/internal/backend"
	"fedigate/internal/base/domain"
	"fedigate/internal/web/api"
)

const (
	adminReports = "/api/v1/admin/reports"
	domainBlocks = "/api/v1/admin/domain_blocks"
	// blockPages, of 200 each, bound the blocklist.
	blockPages = 250
)

// admin is the part of Mastodon's admin API that GoToSocial has too.
type admin struct {
	*client
	// graded is set if domain blocks have a severity, and their list has pages.
	graded bool
}

type adminAccount struct {
	ID, Email           string
	Suspended, Silenced bool
	// Approved is null once Mastodon has deleted the user.
	Approved *bool
	// IP is an object in some releases of Mastodon.
	IP      json.RawMessage
	Answer  string `json:"invite_request"`
	Created moment `json:"created_at"`
	Role    role
	Account profile
}

func (a adminAccount) member() member {
	f := form{
		email: a.Email, answer: a.Answer, sent: a.Created.Time, erased: a.Suspended && a.Email == "",
		pending: a.Account.local() && a.Approved != nil && !*a.Approved && !a.Suspended,
	}
	f.ip, _ = netip.ParseAddr(strings.Trim(string(a.IP), `"`)) // unset if there is none
	a.Account.ID = a.ID
	return member{a.Account, standing{handle: a.Account.Acct, staff: a.Role.staff(), banned: a.Suspended, silenced: a.Silenced, sure: true, form: f}}
}

func (a admin) standing(ctx context.Context, id string) (standing, error) {
	var full adminAccount
	err := a.get(ctx, at("/api/v1/admin/accounts/%s", id), nil, &full)
	return full.member().state, err
}

// decide sends no e-mail with a denial: a spammer's address is often someone else's.
func (a admin) decide(ctx context.Context, call backend.Call, _ standing) error {
	if call.Op == backend.Approve {
		return a.write(ctx, http.MethodPost, at("/api/v1/admin/accounts/%s/approve", call.Account.ID), nil, nil)
	}
	body := map[string]string{"private_comment": cut(call.Text, commentLength)} // Mastodon drops it
	return a.write(ctx, http.MethodPost, at("/api/v1/admin/accounts/%s/reject", call.Account.ID), body, nil)
}

// act suspends or silences an account. Unless told not to, Mastodon sends a local user
// the text by e-mail and as a notification (Admin::AccountAction).
func (a admin) act(ctx context.Context, call backend.Call, kind severity) error {
	body := struct {
		Type   severity `json:"type"`
		Text   string   `json:"text"`
		Notify *bool    `json:"send_email_notification,omitempty"`
	}{Type: kind, Text: cut(call.Text, commentLength)}
	if a.graded { // GoToSocial has no such option, and tells nobody
		body.Notify = new(false)
	}
	err := a.write(ctx, http.MethodPost, at("/api/v1/admin/accounts/%s/action", call.Account.ID), body, nil)
	return ifMissing(err, backend.ErrUnknown)
}

type adminReport struct {
	ID, Comment string
	Created     moment `json:"created_at"`
	Account     adminAccount
	Target      adminAccount `json:"target_account"`
	Statuses    []status
	Resolved    bool   `json:"action_taken"`
	ResolvedBy  record `json:"action_taken_by_account"`
}

func (r adminReport) plain() report {
	return report{
		id: r.ID, by: r.Account.member(), about: r.Target.member(), comment: r.Comment, filed: r.Created.Time,
		statuses: r.Statuses, resolved: r.Resolved, resolvedBy: r.ResolvedBy.ID,
	}
}

func (a admin) listReports(ctx context.Context, query url.Values) (all []report, err error) {
	query.Set("limit", strconv.Itoa(reportPage))
	err = walk(ctx, a.client, adminReports, query, reportPages, func(r adminReport) bool {
		all = append(all, r.plain())
		return true
	})
	return all, err
}

func (a admin) report(ctx context.Context, id string) (report, error) {
	var r adminReport
	err := a.get(ctx, at("/api/v1/admin/reports/%s", id), nil, &r)
	return r.plain(), err
}

func (a admin) setResolved(ctx context.Context, id string, resolved bool) error {
	path := "/api/v1/admin/reports/%s/reopen"
	if resolved {
		path = "/api/v1/admin/reports/%s/resolve"
	}
	return a.write(ctx, http.MethodPost, at(path, id), struct{}{}, nil)
}

func (a admin) blocks(ctx context.Context) (blocklist, error) {
	return a.domains(ctx, domainBlocks, suspend)
}

// domains reads a list whose entries have the usual severity, unless they say otherwise.
func (a admin) domains(ctx context.Context, path string, usual severity) (blocklist, error) {
	list, query := blocklist{}, url.Values{}
	if a.graded {
		query.Set("limit", "200")
	}
	err := walk(ctx, a.client, path, query, blockPages, func(b block) bool {
		b.Domain, b.Severity = domain.Normal(b.Domain), cmp.Or(b.Severity, usual)
		if b.Domain != "" {
			list[b.Domain] = b
		}
		return true
	})
	return list, err
}

// blockDomains reads the list first, as GoToSocial answers a repeated block by
// deleting the domain's data again. The receipt has an id for each domain, followed
// by "=" and the former severity if a milder entry was raised.
func (a admin) blockDomains(ctx context.Context, call backend.Call) (r backend.Receipt, err error) {
	if err := checkDomains(call); err != nil {
		return r, err
	}
	list, err := a.blocks(ctx)
	unlisted := missing(err)
	if err != nil && !unlisted {
		return r, err
	}
	outcome := backend.ErrAlready
	for _, name := range call.Domains {
		host := domain.Normal(name)
		id := list[host].ID
		if rule := list.ruleFor(host); !rule.satisfies(severityOf(call.Op)) {
			id, err = a.blockDomain(ctx, call, host, rule)
			f := conflict(err)
			if f != nil && unlisted {
				continue
			}
			if f != nil {
				f.Trouble = api.Flaky // the next try sees the entry that has just been made
			}
			if err != nil {
				return r, err
			}
			list[host], outcome = block{Domain: host, Severity: severityOf(call.Op)}, nil
		} else if !list[host].madeBy(call) {
			continue
		}
		r.IDs, r.Domains = append(r.IDs, id), append(r.Domains, name)
	}
	return r, outcome
}

// conflict returns the failure if it is Mastodon's for a domain that an entry covers.
func conflict(err error) *api.Failure {
	f := api.AsFailure(err)
	if f != nil && f.Status == http.StatusUnprocessableEntity && strings.Contains(f.Code, "already") {
		return f
	}
	return nil
}

func (a admin) blockDomain(ctx context.Context, call backend.Call, host string, rule block) (string, error) {
	if rule.Domain == host {
		return rule.ID + "=" + string(rule.Severity), a.grade(ctx, rule.ID, severityOf(call.Op))
	}
	// The nearest entry alone applies, so it takes over what the one above refuses.
	b := block{Domain: host, Comment: blockComment(call), RejectMedia: rule.RejectMedia, RejectReports: rule.RejectReports}
	if a.graded {
		b.Severity = severityOf(call.Op) // the default is silence
	}
	var made record
	err := a.write(ctx, http.MethodPost, domainBlocks, b, &made)
	if !a.graded && api.HasStatus(err, http.StatusConflict) {
		// GoToSocial is still lifting an earlier block, but has stored this one, which is so in force.
		list, listErr := a.blocks(ctx)
		if listErr == nil && list[host].madeBy(call) {
			return list[host].ID, nil
		}
	}
	return made.ID, err
}

func (a admin) grade(ctx context.Context, id string, s severity) error {
	return a.write(ctx, http.MethodPut, at(domainBlocks+"/%s", id), block{Severity: s}, nil)
}

func (a admin) unblockDomains(ctx context.Context, call backend.Call, r backend.Receipt) error {
	former := map[string]severity{}
	for _, entry := range r.IDs {
		id, was, _ := strings.Cut(entry, "=")
		former[id] = severity(was)
	}
	lift := func(id string) error {
		if was := former[id]; was != "" {
			return ifMissing(a.grade(ctx, id, was), backend.ErrAlready)
		}
		return ifMissing(a.write(ctx, http.MethodDelete, at(domainBlocks+"/%s", id), nil, nil), backend.ErrAlready)
	}
	list, err := a.blocks(ctx)
	if missing(err) && len(r.IDs) > 0 {
		return undoEach(r.IDs, func(entry string) error {
			id, _, _ := strings.Cut(entry, "=")
			return lift(id)
		})
	}
	if err != nil {
		return err
	}
	return undoEach(list.toLift(call, r), func(name string) error {
		b, listed := list[domain.Normal(name)]
		was, recorded := former[b.ID]
		switch {
		case !listed, b.Severity == was, call.Anyones && b.Severity != severityOf(call.Op):
			return backend.ErrAlready
		case call.Anyones:
		case b.Severity != severityOf(call.Op), len(r.IDs) > 0 && !recorded && !b.madeBy(call), was == "" && b.reworded():
			return backend.ErrSuperseded
		}
		err := lift(b.ID)
		if !a.graded && api.HasStatus(err, http.StatusConflict) {
			return cmp.Or(a.putBack(ctx, b), err)
		}
		return err
	})
}

// putBack lists a domain again, so that lifting its block can be tried anew. While a block is still
// deleting data, GoToSocial answers an unblock with 409. It has then removed the entry all the same, but
// leaves the domain's accounts suspended (deleteDomainBlock). It stores a new entry despite a 409, too.
func (a admin) putBack(ctx context.Context, b block) error {
	err := a.write(ctx, http.MethodPost, domainBlocks, block{Domain: b.Domain, Comment: b.Comment}, nil)
	if api.HasStatus(err, http.StatusConflict) {
		return nil
	}
	return err
}
