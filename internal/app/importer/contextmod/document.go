package contextmod

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v4"

	"fedigate/internal/base/clip"
)

const (
	// maxFile is twice what a wiki page on Reddit holds.
	maxFile  = 1 << 20
	maxDepth = 40
	// maxExpanded bounds a file's size with its aliases spelt out, and again with its
	// names and defaults spelt out. A value counts as its text and nodeSize.
	maxExpanded = 4 << 20
	nodeSize    = 32
)

type shape uint8

const (
	null shape = iota
	text
	number
	flag
	list
	table
)

// node is a value of the source. Its methods take a nil node for one that is absent.
type node struct {
	// key is that of its list, for an item of one.
	key        string
	line, size int
	shape      shape
	value      string
	kids       []*node
	// read is set once the value is understood, so that all others can be listed.
	read bool
	// merged is set on a table that has a "<<".
	merged bool
}

// parse reads YAML or JSON5.
func parse(source string) (*node, error) {
	source, err := fromJSON5(source)
	if err != nil {
		return nil, err
	}
	var doc, second yaml.Node
	decoder := yaml.NewDecoder(strings.NewReader(source))
	if err := decoder.Decode(&doc); errors.Is(err, io.EOF) || err == nil && len(doc.Content) == 0 {
		return nil, errors.New("it is empty")
	} else if err != nil {
		return nil, errors.New(clip.Start(clip.Line(err.Error()), 300))
	}
	if err := decoder.Decode(&second); !errors.Is(err, io.EOF) && (err != nil || second.Content[0].ShortTag() != "!!null") {
		return nil, errors.New("it goes on after the end of its first document")
	}
	return new(expansion).expand(doc.Content[0], "", 0)
}

// expansion copies a YAML tree with its aliases spelt out.
type expansion struct{ size int }

func (e *expansion) expand(y *yaml.Node, key string, depth int) (*node, error) {
	if y.Kind == yaml.AliasNode {
		y = y.Alias
	}
	before := e.size
	e.size += nodeSize + len(key) + len(y.Value)
	if e.size > maxExpanded {
		return nil, fmt.Errorf("line %d: it holds too much, with its aliases spelt out", y.Line)
	}
	if depth > maxDepth {
		return nil, fmt.Errorf("line %d: it is nested more than %d deep, or an alias refers to itself", y.Line, maxDepth)
	}
	n := &node{key: key, line: y.Line, value: y.Value}
	tag := y.ShortTag()
	switch {
	case y.Kind == yaml.MappingNode:
		if err := e.expandTable(n, y, depth); err != nil {
			return nil, err
		}
	case y.Kind == yaml.SequenceNode:
		n.shape = list
		for _, item := range y.Content {
			kid, err := e.expand(item, key, depth+1)
			if err != nil {
				return nil, err
			}
			n.kids = append(n.kids, kid)
		}
	case tag == "!!bool":
		n.shape = flag
	case tag == "!!int", tag == "!!float":
		n.shape = number
	case tag == "!!null":
		n.value = ""
	default:
		n.shape = text
	}
	n.size = e.size - before
	return n, nil
}

func (e *expansion) expandTable(n *node, y *yaml.Node, depth int) error {
	n.shape = table
	var inherited []*node
	seen := map[string]bool{}
	for pair := range slices.Chunk(y.Content, 2) {
		kid, err := e.expand(pair[1], pair[0].Value, depth+1)
		if err != nil {
			return err
		}
		if seen[kid.key] {
			return fmt.Errorf("line %d: the key %s is there twice", pair[0].Line, quote(kid.key))
		}
		seen[kid.key], kid.line = true, pair[0].Line
		if kid.key != "<<" {
			n.kids = append(n.kids, kid)
			continue
		}
		for _, base := range kid.items() {
			if base.shape != table {
				return fmt.Errorf("line %d: << merges only tables", kid.line)
			}
			inherited, n.merged = append(inherited, base.kids...), true
		}
	}
	for _, kid := range inherited {
		if !seen[kid.key] {
			n.kids, seen[kid.key] = append(n.kids, kid), true
		}
	}
	return nil
}

func quote(s string) string { return strconv.Quote(clip.Start(s, 60)) }

// String names n in a note. It shows no value but a name, since a value may be a secret.
func (n *node) String() string {
	what := cmp.Or(clip.Start(n.key, 60), "the item")
	if slices.Contains([]string{"runs", "checks", "rules", "actions"}, what) && n.shape != list {
		what = strings.TrimSuffix(what, "s")
	}
	if name := cmp.Or(n.get("name"), n.get("kind")); name.is(text) {
		what += " " + quote(name.value)
	}
	return fmt.Sprintf("%s (line %d)", what, n.line)
}

func (n *node) is(s shape) bool { return n != nil && n.shape == s }

// entries returns a table's values, also the null ones: in YAML, "name: #1" has no value.
func (n *node) entries() []*node {
	if !n.is(table) {
		return nil
	}
	return slices.Clip(n.kids)
}

// get returns a table's value without marking it as read. It returns nil for null, which so stays unread.
func (n *node) get(key string) *node {
	if n.is(table) {
		for _, kid := range n.kids {
			if kid.key == key && kid.shape != null {
				return kid
			}
		}
	}
	return nil
}

// take returns a value for which the caller answers from now on.
func (n *node) take(key string) *node {
	kid := n.get(key)
	if kid != nil {
		kid.read = true
	}
	return kid
}

// allowNull marks a value as read if it is null.
func (n *node) allowNull(key string) {
	for _, kid := range n.entries() {
		kid.read = kid.read || kid.key == key && kid.shape == null
	}
}

// items returns a list's items, and any other value as a list of one.
func (n *node) items() []*node {
	switch {
	case n == nil:
		return nil
	case n.shape == list:
		return slices.Clip(n.kids)
	}
	return []*node{n}
}

// The readers below leave a value of the wrong kind unread.

func (n *node) text(key string) string {
	kid := n.get(key)
	if kid.is(text) || kid.is(number) {
		return n.take(key).value
	}
	return ""
}

func (n *node) isTrue() bool { return n.is(flag) && strings.EqualFold(n.value, "true") }

func (n *node) flag(key string, otherwise bool) bool {
	if n.get(key).is(flag) {
		return n.take(key).isTrue()
	}
	return otherwise
}

// whole reads a number from 0 to a million.
func (n *node) whole(key string, otherwise int) int {
	if kid := n.get(key); kid.is(number) {
		i, err := strconv.Atoi(kid.value)
		if err == nil && i >= 0 && i <= 1e6 {
			kid.read = true
			return i
		}
	}
	return otherwise
}

// choice returns one of words, and the first if the value is none of them.
func (n *node) choice(key string, words ...string) string {
	kid := n.get(key)
	if kid.is(text) && slices.Contains(words, kid.value) {
		return n.take(key).value
	}
	return words[0]
}

func (n *node) walk(visit func(*node)) {
	visit(n)
	for _, kid := range n.kids {
		kid.walk(visit)
	}
}
