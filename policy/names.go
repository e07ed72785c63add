package policy

import (
	"net/netip"
	"slices"
	"strings"

	"fedigate/internal/base/domain"
	"fedigate/internal/base/tomldoc"
	"fedigate/internal/match"
	"fedigate/internal/match/listfile"
)

// domainTest matches a host or any domain above it.
type domainTest struct {
	names *listfile.DomainSet
	lists []listRef
	regex textTest
}

func (c *compiler) domain(n *tomldoc.Node) matcher {
	t := &domainTest{}
	if n.Kind == tomldoc.Table {
		readSome(n, tomldoc.Keys{
			"list":  func(v *tomldoc.Node) { t.lists = c.listRefs(v, listfile.Domains) },
			"regex": t.regex.addRegexes,
		})
		return t
	}
	var names []string
	for _, item := range n.SomeStrings() {
		name := domain.Normal(strings.TrimLeft(strings.TrimSpace(item.Value), "*."))
		host := domain.Of(item.Value)
		switch {
		case name != "":
			names = append(names, name)
		case host != "":
			item.Errorf("%q is a URL; write the domain alone: %q", item.Value, host)
		default:
			item.Errorf("%q is not a domain name; for a pattern write { regex = '..' }", item.Value)
		}
	}
	t.names = listfile.NewDomainSet(names)
	return t
}

func (t *domainTest) match(s *subject, v *value) finding {
	var result finding
	for _, host := range v.texts {
		result = result.or(t.matchHost(s, host))
		if result.truth == isTrue {
			result.seen = host
			break
		}
	}
	return result
}

func (t *domainTest) matchHost(s *subject, host string) finding {
	if t.names != nil {
		entry, ok := t.names.Match(host)
		return finding{truth: truthOf(ok), match: entry}
	}
	result := s.findInLists(t.lists, func(l *listfile.List) finding {
		entry, ok := l.Domains().Match(host)
		return finding{truth: truthOf(ok), match: entry}
	})
	if result.truth == isTrue || len(t.regex.patterns) == 0 {
		return result
	}
	return result.or(t.regex.matchUnfolded(s, host, domain.Unicode(host)))
}

// matchUnfolded is for names, where a look-alike is somebody else.
func (t *textTest) matchUnfolded(s *subject, names ...string) finding {
	var result finding
	for _, name := range slices.Compact(slices.Clone(names)) {
		text := match.NewText(name)
		for _, p := range t.patterns {
			m, ok, err := p.FindWithin(text, &s.allowance)
			if ok && !m.Folded {
				return found(name, m)
			}
			if err != nil {
				result = finding{truth: isUnknown, note: err.Error()}
			}
		}
	}
	return result
}

// choiceTest matches any of its words, in any case.
type choiceTest []string

func compileChoice(n *tomldoc.Node, words []string) matcher {
	var t choiceTest
	for _, item := range n.SomeStrings() {
		if len(words) > 0 {
			item.Choice(words...)
		}
		t = append(t, strings.TrimSpace(item.Value))
	}
	return t
}

func (t choiceTest) match(_ *subject, v *value) finding {
	for _, have := range v.texts {
		if slices.ContainsFunc(t, func(want string) bool { return strings.EqualFold(have, want) }) {
			return finding{truth: isTrue, seen: have}
		}
	}
	return finding{}
}

// networkTest matches an address in any of its ranges or lists.
type networkTest struct {
	ranges []netip.Prefix
	lists  []listRef
}

func (c *compiler) network(n *tomldoc.Node) matcher {
	t := &networkTest{}
	if n.Kind == tomldoc.Table {
		readSome(n, tomldoc.Keys{"list": func(v *tomldoc.Node) { t.lists = c.listRefs(v, listfile.Networks) }})
		return t
	}
	for _, item := range n.SomeStrings() {
		t.ranges = append(t.ranges, item.Prefix())
	}
	return t
}

func (t *networkTest) match(s *subject, v *value) finding {
	var result finding
	for _, text := range v.texts {
		ip, err := netip.ParseAddr(text)
		if err != nil {
			continue
		}
		ip = ip.Unmap()
		if slices.ContainsFunc(t.ranges, func(p netip.Prefix) bool { return p.Contains(ip) }) {
			return finding{truth: isTrue, seen: text}
		}
		result = result.or(s.findInLists(t.lists, func(l *listfile.List) finding {
			return finding{truth: truthOf(l.Networks().Contains(ip)), seen: text}
		}))
	}
	return result
}

// findInLists tries find on each list until it is true. A list that has not loaded is unknown.
func (s *subject) findInLists(refs []listRef, find func(*listfile.List) finding) finding {
	var result finding
	for _, ref := range refs {
		l, f := ref.get(s)
		if l != nil {
			f = find(l)
		}
		result = result.or(f)
		if result.truth == isTrue {
			break
		}
	}
	return result
}
