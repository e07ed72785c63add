package policy

import (
	"fmt"

	"fedigate/internal/base/tomldoc"
	"fedigate/internal/match/listfile"
)

// listRef names a list. The list is looked up at each use, because a refresh replaces it.
type listRef struct {
	name string
	kind listfile.Kind
}

// listRefs reads the names under "list". use is the kind of list that the field needs.
func (c *compiler) listRefs(n *tomldoc.Node, use listfile.Kind) []listRef {
	var refs []listRef
	for _, name := range n.SomeStrings() {
		kind, err := c.opts.List(name.Value, use)
		if err != nil {
			name.Errorf("%v", err)
		}
		refs = append(refs, listRef{name: name.Value, kind: kind})
	}
	return refs
}

// get returns the list. If the list has not loaded, get returns nil and an unknown finding.
func (r listRef) get(s *subject) (*listfile.List, finding) {
	if s.facts.Gate.Lists != nil {
		if l := s.facts.Gate.Lists.Get(r.name, r.kind); l != nil {
			return l, finding{}
		}
	}
	return nil, finding{truth: isUnknown, note: fmt.Sprintf("list %q has not loaded", r.name)}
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
