package lemmy

import (
	"cmp"
	"context"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"fedigate/internal/api"
	"fedigate/internal/backend"
	"fedigate/internal/clip"
	"fedigate/internal/domain"
)

const (
	blockPages = 200
	// blockWrites bounds the tries at a list that someone else keeps overwriting.
	blockWrites = 3
)

type instance struct {
	Domain string `json:"domain"`
}

// blocked returns the blocklist as the server spells it. A list that is absent or cut
// short is an error: writing it back would wipe the rest.
func (s *server) blocked(ctx context.Context) ([]string, error) {
	var all []instance
	if s.dialect == v1 {
		type row struct{ Instance instance }
		l := listing{path: "/federated_instances", query: url.Values{"kind": {"blocked"}}, pages: blockPages}
		err := each(ctx, s, l, func(r row) bool {
			all = append(all, r.Instance)
			return true
		})
		if short(err) {
			return nil, refusal("the blocklist: %v", err)
		} else if err != nil {
			return nil, err
		}
	} else {
		var answer struct {
			Lists struct{ Blocked []instance } `json:"federated_instances"`
		}
		if err := s.call(ctx, request{path: "/federated_instances", into: &answer}); err != nil {
			return nil, err
		}
		if all = answer.Lists.Blocked; all == nil {
			return nil, refusal("the server shows no blocklist; is federation turned off?")
		}
	}
	names := make([]string, len(all))
	for i, one := range all {
		names[i] = one.Domain
	}
	return names, nil
}

// normal leaves an entry that is no host name distinct from the others.
func normal(name string) string { return cmp.Or(domain.Normal(name), name) }

// enforced returns the hosts that a blocklist keeps out. The server compares the text,
// so an entry in Unicode or with a final dot keeps out none.
func enforced(names []string) map[string]bool {
	hosts := make(map[string]bool, len(names))
	for _, name := range names {
		if host := domain.Normal(name); host != "" && strings.EqualFold(host, name) {
			hosts[host] = true
		}
	}
	return hosts
}

func (s *server) Domains(ctx context.Context) (backend.Domains, error) {
	names, err := s.blocked(ctx)
	if err != nil {
		return backend.Domains{}, err
	}
	return backend.Domains{Blocked: enforced(names)}, nil
}

func (s *server) block(ctx context.Context, t target) (backend.Receipt, error) {
	for _, name := range t.Domains {
		if domain.Normal(name) == "" {
			return backend.Receipt{}, refusal("%q is not a host name", clip.Start(name, 100))
		}
	}
	added, err := s.setBlocks(ctx, t.Domains, true, t.Text)
	return backend.Receipt{Domains: added}, err
}

func (s *server) unblock(ctx context.Context, t target, added []string) error {
	last := map[string]*entry{}
	hosts := slices.Clone(added)
	if len(added) == 0 {
		hosts = slices.Clone(t.Domains)
	}
	for _, host := range hosts {
		last[normal(host)] = nil
	}
	unseen := len(last)
	err := s.eachEntry(ctx, logKind{v4: "admin_block_instance"}, nil, func(e entry) bool { // only Lemmy 1.0 logs blocks
		if seen, wanted := last[normal(e.domain)]; wanted && seen == nil {
			last[normal(e.domain)] = &e
			unseen--
		}
		return unseen > 0
	})
	if err != nil {
		return err
	}
	hosts = slices.DeleteFunc(hosts, func(host string) bool {
		e := last[normal(host)]
		return e.moderators() || len(added) == 0 && (e == nil || !e.ours)
	})
	switch {
	case len(hosts) > 0:
		_, err = s.setBlocks(ctx, hosts, false, undoing(t.Text))
		return err
	case len(added) > 0:
		return backend.ErrSuperseded
	}
	names, err := s.blocked(ctx)
	if err != nil || len(pending(names, t.Domains, false)) == 0 {
		return cmp.Or(err, backend.ErrAlready)
	}
	return refusal("there is no record of which domains the gate blocked, so all stay blocked")
}

// pending returns those of hosts that the blocklist does not yet have as wanted.
func pending(list, hosts []string, block bool) (left []string) {
	blocked := enforced(list)
	for _, host := range hosts {
		if blocked[normal(host)] != block {
			blocked[normal(host)], left = block, append(left, host)
		}
	}
	return left
}

// setBlocks returns the hosts that it changed, even beside a failure.
func (s *server) setBlocks(ctx context.Context, hosts []string, block bool, reason string) (changed []string, err error) {
	s.blocklist.Lock()
	defer s.blocklist.Unlock()
	list, err := s.blocked(ctx)
	if err != nil {
		return nil, err
	}
	if hosts = pending(list, hosts, block); len(hosts) == 0 {
		return nil, backend.ErrAlready
	}
	if s.dialect != v1 {
		if err := s.rewrite(ctx, list, hosts, block); err != nil {
			return nil, err
		}
		return hosts, nil
	}
	for _, host := range hosts {
		if err := s.post(ctx, "/admin/instance/block", form{Instance: normal(host), Block: &block, Reason: s.dialect.reason(reason)}); err != nil {
			return changed, err
		}
		changed = append(changed, host)
	}
	return changed, nil
}

// rewrite writes the whole list, which has no version to check, and reads it back in
// case an admin's settings page has overwritten it.
func (s *server) rewrite(ctx context.Context, list, hosts []string, block bool) error {
	for range blockWrites {
		r := request{method: http.MethodPut, path: "/site", form: &form{BlockedInstances: edited(list, hosts, block)}}
		failed := s.call(ctx, r)
		if failed != nil && !hasTrouble(failed, api.Down) && !hasTrouble(failed, api.Flaky) {
			return failed
		}
		// A long list can outlast a proxy's patience, and be written all the same.
		after, unread := s.blocked(ctx)
		if unread == nil && len(pending(after, hosts, block)) == 0 {
			return nil
		}
		if failed != nil || unread != nil {
			return failed // a write that was accepted counts, lest the gate disown it
		}
		list = after
	}
	return &api.Failure{Trouble: api.Flaky, Request: "PUT " + s.dialect.prefix() + "/site", Detail: "the blocklist does not keep the change"}
}

// edited returns a list that is never nil and has no host twice, which Lemmy refuses.
func edited(list, hosts []string, block bool) []string {
	skip, all := map[string]bool{}, slices.Clone(list)
	for _, host := range hosts {
		if block {
			all = append(all, normal(host))
		} else {
			skip[normal(host)] = true
		}
	}
	out := []string{}
	for _, name := range all {
		if key := strings.ToLower(name); !skip[key] {
			skip[key], out = true, append(out, name)
		}
	}
	return out
}
