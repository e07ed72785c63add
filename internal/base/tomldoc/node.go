package tomldoc

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// Kind is the type of a TOML value.
type Kind uint8

// The kinds of Node.
const (
	Table Kind = iota
	Array
	String
	Number
	Bool
	Date
)

func (k Kind) String() string {
	return [...]string{"a table", "an array", "a string", "a number", "true or false", "a date"}[k]
}

// Node is one value. A method that reads a Node reports a wrong value and
// returns a zero value, so that reading can continue and find further problems.
type Node struct {
	Pos
	Kind Kind
	// Name is the key, or "" for the root and for an item of an array.
	Name string
	// Value is a string's content, or any other scalar as it was written.
	Value    string
	Children []*Node

	// line is the line of the file that holds a string, and quoted the string as written there.
	line, quoted []byte

	parent *Node
	report *Report
}

// Get returns a table's value for name, or nil. A nil Node has no values.
func (n *Node) Get(name string) *Node {
	if n == nil || n.Kind != Table {
		return nil
	}
	for _, c := range n.Children {
		if c.Name == name {
			return c
		}
	}
	return nil
}

// Path returns the dotted key that leads to n.
func (n *Node) Path() string {
	var names []string
	for ; n != nil; n = n.parent {
		// Keys inside a [[rule]] are named without "rule.", since the line number says which rule it is.
		isTopLevelArray := n.Kind == Array && n.parent.parent == nil
		if n.Name != "" && (!isTopLevelArray || len(names) == 0) {
			names = append(names, n.Name)
		}
	}
	slices.Reverse(names)
	return strings.Join(names, ".")
}

// Errorf reports an error about n. The message starts with n's key.
func (n *Node) Errorf(format string, args ...any) {
	n.report.Errorf(n.Pos, "%s: %s", n.Path(), fmt.Sprintf(format, args...))
}

// Warnf reports a warning at n's line.
func (n *Node) Warnf(format string, args ...any) { n.report.Warnf(n.Pos, format, args...) }

// Merge adds an included file to n: tables merge, and arrays of tables append.
func (n *Node) Merge(other *Node) {
	for _, c := range other.Children {
		mine := n.Get(c.Name)
		switch {
		case mine == nil:
			n.Children = append(n.Children, c)
		case mine.Kind == Table && c.Kind == Table:
			mine.Merge(c)
		case n.parent == nil && mine.Kind == Array && c.Kind == Array:
			mine.Children = append(mine.Children, c.Children...)
		default:
			c.Errorf("already set at %s", mine.Pos)
		}
	}
}

// String writes n as inline TOML with sorted keys, so that equal values give the same text.
func (n *Node) String() string {
	parts := make([]string, len(n.Children))
	for i, c := range n.Children {
		parts[i] = c.String()
		if n.Kind == Table {
			parts[i] = c.Name + " = " + parts[i]
		}
	}
	switch n.Kind {
	case Table:
		slices.Sort(parts)
		return "{ " + strings.Join(parts, ", ") + " }"
	case Array:
		return "[" + strings.Join(parts, ", ") + "]"
	case String:
		if strings.Contains(n.Value, `\`) && strconv.CanBackquote(n.Value) && !strings.Contains(n.Value, "'") {
			return "'" + n.Value + "'"
		}
		return strconv.Quote(n.Value)
	default:
		return n.Value
	}
}

// Take removes a table's value for name, and returns it or nil.
func (n *Node) Take(name string) *Node {
	taken := n.Get(name)
	n.Children = slices.DeleteFunc(n.Children, func(c *Node) bool { return c == taken })
	return taken
}
