// Package jsonld gives the ways in which servers may read one document. Start at Read.
//
// Most servers treat ActivityPub as plain JSON. Mastodon and Misskey compact a document as JSON-LD
// when it has a signature, and after that any key may have become "content". A server written in Go
// accepts keys in upper or lower case. Each reading is a plain tree with the usual keys, so the caller
// needs to know nothing of this. No context is fetched.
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
	// Readings starts with the document as written. Ordinary traffic has no other. The next is what a
	// JSON-LD processor sees, and the last has every meaning of every key at once.
	Readings []*jsontree.Value
	// Unresolved is set when a context that is not known, or a feature that is not
	// followed, may rename more.
	Unresolved bool
}

// Read returns the readings of root.
func Read(root *jsontree.Value) (Document, error) {
	doc := Document{Readings: []*jsontree.Value{root}}
	for _, allMeanings := range [...]bool{false, true} {
		w := rewriter{allMeanings: allMeanings, budget: maxWork}
		reading := w.rewriteValue(&scope{}, root, "")
		if w.err != nil {
			return Document{}, w.err
		}
		if reading.Kind != jsontree.Object {
			reading = &jsontree.Value{Kind: jsontree.Object, Children: w.appendMember(nil, "items", reading)}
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

// rewriter makes one reading of a document.
type rewriter struct {
	// allMeanings keeps a key's plain meaning beside its defined one, and ignores case.
	allMeanings bool
	// ambiguous is set when allMeanings would make a difference.
	ambiguous  bool
	unresolved bool
	budget     int
	err        error
}

// spend takes n bytes from the budget, and reports whether rewriting may go on.
func (w *rewriter) spend(n int) bool {
	w.budget -= n
	if w.budget < 0 && w.err == nil {
		w.err = errors.New("JSON-LD contexts expand to more than 4 MiB")
	}
	return w.err == nil
}

// rewriteValue rewrites the value of a property. What does not change is shared, so the
// result is v itself if nothing does.
func (w *rewriter) rewriteValue(s *scope, v *jsontree.Value, property string) *jsontree.Value {
	switch v.Kind {
	case jsontree.Object:
		return w.rewriteObject(s, v, property)
	case jsontree.String:
		if text := w.rewriteString(s, v.Text, property); text != v.Text {
			return &jsontree.Value{Kind: v.Kind, Key: v.Key, Text: text}
		}
		return v
	default:
		out := v
		for i := range v.Children {
			if child := w.rewriteValue(s, &v.Children[i], property); child != &v.Children[i] {
				if out == v {
					out = &jsontree.Value{Kind: v.Kind, Key: v.Key, Children: slices.Clone(v.Children)}
				}
				out.Children[i] = *child
			}
		}
		return out
	}
}

// rewriteString gives a type its usual spelling, and expands a link. Other text stays as it is.
func (w *rewriter) rewriteString(s *scope, text, property string) string {
	switch {
	case property == "type":
		name, _ := w.compactName(s, text)
		if name == "" || w.allMeanings && IsTerm(text) && !IsTerm(name) {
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

// compactName returns the usual spelling of a key or a type, and its definition if the document has
// one. The name is "" for a standard term to which the context gives an unknown meaning.
func (w *rewriter) compactName(s *scope, key string) (string, *definition) {
	d, _ := s.find(key)
	if d == nil && (isStandard(key) || s.vocab == "" && IsTerm(key)) {
		return key, nil
	}
	name := termOf(w.expand(s, key, 0))
	folded := Fold(key)
	switch {
	case name == key: // the context changes nothing
	case name != "": // the context makes key another name for a known term
		w.ambiguous = w.ambiguous || folded != ""
	case isStandard(key): // the context takes a standard term's meaning away
		w.ambiguous = true
	case folded != "" && folded != key && w.allMeanings:
		name = folded
	default:
		w.ambiguous = w.ambiguous || folded != "" && folded != key
		name = key
	}
	return name, d
}

// rewriteObject applies an object's context, and gives its members their usual keys. property is the
// key under which the object was found.
func (w *rewriter) rewriteObject(outer *scope, v *jsontree.Value, property string) *jsontree.Value {
	outer = w.extend(outer, memberOrNull(v, "@context"))
	s := w.typeScope(outer, v)
	var members []jsontree.Value
	changed := false
	for i := range v.Children {
		m := &v.Children[i]
		if m.Key == "@context" || w.err != nil {
			continue
		}
		name, d := w.compactName(s, m.Key)
		plain := w.plainName(m.Key, name)
		child := w.rewriteProperty(outer, m, name, d, property)
		differs := child != m || name != m.Key || plain != "" || strings.HasPrefix(name, "@")
		if differs && !changed {
			members = slices.Clone(v.Children[:i])
			changed = true
		}
		if changed {
			members = w.appendMember(members, plain, child)
			members = w.appendMember(members, name, child)
		}
	}
	if !changed {
		return v
	}
	return unwrap(&jsontree.Value{Kind: jsontree.Object, Key: v.Key, Children: merge(members)})
}

// plainName returns the term that a server without JSON-LD would read key as. It returns "" if that
// term is name, or if this reading does not keep all meanings.
func (w *rewriter) plainName(key, name string) string {
	if !w.allMeanings {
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
	if !outer.hasScopedContexts {
		return outer
	}
	var types []string
	for i := range v.Children {
		m := &v.Children[i]
		if m.Key != "type" && m.Key != "@type" {
			d, owner := outer.find(m.Key)
			if d == nil || w.definitionIRI(owner, d, 0) != "@type" {
				continue
			}
		}
		for t := range m.All() {
			d, _ := outer.find(t.Text)
			if d != nil && memberOrNull(d.source, "@context") != nil {
				types = append(types, t.Text)
			}
		}
	}
	slices.Sort(types)
	s := outer
	for _, t := range types {
		d, _ := outer.find(t)
		s = w.extend(s, memberOrNull(d.source, "@context"))
		w.unresolved = true // Where such a context stops is only roughly followed.
	}
	return s
}

// rewriteProperty rewrites a member's value under its definition's context and container.
func (w *rewriter) rewriteProperty(s *scope, m *jsontree.Value, name string, d *definition, parent string) *jsontree.Value {
	switch name {
	case "@value", "@list", "@set":
		name = parent
	case "Object", "Image":
		w.ambiguous = true
	}
	if d == nil || d.source.Kind != jsontree.Object {
		return w.rewriteValue(s, m, name)
	}
	d.source.Spend(&w.budget)
	if !w.spend(0) {
		return m
	}
	s = w.extend(s, memberOrNull(d.source, "@context"))
	for container := range d.source.Get("@container").All() {
		if by := container.Text; m.Kind == jsontree.Object && (by == "@index" || by == "@id" || by == "@type") {
			return w.rewriteValue(s, mapToList(m, by), name)
		}
	}
	return w.rewriteValue(s, m, name)
}

// mapToList turns an index, id or type map into a list (JSON-LD 1.1 §4.6).
func mapToList(m *jsontree.Value, by string) *jsontree.Value {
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

// appendMember appends v under the key name. It drops a member without a name, and flattens @nest.
func (w *rewriter) appendMember(members []jsontree.Value, name string, v *jsontree.Value) []jsontree.Value {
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
