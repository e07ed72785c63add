package mastodon

import (
	"cmp"
	"context"
	"net/http"
	"net/url"
	"strings"

	"fedigate/internal/backend"
	"fedigate/internal/base/domain"
	"fedigate/internal/web/api"
)

func (a admin) blocks(ctx context.Context) (blocklist, error) {
	return a.readDomainList(ctx, domainBlocks, suspend)
}

// readDomainList reads a blocklist or an allowlist. An entry without a severity gets defaultSeverity.
func (a admin) readDomainList(ctx context.Context, path string, defaultSeverity severity) (blocklist, error) {
	list, query := blocklist{}, url.Values{}
	if a.hasSeverities {
		query.Set("limit", "200")
	}
	err := walk(ctx, a.client, path, query, maxBlockPages, func(b block) bool {
		b.Domain = domain.Normal(b.Domain)
		b.Severity = cmp.Or(b.Severity, defaultSeverity)
		if b.Domain != "" {
			list[b.Domain] = b
		}
		return true
	})
	return list, err
}

// blockDomains blocks or silences domains. It reads the list first, because GoToSocial deletes a
// domain's data again if a block is repeated.
//
// The receipt has an id for each domain. If a milder entry was made stricter, "=" and the former
// severity follow the id.
func (a admin) blockDomains(ctx context.Context, call backend.Call) (r backend.Receipt, err error) {
	if err := checkDomains(call); err != nil {
		return r, err
	}

	list, err := a.blocks(ctx)
	unlisted := isMissing(err)
	if err != nil && !unlisted {
		return r, err
	}

	outcome := backend.ErrAlready
	for _, name := range call.Domains {
		host := domain.Normal(name)
		id := list[host].ID
		rule := list.ruleFor(host)
		if !rule.satisfies(severityOf(call.Op)) {
			id, err = a.blockDomain(ctx, call, host, rule)
			f := asBlockConflict(err)
			if f != nil && unlisted {
				continue
			}
			if f != nil {
				f.Kind = api.Flaky // the next try sees the entry that has just been made
			}
			if err != nil {
				return r, err
			}
			list[host] = block{Domain: host, Severity: severityOf(call.Op)}
			outcome = nil
		} else if !list[host].madeBy(call) {
			continue
		}
		r.IDs = append(r.IDs, id)
		r.Domains = append(r.Domains, name)
	}
	return r, outcome
}

// asBlockConflict returns the failure if it is Mastodon's answer for a domain that an entry already
// covers.
func asBlockConflict(err error) *api.Failure {
	f := api.AsFailure(err)
	if f != nil && f.Status == http.StatusUnprocessableEntity && strings.Contains(f.Code, "already") {
		return f
	}
	return nil
}

// blockDomain adds an entry for host, or changes the severity of its entry. rule is the nearest
// existing entry. It returns the id for the receipt.
func (a admin) blockDomain(ctx context.Context, call backend.Call, host string, rule block) (string, error) {
	if rule.Domain == host {
		return rule.ID + "=" + string(rule.Severity), a.setSeverity(ctx, rule.ID, severityOf(call.Op))
	}

	// Only the nearest entry applies, so the new one copies what the parent domain's entry rejects.
	b := block{Domain: host, Comment: blockComment(call), RejectMedia: rule.RejectMedia, RejectReports: rule.RejectReports}
	if a.hasSeverities {
		b.Severity = severityOf(call.Op) // the default is silence
	}

	var made record
	err := a.write(ctx, http.MethodPost, domainBlocks, b, &made)
	if !a.hasSeverities && api.HasStatus(err, http.StatusConflict) {
		// GoToSocial is still lifting an earlier block. It has stored this one anyway, so it is in
		// force.
		list, listErr := a.blocks(ctx)
		if listErr == nil && list[host].madeBy(call) {
			return list[host].ID, nil
		}
	}
	return made.ID, err
}

func (a admin) setSeverity(ctx context.Context, id string, s severity) error {
	return a.write(ctx, http.MethodPut, pathWithID(domainBlocks+"/%s", id), block{Severity: s}, nil)
}

// unblockDomains undoes blockDomains. It leaves alone the entries that a moderator has changed since.
func (a admin) unblockDomains(ctx context.Context, call backend.Call, r backend.Receipt) error {
	former := map[string]severity{}
	for _, entry := range r.IDs {
		id, was, _ := strings.Cut(entry, "=")
		former[id] = severity(was)
	}

	lift := func(id string) error {
		if was := former[id]; was != "" {
			return ifMissing(a.setSeverity(ctx, id, was), backend.ErrAlready)
		}
		return ifMissing(a.write(ctx, http.MethodDelete, pathWithID(domainBlocks+"/%s", id), nil, nil), backend.ErrAlready)
	}

	list, err := a.blocks(ctx)
	if isMissing(err) && len(r.IDs) > 0 {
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
		sameSeverity := b.Severity == severityOf(call.Op)
		if !listed || b.Severity == was || call.ByAnyone && !sameSeverity {
			return backend.ErrAlready
		}
		replaced := len(r.IDs) > 0 && !recorded && !b.madeBy(call)
		edited := !sameSeverity || was == "" && b.hasModeratorComment()
		if !call.ByAnyone && (replaced || edited) {
			return backend.ErrSuperseded
		}
		err := lift(b.ID)
		if !a.hasSeverities && api.HasStatus(err, http.StatusConflict) {
			return cmp.Or(a.restoreBlock(ctx, b), err)
		}
		return err
	})
}

// restoreBlock lists a domain again, so that the unblock can be tried again later.
//
// While a block is still deleting data, GoToSocial answers an unblock with 409. It removes the entry
// anyway, but leaves the domain's accounts suspended (deleteDomainBlock). It also stores a new entry
// despite a 409.
func (a admin) restoreBlock(ctx context.Context, b block) error {
	err := a.write(ctx, http.MethodPost, domainBlocks, block{Domain: b.Domain, Comment: b.Comment}, nil)
	if api.HasStatus(err, http.StatusConflict) {
		return nil
	}
	return err
}
