package nodeinfo

import (
	"bytes"
	"errors"
	"io"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
)

// Bounds, in bytes, on what a server can make us keep.
const (
	maxWord        = 128
	maxName        = 256
	maxLink        = 1024
	maxDescription = 4096
)

const (
	maxContacts = 8
	// maxValues bounds the memory of a parsed answer, which grows with the number of
	// values rather than with their bytes.
	maxValues = 200_000
	maxDepth  = 300
)

var errNotObject = errors.New("the answer is not a JSON object")

// A node is a JSON value. A nil *node stands for an absent value, and all methods accept it.
// Servers give fields of every type, so an answer is not decoded into a struct: a field of
// the wrong type must cost only that field.
type node struct {
	// key is the value's name in the object that holds it.
	key  string
	kind jsontext.Kind
	// text is a string's content, or a number or a boolean as written.
	text string
	// children holds an array's elements or an object's members.
	children []*node
}

// parseObject reads an answer that is one JSON object. Unlike a delivery, such an answer is
// read by no other parser that ours could disagree with. So a duplicate key, of which the first
// counts, and invalid UTF-8 are allowed.
func parseObject(raw []byte) (*node, error) {
	values := 0
	for _, mark := range []string{",", "[", "{"} {
		values += bytes.Count(raw, []byte(mark))
	}
	if values > maxValues {
		return nil, errors.New("the answer holds too many values")
	}

	input := bytes.NewBuffer(bytes.TrimPrefix(raw, []byte("\ufeff")))
	decoder := jsontext.NewDecoder(input, jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true))
	root, err := readNode(decoder)
	if err != nil || root.kind != '{' {
		return nil, errNotObject
	}
	if _, err := decoder.ReadToken(); !errors.Is(err, io.EOF) {
		return nil, errNotObject
	}
	return root, nil
}

// readNode reads the next value with all that it holds.
func readNode(decoder *jsontext.Decoder) (*node, error) {
	token, err := decoder.ReadToken()
	if err != nil {
		return nil, err
	}
	n := &node{kind: token.Kind()}
	switch n.kind {
	case '{', '[':
		n.children, err = readChildren(decoder, n.kind == '{')
	case 'n': // null has no text
	default:
		n.text = token.String()
	}
	return n, err
}

// readChildren reads the rest of an object or an array, with its closing bracket.
func readChildren(decoder *jsontext.Decoder, hasKeys bool) ([]*node, error) {
	if decoder.StackDepth() > maxDepth {
		return nil, errors.New("nested too deeply")
	}
	var children []*node
	for decoder.PeekKind() != '}' && decoder.PeekKind() != ']' {
		var key string
		if hasKeys {
			token, err := decoder.ReadToken()
			if err != nil {
				return nil, err
			}
			key = token.String()
		}
		child, err := readNode(decoder)
		if err != nil {
			return nil, err
		}
		child.key = key
		children = append(children, child)
	}
	_, err := decoder.ReadToken()
	return children, err
}

// get returns the value at a path of keys joined by dots, or nil.
func (n *node) get(path string) *node {
	for key := range strings.SplitSeq(path, ".") {
		if n == nil {
			return nil
		}
		i := slices.IndexFunc(n.children, func(child *node) bool { return child.key == key })
		if i < 0 {
			return nil
		}
		n = n.children[i]
	}
	return n
}

// array returns the elements of the array at a path, or nil if there is none.
func (n *node) array(path string) []*node {
	v := n.get(path)
	if v != nil && v.kind == '[' {
		return v.children
	}
	return nil
}

// exactString returns the string at a path, untrimmed, or "" if there is none.
func (n *node) exactString(path string) string {
	v := n.get(path)
	if v != nil && v.kind == '"' {
		return v.text
	}
	return ""
}

// scalar returns the string, number or boolean at a path, as trimmed text.
func (n *node) scalar(path string) string {
	if v := n.get(path); v != nil {
		return strings.TrimSpace(v.text)
	}
	return ""
}

// firstText returns the text at the first of the paths that has any, cut to limit bytes.
func (n *node) firstText(limit int, paths ...string) string {
	for _, path := range paths {
		// PHP servers give false for a setting that was never made.
		s := n.scalar(path)
		if s != "" && s != "false" {
			return strings.Clone(strings.ToValidUTF8(s[:min(len(s), limit)], ""))
		}
	}
	return ""
}

// firstFlag returns the boolean at the first of the paths that has one, however it is spelt.
func (n *node) firstFlag(paths ...string) Flag {
	for _, path := range paths {
		yes, err := strconv.ParseBool(n.scalar(path))
		if err != nil {
			continue
		}
		if yes {
			return Yes
		}
		return No
	}
	return Unknown
}

// count returns the number at a path, or -1 if there is none or it is negative.
func (n *node) count(path string) int {
	number, err := strconv.ParseFloat(n.scalar(path), 64)
	if err != nil || math.IsNaN(number) || number < 0 {
		return -1
	}
	return int(min(number, math.MaxInt32))
}

// contacts returns the first maxContacts distinct entries that are not empty.
func contacts(found ...string) []string {
	var kept []string
	for _, c := range found {
		if c != "" && len(kept) < maxContacts && !slices.Contains(kept, c) {
			kept = append(kept, c)
		}
	}
	return kept
}
