package mastodon

import (
	"cmp"
	"context"
	"net/http"
	"net/url"
	"strings"

	"fedigate/internal/api"
	"fedigate/internal/backend"
	"fedigate/internal/domain"
)

const (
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

func (a admin) standing(ctx context.Context, id string) (standing, error) {
	var full struct {
		Suspended, Silenced bool
		Role                role
		Account             profile
	}
	err := a.get(ctx, at("/api/v1/admin/accounts/%s", id), nil, &full)
	return standing{handle: full.Account.Acct, staff: full.Role.staff(), banned: full.Suspended, silenced: full.Silenced, sure: true}, err
}

func (a admin) act(ctx context.Context, call backend.Call, kind severity) error {
	body := map[string]string{"type": string(kind), "text": cut(call.Text, commentLength)}
	err := a.write(ctx, http.MethodPost, at("/api/v1/admin/accounts/%s/action", call.Account.ID), body, nil)
	return ifMissing(err, backend.ErrUnknown)
}

type adminReport struct {
	ID, Comment string
	Account     record
	Target      record `json:"target_account"`
	Statuses    []record
	Resolved    bool   `json:"action_taken"`
	ResolvedBy  record `json:"action_taken_by_account"`
}

func (r adminReport) plain() report {
	return report{id: r.ID, by: r.Account.ID, about: r.Target.ID, comment: r.Comment, statuses: r.Statuses, resolved: r.Resolved, resolvedBy: r.ResolvedBy.ID}
}

func (a admin) listReports(ctx context.Context, query url.Values) (all []report, err error) {
	query.Set("limit", reportPage)
	err = walk(ctx, a.client, "/api/v1/admin/reports", query, reportPages, func(r adminReport) bool {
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
	list, query := blocklist{}, url.Values{}
	if a.graded {
		query.Set("limit", "200")
	}
	err := walk(ctx, a.client, domainBlocks, query, blockPages, func(b block) bool {
		if b.Domain, b.Severity = domain.Normal(b.Domain), cmp.Or(b.Severity, suspend); b.Domain != "" {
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
			if f := conflict(err); f != nil && unlisted {
				continue
			} else if f != nil {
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
	if f := api.AsFailure(err); f != nil && f.Status == http.StatusUnprocessableEntity && strings.Contains(f.Code, "already") {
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
		case !listed, b.Severity == was:
			return backend.ErrAlready
		case b.Severity != severityOf(call.Op), len(r.IDs) > 0 && !recorded, was == "" && b.reworded():
			return backend.ErrSuperseded
		}
		return lift(b.ID)
	})
}
