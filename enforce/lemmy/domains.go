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
	// maxHostPages limits the pages that are read of a blocklist or an allowlist.
	maxHostPages = 200
	// maxListWrites limits the tries at writing a list that someone else keeps overwriting.
	maxListWrites = 3
)

type instance struct {
	Domain string `json:"domain"`
}

// hostList names the blocklist or the allowlist, as the API does.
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

// readHosts returns the entries of a list as the server spells them. A list that is absent or incomplete
// is an error, because writing it back would erase the rest.
func (s *server) readHosts(ctx context.Context, which hostList) ([]string, error) {
	var all []instance
	if s.dialect == v1 {
		type row struct{ Instance instance }
		l := listing{path: "/federated_instances", query: url.Values{"kind": {string(which)}}, pages: maxHostPages}
		err := eachRow(ctx, s, l, func(r row) bool {
			all = append(all, r.Instance)
			return true
		})
		if isIncomplete(err) {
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

// normalHost normalises a host name. An entry that is not a host name is returned as it is, so that it
// stays distinct from the others.
func normalHost(name string) string { return cmp.Or(domain.Normal(name), name) }

func (s *server) Domains(ctx context.Context) (backend.Domains, error) {
	names, err := s.readHosts(ctx, blocklist)
	if err != nil {
		return backend.Domains{}, err
	}
	return backend.Domains{Blocked: backend.EffectiveHosts(names)}, nil
}

// addHosts adds t's domains to the blocklist or the allowlist.
func (s *server) addHosts(ctx context.Context, t target) (backend.Receipt, error) {
	for _, name := range t.Domains {
		if domain.Normal(name) == "" {
			return backend.Receipt{}, refusal("%q is not a host name", clip.Start(name, 100))
		}
	}
	added, err := s.setListed(ctx, t.hostList(), t.Domains, true, t.Text)
	return backend.Receipt{Domains: added}, err
}

// removeHosts undoes addHosts. added comes from the receipt, and may be empty after a crash. Then only
// the hosts that the mod log shows as added by the gate are removed.
func (s *server) removeHosts(ctx context.Context, t target, added []string) error {
	which := t.hostList()
	if t.ByAnyone {
		_, err := s.setListed(ctx, which, t.Domains, false, undoReason(t.Text))
		return err
	}

	// Find the newest mod log entry for each host. Only Lemmy 1.0 logs changes to these lists.
	last := map[string]*logEntry{}
	hosts := slices.Clone(added)
	if len(added) == 0 {
		hosts = slices.Clone(t.Domains)
	}

	for _, host := range hosts {
		last[normalHost(host)] = nil
	}
	unseen := len(last)
	err := s.eachLogEntry(ctx, logKind{v4: "admin_" + which.verb() + "_instance"}, nil, func(e logEntry) bool {
		seen, wanted := last[normalHost(e.domain)]
		if wanted && seen == nil {
			last[normalHost(e.domain)] = &e
			unseen--
		}
		return unseen > 0
	})
	if err != nil {
		return err
	}

	hosts = slices.DeleteFunc(hosts, func(host string) bool {
		e := last[normalHost(host)]
		knownToBeOurs := len(added) > 0 || e != nil && e.ours
		return e.isByModerator() || !knownToBeOurs
	})

	switch {
	case len(hosts) > 0:
		_, err = s.setListed(ctx, which, hosts, false, undoReason(t.Text))
		return err
	case len(added) > 0:
		return backend.ErrSuperseded
	}

	names, err := s.readHosts(ctx, which)
	if err != nil || len(hostsToChange(names, t.Domains, false)) == 0 {
		return cmp.Or(err, backend.ErrAlready)
	}
	return refusal("there is no record of which domains the gate %s, so all stay %[1]s", string(which))
}

// hostsToChange returns the hosts that must still be added to list, or removed from it if block is
// false.
func hostsToChange(list, hosts []string, block bool) (left []string) {
	blocked := backend.EffectiveHosts(list)
	for _, host := range hosts {
		if blocked[normalHost(host)] != block {
			blocked[normalHost(host)] = block
			left = append(left, host)
		}
	}
	return left
}

// setListed adds hosts to a list or removes them. It returns the hosts that it changed, even together
// with an error.
func (s *server) setListed(
	ctx context.Context, which hostList, hosts []string, listed bool, reason string,
) (changed []string, err error) {
	s.hostListMu.Lock()
	defer s.hostListMu.Unlock()
	list, err := s.readHosts(ctx, which)
	if err != nil {
		return nil, err
	}

	// With an empty allowlist, the server federates with everyone.
	hosts = hostsToChange(list, hosts, listed)
	if len(hosts) == 0 || which == allowlist && len(list) == 0 {
		return nil, backend.ErrAlready
	}
	if which == allowlist && len(editedList(list, hosts, listed)) == 0 {
		return nil, refusal("that would empty the allowlist, and so federate with everyone")
	}
	if s.dialect != v1 {
		if err := s.rewriteList(ctx, which, list, hosts, listed); err != nil {
			return nil, err
		}
		return hosts, nil
	}

	for _, host := range hosts {
		f := form{Instance: normalHost(host), Block: &listed, Reason: s.dialect.reason(reason)}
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

// rewriteList writes the whole list, as Lemmy before 1.0 requires. The server cannot detect a
// conflicting write, so the list is read back in case an admin's settings page has overwritten it.
func (s *server) rewriteList(ctx context.Context, which hostList, list, hosts []string, listed bool) error {
	for range maxListWrites {
		f := form{BlockedInstances: editedList(list, hosts, listed)}
		if which == allowlist {
			f = form{AllowedInstances: f.BlockedInstances}
		}
		failed := s.call(ctx, request{method: http.MethodPut, path: "/site", form: &f})
		if failed != nil && !hasKind(failed, api.Down) && !hasKind(failed, api.Flaky) {
			return failed
		}
		// A proxy may time out on a long list although the server writes it.
		after, readErr := s.readHosts(ctx, which)
		if readErr == nil && len(hostsToChange(after, hosts, listed)) == 0 {
			return nil
		}
		if failed != nil || readErr != nil {
			// If the write was accepted, report success, so that the gate records the block as its
			// own.
			return failed
		}
		list = after
	}

	return &api.Failure{
		Kind:    api.Flaky,
		Request: "PUT " + s.dialect.prefix() + "/site",
		Detail:  "the " + which.String() + " does not keep the change",
	}
}

// editedList returns list with hosts added or removed. The result is never nil, and has no duplicates,
// which Lemmy refuses.
func editedList(list, hosts []string, block bool) []string {
	skip, all := map[string]bool{}, slices.Clone(list)
	for _, host := range hosts {
		if block {
			all = append(all, normalHost(host))
		} else {
			skip[normalHost(host)] = true
		}
	}

	out := []string{}
	for _, name := range all {
		key := strings.ToLower(name)
		if !skip[key] {
			skip[key] = true
			out = append(out, name)
		}
	}
	return out
}
