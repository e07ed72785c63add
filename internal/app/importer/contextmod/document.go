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
	// maxFileBytes is twice the size of the largest wiki page on Reddit.
	maxFileBytes = 1 << 20
	maxDepth     = 40
	// maxExpanded bounds a file's size with its aliases expanded, and again with its names and
	// defaults expanded. Each value counts as the length of its text plus nodeSize.
	maxExpanded = 4 << 20
	nodeSize    = 32
)

// valueType is the YAML type of a node.
type valueType uint8

const (
	nullValue valueType = iota
	textValue
	numberValue
	boolValue
	listValue
	tableValue
)

// node is a value in the source file. Most of its methods accept a nil node, which is an absent value.
type node struct {
	// key is the value's key in its table. An item of a list has the key of the list.
	key        string
	line, size int
	valueType  valueType
	value      string
	children   []*node
	// isRead is set once the import has understood the value, so that it can list all others.
	isRead bool
	// hasMergeKey is true for a table that uses "<<".
	hasMergeKey bool
}

// parse reads YAML or JSON5.
func parse(source string) (*node, error) {
	source, err := fromJSON5(source)
	if err != nil {
		return nil, err
	}

	var doc, second yaml.Node
	decoder := yaml.NewDecoder(strings.NewReader(source))
	err = decoder.Decode(&doc)
	if errors.Is(err, io.EOF) || (err == nil && len(doc.Content) == 0) {
		return nil, errors.New("it is empty")
	}
	if err != nil {
		return nil, errors.New(clip.Start(clip.Line(err.Error()), 300))
	}

	err = decoder.Decode(&second)
	isAtEnd := errors.Is(err, io.EOF) || (err == nil && second.Content[0].ShortTag() == "!!null")
	if !isAtEnd {
		return nil, errors.New("it goes on after the end of its first document")
	}
	return new(expansion).expand(doc.Content[0], "", 0)
}

// expansion copies a YAML tree into nodes, and replaces each alias with a copy of its anchor.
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
		n.valueType = listValue
		for _, item := range y.Content {
			child, err := e.expand(item, key, depth+1)
			if err != nil {
				return nil, err
			}
			n.children = append(n.children, child)
		}
	case tag == "!!bool":
		n.valueType = boolValue
	case tag == "!!int", tag == "!!float":
		n.valueType = numberValue
	case tag == "!!null":
		n.value = ""
	default:
		n.valueType = textValue
	}
	n.size = e.size - before
	return n, nil
}

func (e *expansion) expandTable(n *node, y *yaml.Node, depth int) error {
	n.valueType = tableValue
	var inherited []*node
	seen := map[string]bool{}
	for pair := range slices.Chunk(y.Content, 2) {
		child, err := e.expand(pair[1], pair[0].Value, depth+1)
		if err != nil {
			return err
		}
		if seen[child.key] {
			return fmt.Errorf("line %d: the key %s is there twice", pair[0].Line, quote(child.key))
		}
		seen[child.key] = true
		child.line = pair[0].Line
		if child.key != "<<" {
			n.children = append(n.children, child)
			continue
		}
		for _, base := range child.items() {
			if base.valueType != tableValue {
				return fmt.Errorf("line %d: << merges only tables", child.line)
			}
			inherited = append(inherited, base.children...)
			n.hasMergeKey = true
		}
	}

	for _, child := range inherited {
		if !seen[child.key] {
			n.children = append(n.children, child)
			seen[child.key] = true
		}
	}
	return nil
}

func quote(s string) string { return strconv.Quote(clip.Start(s, 60)) }

// String names n in a note. It shows no value but a name, since a value may be a secret.
func (n *node) String() string {
	what := cmp.Or(clip.Start(n.key, 60), "the item")
	if slices.Contains([]string{"runs", "checks", "rules", "actions"}, what) && n.valueType != listValue {
		what = strings.TrimSuffix(what, "s")
	}
	if name := cmp.Or(n.get("name"), n.get("kind")); name.is(textValue) {
		what += " " + quote(name.value)
	}
	return fmt.Sprintf("%s (line %d)", what, n.line)
}

func (n *node) is(s valueType) bool { return n != nil && n.valueType == s }

// entries returns a table's values. It includes null ones, which are easy to write by mistake:
// in YAML, "name: #1" has no value.
func (n *node) entries() []*node {
	if !n.is(tableValue) {
		return nil
	}
	return slices.Clip(n.children)
}

// get returns a table's value without marking it as read. It returns nil for null, so a null
// value is never marked as read by take.
func (n *node) get(key string) *node {
	if n.is(tableValue) {
		for _, child := range n.children {
			if child.key == key && child.valueType != nullValue {
				return child
			}
		}
	}
	return nil
}

// take returns a table's value and marks it as read. The caller must then import it or note why not.
func (n *node) take(key string) *node {
	child := n.get(key)
	if child != nil {
		child.isRead = true
	}
	return child
}

// allowNull marks a value as read if it is null.
func (n *node) allowNull(key string) {
	for _, child := range n.entries() {
		child.isRead = child.isRead || child.key == key && child.valueType == nullValue
	}
}

// items returns a list's items, and any other value as a list of one.
func (n *node) items() []*node {
	switch {
	case n == nil:
		return nil
	case n.valueType == listValue:
		return slices.Clip(n.children)
	}
	return []*node{n}
}

// The methods below mark a value as read only if it has the right type.

func (n *node) text(key string) string {
	child := n.get(key)
	if child.is(textValue) || child.is(numberValue) {
		return n.take(key).value
	}
	return ""
}

func (n *node) isTrue() bool { return n.is(boolValue) && strings.EqualFold(n.value, "true") }

func (n *node) flag(key string, fallback bool) bool {
	if n.get(key).is(boolValue) {
		return n.take(key).isTrue()
	}
	return fallback
}

// integer reads a whole number from 0 to a million.
func (n *node) integer(key string, fallback int) int {
	if child := n.get(key); child.is(numberValue) {
		i, err := strconv.Atoi(child.value)
		if err == nil && i >= 0 && i <= 1e6 {
			child.isRead = true
			return i
		}
	}
	return fallback
}

// choice returns the value if it is one of words, and otherwise the first of words.
func (n *node) choice(key string, words ...string) string {
	child := n.get(key)
	if child.is(textValue) && slices.Contains(words, child.value) {
		return n.take(key).value
	}
	return words[0]
}

func (n *node) walk(visit func(*node)) {
	visit(n)
	for _, child := range n.children {
		child.walk(visit)
	}
}
