package mastodon

import (
	"cmp"
	"context"
	"fmt"
	"net/http"

	"fedigate/internal/backend"
	"fedigate/internal/base/domain"
)

const domainAllows = "/api/v1/admin/domain_allows"

// allowDomains adds domains to the allowlist. inUse says whether the server federates by allowlist,
// and is nil if the server does not say. Then a list with entries is assumed to be in use.
func (a admin) allowDomains(ctx context.Context, call backend.Call, inUse *bool) (r backend.Receipt, err error) {
	if err := checkDomains(call); err != nil {
		return r, err
	}
	if inUse != nil && !*inUse {
		return r, backend.ErrAlready
	}

	list, err := a.readDomainList(ctx, domainAllows, accept)
	if err != nil {
		return r, err
	}

	outcome := backend.ErrAlready
	if inUse == nil && len(list) == 0 {
		return r, outcome
	}

	for _, name := range call.Domains {
		host := domain.Normal(name)
		entry, listed := list[host]
		if !listed {
			entry = block{Domain: host, Comment: blockComment(call)} // Mastodon drops the comment
			if err := a.write(ctx, http.MethodPost, domainAllows, entry, nil); err != nil {
				return r, err
			}
			list[host], outcome = entry, nil
		} else if !entry.madeBy(call) {
			continue
		}
		r.Domains = append(r.Domains, name)
	}
	return r, outcome
}

func (a admin) disallowDomains(ctx context.Context, call backend.Call, r backend.Receipt) error {
	list, err := a.readDomainList(ctx, domainAllows, accept)
	if err != nil {
		return err
	}

	return undoEach(list.toLift(call, r), func(name string) error {
		entry, listed := list[domain.Normal(name)]
		switch {
		case !listed:
			return backend.ErrAlready
		case entry.hasModeratorComment() && !call.ByAnyone:
			return backend.ErrSuperseded
		default:
			return ifMissing(a.write(ctx, http.MethodDelete, pathWithID(domainAllows+"/%s", entry.ID), nil, nil),
				backend.ErrAlready)
		}
	})
}

func (m mastodon) allow(ctx context.Context, call backend.Call) (backend.Receipt, error) {
	var instance struct {
		Configuration struct {
			Limited *bool `json:"limited_federation"` // from 4.4 on
		}
	}
	err := m.get(ctx, "/api/v2/instance", nil, &instance)
	if err != nil && !isMissing(err) {
		return backend.Receipt{}, err
	}
	return m.allowDomains(ctx, call, instance.Configuration.Limited)
}

// allow adds domains to the allowlist, but refuses blocked ones. GoToSocial does not say which
// federation mode it is in, and in blocklist mode an allow would override the block.
func (g goToSocial) allow(ctx context.Context, call backend.Call) (backend.Receipt, error) {
	list, err := g.readDomainList(ctx, domainAllows, accept)
	if err != nil || len(list) == 0 {
		return backend.Receipt{}, cmp.Or(err, backend.ErrAlready)
	}

	blocks, err := g.blocks(ctx)
	if err != nil {
		return backend.Receipt{}, err
	}

	for _, name := range call.Domains {
		for blocked := range blocks {
			host := domain.Normal(name)
			if domain.Within(host, blocked) || domain.Within(blocked, host) {
				return backend.Receipt{}, refused(string(call.Op),
					fmt.Sprintf("%s is blocked; lift that block first", blocked))
			}
		}
	}
	return g.allowDomains(ctx, call, new(true))
}
