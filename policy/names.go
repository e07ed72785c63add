package policy

import (
	"net/netip"
	"slices"
	"strings"

	"fedigate/internal/domain"
	"fedigate/internal/list"
	"fedigate/internal/match"
	"fedigate/internal/tomldoc"
)

// domainTest matches a host or any domain above it.
type domainTest struct {
	names *list.DomainSet
	lists []listRef
	regex textTest
}

func (c *compiler) domain(n *tomldoc.Node) matcher {
	t := &domainTest{}
	if n.Kind == tomldoc.Table {
		readSome(n, tomldoc.Keys{
			"list":  func(v *tomldoc.Node) { t.lists = c.listRefs(v, list.Domains) },
			"regex": t.regex.addRegexes,
		})
		return t
	}
	var names []string
	for _, item := range n.SomeStrings() {
		name := domain.Normal(strings.TrimLeft(strings.TrimSpace(item.Value), "*."))
		switch host := domain.Of(item.Value); {
		case name != "":
			names = append(names, name)
		case host != "":
			item.Errorf("%q is a URL; write the domain alone: %q", item.Value, host)
		default:
			item.Errorf("%q is not a domain name; for a pattern write { regex = '..' }", item.Value)
		}
	}
	t.names = list.NewDomainSet(names)
	return t
}

func (t *domainTest) match(s *subject, v *value) finding {
	var result finding
	for _, host := range v.texts {
		if result = result.or(t.matchHost(s, host)); result.truth == isTrue {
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
	var result finding
	for _, ref := range t.lists {
		l, f := ref.get(s)
		if l != nil {
			entry, ok := l.Domains().Match(host)
			f = finding{truth: truthOf(ok), match: entry}
		}
		result = result.or(f)
	}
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

// networkTest matches an address in any of its ranges.
type networkTest []netip.Prefix

func (*compiler) network(n *tomldoc.Node) matcher {
	var t networkTest
	for _, item := range n.SomeStrings() {
		t = append(t, item.Prefix())
	}
	return t
}

func (t networkTest) match(_ *subject, v *value) finding {
	for _, text := range v.texts {
		ip, err := netip.ParseAddr(text)
		if err == nil && slices.ContainsFunc(t, func(p netip.Prefix) bool { return p.Contains(ip.Unmap()) }) {
			return finding{truth: isTrue, seen: text}
		}
	}
	return finding{}
}
