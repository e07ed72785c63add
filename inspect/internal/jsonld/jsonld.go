// Package jsonld gives the ways in which servers may read one document.
//
// Most servers take ActivityPub for plain JSON. Mastodon and Misskey compact it as
// JSON-LD when it has a signature, after which any key may have become "content";
// and a Go struct takes keys in any case. Each Reading is a plain tree with the
// usual keys, so that its user need know nothing of this. No context is fetched.
package jsonld

import (
	"errors"
	"slices"
	"strings"

	"fedigate/inspect/internal/jsontree"
)

// maxWork bounds the bytes of contexts and of expanded IRIs in one reading.
const maxWork = 4 << 20

// Document is one JSON object and what servers may make of it.
type Document struct {
	// Readings starts with the document as written, which is all that it holds
	// for ordinary traffic. Next is what a JSON-LD processor sees, and then every
	// meaning of every key at once.
	Readings []*jsontree.Value
	// Unresolved is set when a context that is not known, or a feature that is not
	// followed, may rename more.
	Unresolved bool
}

// Read returns the readings of root.
func Read(root *jsontree.Value) (Document, error) {
	doc := Document{Readings: []*jsontree.Value{root}}
	for _, generous := range [...]bool{false, true} {
		w := rewriter{generous: generous, budget: maxWork}
		reading := w.value(&scope{}, root, "")
		if w.err != nil {
			return Document{}, w.err
		}
		if reading.Kind != jsontree.Object {
			reading = &jsontree.Value{Kind: jsontree.Object, Children: w.add(nil, "items", reading)}
		}
		if reading != root {
			doc.Readings = append(doc.Readings, reading)
		}
		doc.Unresolved = doc.Unresolved || w.unresolved
		if !w.ambiguous {
			break
		}
	}
	return doc, nil
}

type rewriter struct {
	// generous keeps a key's plain meaning beside its defined one, and ignores case.
	generous bool
	// ambiguous is set when being generous would make a difference.
	ambiguous  bool
	unresolved bool
	budget     int
	err        error
}

func (w *rewriter) spend(n int) bool {
	w.budget -= n
	if w.budget < 0 && w.err == nil {
		w.err = errors.New("JSON-LD contexts expand to more than 4 MiB")
	}
	return w.err == nil
}

// value rewrites the value of a property. What does not change is shared, so the
// result is v itself if nothing does.
func (w *rewriter) value(s *scope, v *jsontree.Value, property string) *jsontree.Value {
	switch v.Kind {
	case jsontree.Object:
		return w.object(s, v, property)
	case jsontree.String:
		if text := w.text(s, v.Text, property); text != v.Text {
			return &jsontree.Value{Kind: v.Kind, Key: v.Key, Text: text}
		}
		return v
	default:
		out := v
		for i := range v.Children {
			if child := w.value(s, &v.Children[i], property); child != &v.Children[i] {
				if out == v {
					out = &jsontree.Value{Kind: v.Kind, Key: v.Key, Children: slices.Clone(v.Children)}
				}
				out.Children[i] = *child
			}
		}
		return out
	}
}

func (w *rewriter) text(s *scope, text, property string) string {
	switch {
	case property == "type":
		name, _ := w.name(s, text)
		if name == "" || w.generous && IsTerm(text) && !IsTerm(name) {
			return text
		}
		return name
	case !isLink(property), text == "Public", strings.HasPrefix(text, "https://"):
		return text
	}
	d, _ := s.find(text)
	if d == nil && !strings.Contains(text, ":") {
		return w.resolve(s.base, text)
	}
	iri := w.expand(s, text, 0)
	if strings.HasPrefix(iri, activityStreams) && (text == "as:Public" || termOf(iri) != "Public") {
		return text
	}
	return iri
}

// name returns the usual spelling of a key or a type, or "" for a standard term
// that the context has given away.
func (w *rewriter) name(s *scope, key string) (string, *definition) {
	d, _ := s.find(key)
	if d == nil && (isStandard(key) || s.vocab == "" && IsTerm(key)) {
		return key, nil
	}
	name := termOf(w.expand(s, key, 0))
	folded := Fold(key)
	switch {
	case name == key:
	case name != "":
		w.ambiguous = w.ambiguous || folded != ""
	case isStandard(key):
		w.ambiguous = true
	case folded != "" && folded != key && w.generous:
		name = folded
	default:
		w.ambiguous = w.ambiguous || folded != "" && folded != key
		name = key
	}
	return name, d
}

func (w *rewriter) object(outer *scope, v *jsontree.Value, property string) *jsontree.Value {
	outer = w.extend(outer, member(v, "@context"))
	s := w.typeScope(outer, v)
	var members []jsontree.Value
	changed := false
	for i := range v.Children {
		m := &v.Children[i]
		if m.Key == "@context" || w.err != nil {
			continue
		}
		name, d := w.name(s, m.Key)
		plain := w.plainName(m.Key, name)
		child := w.property(outer, m, name, d, property)
		if !changed && (child != m || name != m.Key || plain != "" || strings.HasPrefix(name, "@")) {
			members, changed = slices.Clone(v.Children[:i]), true
		}
		if changed {
			members = w.add(members, plain, child)
			members = w.add(members, name, child)
		}
	}
	if !changed {
		return v
	}
	return unwrap(&jsontree.Value{Kind: jsontree.Object, Key: v.Key, Children: merge(members)})
}

// plainName returns the term that a server without JSON-LD takes key for, if that
// is not name and this reading wants it.
func (w *rewriter) plainName(key, name string) string {
	if !w.generous {
		return ""
	}
	plain := Fold(key)
	if plain == "" {
		return ""
	}
	// "Object" and "Image" are types, but as keys they can only be properties.
	if lower := strings.ToLower(plain); IsTerm(lower) {
		plain = lower
	}
	if plain == name {
		return ""
	}
	return plain
}

// typeScope applies the contexts that an object's types bring, which do not reach
// the objects within it (JSON-LD 1.1 §4.1.8).
func (w *rewriter) typeScope(outer *scope, v *jsontree.Value) *scope {
	if !outer.nests {
		return outer
	}
	var types []string
	for i := range v.Children {
		m := &v.Children[i]
		if m.Key != "type" && m.Key != "@type" {
			d, owner := outer.find(m.Key)
			if d == nil || w.iri(owner, d, 0) != "@type" {
				continue
			}
		}
		for t := range m.All() {
			d, _ := outer.find(t.Text)
			if d != nil && member(d.source, "@context") != nil {
				types = append(types, t.Text)
			}
		}
	}
	slices.Sort(types)
	s := outer
	for _, t := range types {
		d, _ := outer.find(t)
		s = w.extend(s, member(d.source, "@context"))
		w.unresolved = true // Where such a context stops is only roughly followed.
	}
	return s
}

// property rewrites a member's value under its definition's context and container.
func (w *rewriter) property(s *scope, m *jsontree.Value, name string, d *definition, parent string) *jsontree.Value {
	switch name {
	case "@value", "@list", "@set":
		name = parent
	case "Object", "Image":
		w.ambiguous = true
	}
	if d == nil || d.source.Kind != jsontree.Object {
		return w.value(s, m, name)
	}
	d.source.Spend(&w.budget)
	if !w.spend(0) {
		return m
	}
	s = w.extend(s, member(d.source, "@context"))
	for container := range d.source.Get("@container").All() {
		if by := container.Text; m.Kind == jsontree.Object && (by == "@index" || by == "@id" || by == "@type") {
			return w.value(s, unindex(m, by), name)
		}
	}
	return w.value(s, m, name)
}

// unindex turns an index, id or type map into a list (JSON-LD 1.1 §4.6).
func unindex(m *jsontree.Value, by string) *jsontree.Value {
	list := &jsontree.Value{Kind: jsontree.Array}
	for _, entry := range m.Children {
		for v := range entry.All() {
			item := *v
			if item.Kind == jsontree.Object && by != "@index" {
				members := append(slices.Clip(v.Children), jsontree.Value{Kind: jsontree.String, Key: by, Text: entry.Key})
				item = jsontree.Value{Kind: jsontree.Object, Key: v.Key, Children: members}
			}
			list.Children = append(list.Children, item)
		}
	}
	return list
}

func (w *rewriter) add(members []jsontree.Value, name string, v *jsontree.Value) []jsontree.Value {
	switch name {
	case "":
		return members
	case "@nest":
		for nested := range v.All() {
			if nested.Kind == jsontree.Object && w.spend(len(nested.Children)) {
				members = append(members, nested.Children...)
			}
		}
		return members
	case "@graph", "@included":
		name = "items"
	case "@reverse":
		w.unresolved = true
	}
	members = append(members, *v)
	members[len(members)-1].Key = name
	return members
}

// merge makes one array of the members that have come to share a key.
func merge(members []jsontree.Value) []jsontree.Value {
	slices.SortStableFunc(members, func(a, b jsontree.Value) int { return strings.Compare(a.Key, b.Key) })
	var merged []jsontree.Value
	for start, end := 0, 0; start < len(members); start = end {
		for end < len(members) && members[end].Key == members[start].Key {
			end++
		}
		v := members[start]
		if end-start > 1 {
			v = jsontree.Value{Kind: jsontree.Array, Key: v.Key, Children: members[start:end]}
		}
		merged = append(merged, v)
	}
	return merged
}

// unwrap returns what a value, list or set object holds (JSON-LD 1.1 §4.2, §4.3).
func unwrap(v *jsontree.Value) *jsontree.Value {
	for _, keyword := range [...]string{"@value", "@list", "@set"} {
		if inner := v.Get(keyword); inner != nil {
			out := *inner
			out.Key = v.Key
			return &out
		}
	}
	return v
}
