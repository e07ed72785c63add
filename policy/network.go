package policy

import (
	"net/netip"
	"slices"

	"fedigate/internal/base/tomldoc"
	"fedigate/internal/match/listfile"
)

// networkTest matches an address in any of its ranges or lists.
type networkTest struct {
	ranges []netip.Prefix
	lists  []listRef
}

func (c *compiler) compileNetwork(n *tomldoc.Node) matcher {
	t := &networkTest{}
	if n.Kind == tomldoc.Table {
		readNonEmpty(n, tomldoc.Keys{"list": func(v *tomldoc.Node) { t.lists = c.listRefs(v, listfile.Networks) }})
		return t
	}
	for _, item := range n.SomeStrings() {
		t.ranges = append(t.ranges, item.Prefix())
	}
	return t
}

func (t *networkTest) match(e *evaluation, v *value) finding {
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
		result = result.or(e.findInLists(t.lists, func(l *listfile.List) finding {
			return finding{truth: truthOf(l.Networks().Contains(ip)), seen: text}
		}))
	}
	return result
}
