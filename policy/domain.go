package policy

import (
	"strings"

	"fedigate/internal/base/domain"
	"fedigate/internal/base/tomldoc"
	"fedigate/internal/match/listfile"
)

// domainTest matches a host that is one of its domains, or a subdomain of one.
type domainTest struct {
	names *listfile.DomainSet
	lists []listRef
	regex textTest
}

func (c *compiler) compileDomain(n *tomldoc.Node) matcher {
	t := &domainTest{}
	if n.Kind == tomldoc.Table {
		readNonEmpty(n, tomldoc.Keys{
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

func (t *domainTest) match(e *evaluation, v *value) finding {
	var result finding
	for _, host := range v.texts {
		result = result.or(t.matchHost(e, host))
		if result.truth == isTrue {
			result.seen = host
			break
		}
	}
	return result
}

func (t *domainTest) matchHost(e *evaluation, host string) finding {
	if t.names != nil {
		entry, ok := t.names.Match(host)
		return finding{truth: truthOf(ok), match: entry}
	}
	result := e.findInLists(t.lists, func(l *listfile.List) finding {
		entry, ok := l.Domains().Match(host)
		return finding{truth: truthOf(ok), match: entry}
	})
	if result.truth == isTrue || len(t.regex.patterns) == 0 {
		return result
	}
	return result.or(t.regex.matchUnfolded(e, host, domain.Unicode(host)))
}
