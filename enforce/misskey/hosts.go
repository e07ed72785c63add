package misskey

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"fedigate/internal/backend"
	"fedigate/internal/base/domain"
	"fedigate/internal/web/api"
)

const (
	updateMeta = "admin/update-meta"
	// maxWrites limits the tries at writing a list that someone else keeps overwriting.
	maxWrites = 3
)

// hostLists is a part of the server's settings. A nil list is not sent.
type hostLists struct {
	Blocked  []string `json:"blockedHosts,omitzero"`
	Silenced []string `json:"silencedHosts,omitzero"`
	Allowed  []string `json:"federationHosts,omitzero"`
}

// settings is the answer of admin/meta.
type settings struct {
	hostLists
	Version, Federation       string
	ApprovalRequiredForSignup bool
}

// listFor returns the list that an operation changes.
func (l *hostLists) listFor(op backend.Op) *[]string {
	switch op {
	case backend.SilenceHost:
		return &l.Silenced
	case backend.AllowHost:
		return &l.Allowed
	default:
		return &l.Blocked
	}
}

// covers reports whether set contains host or one of its parent domains.
func covers(set map[string]bool, host string) bool {
	return slices.ContainsFunc(slices.Collect(domain.Parents(host)), func(name string) bool { return set[name] })
}

func (s *server) Domains(ctx context.Context) (backend.Domains, error) {
	var lists hostLists
	if err := s.call(ctx, "admin/meta", params{}, &lists); err != nil {
		return backend.Domains{}, err
	}
	return backend.Domains{
		Blocked:    backend.EffectiveHosts(lists.Blocked),
		Silenced:   backend.EffectiveHosts(lists.Silenced),
		Subdomains: true,
	}, nil
}

// readHosts reads the list that op changes. It returns an error if that list must not be written.
func (s *server) readHosts(ctx context.Context, op backend.Op) ([]string, error) {
	var meta settings
	err := s.call(ctx, "admin/meta", params{}, &meta)
	switch {
	case err != nil:
	case op == backend.AllowHost && meta.Federation != "specified":
		err = backend.ErrAlready
	case op == backend.AllowHost && strings.HasPrefix(meta.Version, "2024.9."):
		err = refuse(updateMeta, "not sent, as release 2024.9 saves the allowlist over the blocklist")
	case *meta.listFor(op) == nil:
		err = refuse("admin/meta", "the answer lacks the list of hosts, so writing one could wipe it")
	}
	return *meta.listFor(op), err
}

// rewriteList applies edit to the current list, until reading the list back shows nothing left to do.
// The API replaces a whole list and cannot detect a conflicting write, so a moderator's save may undo
// ours. It returns the names that edit changed.
func (s *server) rewriteList(
	ctx context.Context, op backend.Op, edit func(entries []string) (next, changed []string),
) (done []string, err error) {
	s.rewriting.Lock()
	defer s.rewriting.Unlock()
	for writes := 0; ; writes++ {
		entries, err := s.readHosts(ctx, op)
		if err != nil && writes == 0 {
			return nil, err
		}
		if err != nil {
			// The write was accepted. After an error, the next try would not know that the entries are
			// ours.
			break
		}
		next, changed := edit(entries)
		if len(changed) == 0 {
			break
		}
		if writes == maxWrites {
			return done, &api.Failure{
				Kind:    api.Flaky,
				Request: "POST /api/" + updateMeta,
				Detail:  "the server accepts the list of hosts, but does not keep it",
			}
		}
		var p params
		*p.listFor(op) = next
		if err := s.call(ctx, updateMeta, p, nil); err != nil {
			return done, err
		}
		done = slices.Compact(slices.Sorted(slices.Values(append(done, changed...))))
	}

	if len(done) == 0 {
		return nil, backend.ErrAlready
	}
	return done, nil
}

func (s *server) addHosts(ctx context.Context, c backend.Call) (backend.Receipt, error) {
	var names []string
	for _, name := range c.Domains {
		normal := domain.Normal(name)
		if normal == "" {
			return backend.Receipt{}, refuse(updateMeta, fmt.Sprintf("%.60q is not a domain", name))
		}
		names = append(names, normal)
	}

	slices.Sort(names)
	names = slices.Compact(names)
	added, err := s.rewriteList(ctx, c.Op, func(entries []string) (next, changed []string) {
		listed := backend.EffectiveHosts(entries)
		changed = slices.DeleteFunc(slices.Clone(names), func(name string) bool { return covers(listed, name) })
		return append(entries, changed...), changed
	})
	return backend.Receipt{Domains: added}, err
}

func (s *server) removeHosts(ctx context.Context, c backend.Call, r backend.Receipt) error {
	if len(r.Domains) == 0 && !c.ByAnyone {
		return s.removeWithoutReceipt(ctx, c)
	}

	ours := backend.EffectiveHosts(r.Domains)
	if c.ByAnyone {
		for _, name := range c.Domains {
			ours[domain.Normal(name)] = true
		}
	}

	_, err := s.rewriteList(ctx, c.Op, func(entries []string) (next, changed []string) {
		next = []string{}
		for _, entry := range entries {
			// An entry with another spelling was made by a moderator.
			if ours[entry] || c.ByAnyone && ours[strings.ToLower(entry)] {
				changed = append(changed, entry)
			} else {
				next = append(next, entry)
			}
		}
		return next, changed
	})
	return err
}

// removeWithoutReceipt removes nothing, because an entry does not say who made it. It only reports
// whether any domain is still listed.
func (s *server) removeWithoutReceipt(ctx context.Context, c backend.Call) error {
	entries, err := s.readHosts(ctx, c.Op)
	if err != nil {
		return err
	}
	listed := backend.EffectiveHosts(entries)
	for _, name := range c.Domains {
		if listed[domain.Normal(name)] {
			return refuse(updateMeta,
				fmt.Sprintf("there is no record of who listed %.60q; remove it by hand if it should go", name))
		}
	}
	return backend.ErrAlready
}
