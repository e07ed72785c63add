package lemmy

import (
	"cmp"
	"context"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"fedigate/internal/backend"
	"fedigate/internal/base/clip"
	"fedigate/internal/base/domain"
	"fedigate/internal/web/api"
)

const (
	blockPages = 200
	// blockWrites bounds the tries at a list that someone else keeps overwriting.
	blockWrites = 3
)

type instance struct {
	Domain string `json:"domain"`
}

// hostList is the blocklist or the allowlist, by the API's word for it.
type hostList string

const (
	blocklist hostList = "blocked"
	allowlist hostList = "allowed"
)

func (l hostList) verb() string { return strings.TrimSuffix(string(l), "ed") }

func (l hostList) String() string { return l.verb() + "list" }

func (t target) hostList() hostList {
	if t.Op == backend.AllowHost {
		return allowlist
	}
	return blocklist
}

// hosts returns a list as the server spells it. A list that is absent or cut
// short is an error: writing it back would wipe the rest.
func (s *server) hosts(ctx context.Context, which hostList) ([]string, error) {
	var all []instance
	if s.dialect == v1 {
		type row struct{ Instance instance }
		l := listing{path: "/federated_instances", query: url.Values{"kind": {string(which)}}, pages: blockPages}
		err := each(ctx, s, l, func(r row) bool {
			all = append(all, r.Instance)
			return true
		})
		if short(err) {
			return nil, refusal("the %s: %v", which, err)
		}
		if err != nil {
			return nil, err
		}
	} else {
		var answer struct {
			Lists map[hostList][]instance `json:"federated_instances"`
		}
		if err := s.call(ctx, request{path: "/federated_instances", into: &answer}); err != nil {
			return nil, err
		}
		all = answer.Lists[which]
		if all == nil {
			return nil, refusal("the server shows no %s; is federation turned off?", which)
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

func (s *server) Domains(ctx context.Context) (backend.Domains, error) {
	names, err := s.hosts(ctx, blocklist)
	if err != nil {
		return backend.Domains{}, err
	}
	return backend.Domains{Blocked: backend.Enforced(names)}, nil
}

func (s *server) listHosts(ctx context.Context, t target) (backend.Receipt, error) {
	for _, name := range t.Domains {
		if domain.Normal(name) == "" {
			return backend.Receipt{}, refusal("%q is not a host name", clip.Start(name, 100))
		}
	}
	added, err := s.setListed(ctx, t.hostList(), t.Domains, true, t.Text)
	return backend.Receipt{Domains: added}, err
}

func (s *server) unlistHosts(ctx context.Context, t target, added []string) error {
	which := t.hostList()
	if t.Anyones {
		_, err := s.setListed(ctx, which, t.Domains, false, undoing(t.Text))
		return err
	}
	last := map[string]*entry{}
	hosts := slices.Clone(added)
	if len(added) == 0 {
		hosts = slices.Clone(t.Domains)
	}
	for _, host := range hosts {
		last[normal(host)] = nil
	}
	unseen := len(last)
	err := s.eachEntry(ctx, logKind{v4: "admin_" + which.verb() + "_instance"}, nil, func(e entry) bool { // only Lemmy 1.0 logs these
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
		_, err = s.setListed(ctx, which, hosts, false, undoing(t.Text))
		return err
	case len(added) > 0:
		return backend.ErrSuperseded
	}
	names, err := s.hosts(ctx, which)
	if err != nil || len(pending(names, t.Domains, false)) == 0 {
		return cmp.Or(err, backend.ErrAlready)
	}
	return refusal("there is no record of which domains the gate %s, so all stay %[1]s", string(which))
}

// pending returns those of hosts that the blocklist does not yet have as wanted.
func pending(list, hosts []string, block bool) (left []string) {
	blocked := backend.Enforced(list)
	for _, host := range hosts {
		if blocked[normal(host)] != block {
			blocked[normal(host)], left = block, append(left, host)
		}
	}
	return left
}

// setListed returns the hosts that it changed, even beside a failure.
func (s *server) setListed(ctx context.Context, which hostList, hosts []string, listed bool, reason string) (changed []string, err error) {
	s.blocklist.Lock()
	defer s.blocklist.Unlock()
	list, err := s.hosts(ctx, which)
	if err != nil {
		return nil, err
	}
	// With an empty allowlist, the server federates with everyone.
	hosts = pending(list, hosts, listed)
	if len(hosts) == 0 || which == allowlist && len(list) == 0 {
		return nil, backend.ErrAlready
	}
	if which == allowlist && len(edited(list, hosts, listed)) == 0 {
		return nil, refusal("that would empty the allowlist, and so federate with everyone")
	}
	if s.dialect != v1 {
		if err := s.rewrite(ctx, which, list, hosts, listed); err != nil {
			return nil, err
		}
		return hosts, nil
	}
	for _, host := range hosts {
		f := form{Instance: normal(host), Block: &listed, Reason: s.dialect.reason(reason)}
		if which == allowlist {
			f.Allow, f.Block = f.Block, nil
		}
		if err := s.post(ctx, "/admin/instance/"+which.verb(), f); err != nil {
			return changed, err
		}
		changed = append(changed, host)
	}
	return changed, nil
}

// rewrite writes the whole list, which has no version to check, and reads it back in
// case an admin's settings page has overwritten it.
func (s *server) rewrite(ctx context.Context, which hostList, list, hosts []string, listed bool) error {
	for range blockWrites {
		f := form{BlockedInstances: edited(list, hosts, listed)}
		if which == allowlist {
			f = form{AllowedInstances: f.BlockedInstances}
		}
		failed := s.call(ctx, request{method: http.MethodPut, path: "/site", form: &f})
		if failed != nil && !hasTrouble(failed, api.Down) && !hasTrouble(failed, api.Flaky) {
			return failed
		}
		// A long list can outlast a proxy's patience, and be written all the same.
		after, unread := s.hosts(ctx, which)
		if unread == nil && len(pending(after, hosts, listed)) == 0 {
			return nil
		}
		if failed != nil || unread != nil {
			return failed // a write that was accepted counts, lest the gate disown it
		}
		list = after
	}
	return &api.Failure{Trouble: api.Flaky, Request: "PUT " + s.dialect.prefix() + "/site", Detail: "the " + which.String() + " does not keep the change"}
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
