package jsonld

import (
	"fmt"
	"net/url"
	"strings"

	"fedigate/inspect/internal/jsontree"
)

const (
	// maxContexts bounds the contexts that apply at one place, and so the cost of looking up a term.
	maxContexts = 64
	// maxChain bounds how many other definitions one definition may depend on.
	maxChain = 32
	// maxUnindexed is the most terms that a context can have without getting an index.
	maxUnindexed = 32
)

// scope is one context on top of those before it (JSON-LD 1.1 API §4.1).
type scope struct {
	parent *scope
	depth  int
	// isActivityStreams marks the ActivityStreams context, which has no terms of its own here.
	isActivityStreams bool
	terms             []definition
	// index holds the terms by name, if they are too many to go through.
	index       map[string]*definition
	vocab, base string
	// termBits has the jsontree.Bit of each term.
	termBits uint64
	// hasScopedContexts is set when a term, here or in a parent, brings a context of its own.
	hasScopedContexts bool
}

// definition is one term of a context. Its IRI is worked out on first use.
type definition struct {
	source *jsontree.Value
	// iri is empty for a term that is switched off.
	iri      string
	expanded bool
}

// extend returns s with every context in v applied.
func (w *rewriter) extend(s *scope, v *jsontree.Value) *scope {
	switch {
	case v == nil || w.err != nil:
		return s
	case v.Kind == jsontree.Null:
		return &scope{}
	case v.Kind == jsontree.Array:
		for i := range v.Children {
			s = w.extend(s, &v.Children[i])
		}
		return s
	case s.depth >= maxContexts:
		w.err = fmt.Errorf("more than %d JSON-LD contexts apply at once", maxContexts)
		return s
	}
	next := &scope{
		parent:            s,
		depth:             s.depth + 1,
		vocab:             s.vocab,
		base:              s.base,
		hasScopedContexts: s.hasScopedContexts,
	}
	switch {
	case v.Kind == jsontree.Object:
		w.define(next, v)
	case v.Text == activityStreams:
		next.isActivityStreams, next.vocab = true, ""
	default:
		w.unresolved = w.unresolved || !isHarmless(v.Text)
		return s
	}
	return next
}

// define fills s with the terms of an inline context.
func (w *rewriter) define(s *scope, context *jsontree.Value) {
	context.Spend(&w.budget)
	if !w.spend(0) {
		return
	}
	s.terms = make([]definition, 0, len(context.Children))
	for i := range context.Children {
		term := &context.Children[i]
		switch term.Key {
		case "@base":
			s.base = w.resolve(s.base, term.Text)
		case "@import", "@propagate", "@context":
			w.unresolved = true
		default:
			s.terms = append(s.terms, definition{source: term})
			s.termBits |= jsontree.Bit(term.Key)
			s.hasScopedContexts = s.hasScopedContexts || memberOrNull(term, "@context") != nil
		}
	}
	if len(s.terms) > maxUnindexed {
		s.index = make(map[string]*definition, len(s.terms))
		for i := range s.terms {
			s.index[s.terms[i].source.Key] = &s.terms[i]
		}
	}
	if vocab := s.ownDefinition("@vocab"); vocab != nil {
		s.vocab = w.expand(s.parent, vocab.source.Text, 0)
		if !strings.Contains(s.vocab, ":") {
			s.vocab = ""
			w.unresolved = true
		}
	}
}

func (s *scope) ownDefinition(name string) *definition {
	if s.index != nil {
		return s.index[name]
	}
	for i := range s.terms {
		if s.terms[i].source.Key == name {
			return &s.terms[i]
		}
	}
	return nil
}

// find returns the inline definition of name and the scope that holds it. If the
// ActivityStreams context came later and defines name too, there is none.
func (s *scope) find(name string) (*definition, *scope) {
	overridden, bit := false, jsontree.Bit(name)
	for ; s != nil; s = s.parent {
		overridden = overridden || s.isActivityStreams
		if s.termBits&bit == 0 {
			continue
		}
		if d := s.ownDefinition(name); d != nil {
			if overridden && standardIRI(name) != "" {
				break
			}
			return d, s
		}
	}
	return nil, nil
}

// definitionIRI returns what a definition stands for (JSON-LD 1.1 API §4.2).
func (w *rewriter) definitionIRI(s *scope, d *definition, chain int) string {
	if d.expanded {
		return d.iri
	}
	d.expanded = true // A cycle leaves the term switched off.
	if chain > maxChain {
		w.err = fmt.Errorf("a JSON-LD term rests on more than %d others", maxChain)
		return ""
	}
	target := d.source
	if target.Kind == jsontree.Object {
		target = memberOrNull(d.source, "@id")
		w.unresolved = w.unresolved || d.source.Get("@reverse") != nil || d.source.Get("@index") != nil
	}
	if name := d.source.Key; target == nil || target.Text == name {
		d.iri = w.expandUndefined(s, name, chain+1)
	} else if target.Kind == jsontree.String {
		d.iri = w.expand(s, target.Text, chain+1)
	}
	return d.iri
}

// expand returns the IRI or keyword for a key or a type (JSON-LD 1.1 API §5.2).
func (w *rewriter) expand(s *scope, name string, chain int) string {
	if strings.HasPrefix(name, "@") {
		return name
	}
	if d, owner := s.find(name); d != nil {
		return w.definitionIRI(owner, d, chain)
	}
	return w.expandUndefined(s, name, chain)
}

// expandUndefined expands a name that has no definition of its own: by its prefix, by the
// ActivityStreams context or by @vocab.
func (w *rewriter) expandUndefined(s *scope, name string, chain int) string {
	if prefix, suffix, ok := strings.Cut(name, ":"); ok {
		if strings.HasPrefix(suffix, "//") {
			return name
		}
		namespace := standardIRI(prefix)
		if d, owner := s.find(prefix); d != nil {
			namespace = w.definitionIRI(owner, d, chain)
		}
		if namespace == "" {
			return name
		}
		return w.join(namespace, suffix)
	}
	if iri := standardIRI(name); iri != "" {
		return iri
	}
	return w.join(s.vocab, name)
}

// join concatenates the parts of an IRI, and counts the work against the budget.
func (w *rewriter) join(prefix, suffix string) string {
	if !w.spend(len(prefix)) {
		return suffix
	}
	return prefix + suffix
}

// resolve returns a reference made absolute (RFC 3986 §5.2).
func (w *rewriter) resolve(base, reference string) string {
	if base == "" || !w.spend(len(base)) {
		return reference
	}
	parsed, err := url.Parse(base)
	if err == nil {
		parsed, err = parsed.Parse(reference)
	}
	if err != nil {
		w.unresolved = true
		return reference
	}
	return parsed.String()
}

// memberOrNull is like Value.Get, but also returns a member that is null, since null has a meaning in
// a context.
func memberOrNull(v *jsontree.Value, key string) *jsontree.Value {
	for i := range v.Children {
		if v.Children[i].Key == key {
			return &v.Children[i]
		}
	}
	return nil
}
