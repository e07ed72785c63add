// Package tomldoc reads TOML into a tree in which every value knows its file and
// line, so that a wrong value is reported as precisely as wrong syntax.
//
// Start with Parse, and then Node.Read. The methods in read.go read a value of one type.
// They add each problem to a Report and continue, so that one run finds all problems.
package tomldoc

import (
	"errors"
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2"
	"github.com/pelletier/go-toml/v2/unstable"

	"fedigate/internal/base/textfile"
)

// Parse reads one file. If it is not TOML, Parse reports why and returns nil.
func Parse(file string, raw []byte, report *Report) *Node {
	text, err := textfile.Decode(raw)
	if err != nil {
		report.Errorf(Pos{File: file}, "%v", err)
		return nil
	}
	// The tree parser checks syntax only; the decoder also finds keys set twice.
	if err := toml.Unmarshal(text, &map[string]any{}); err != nil {
		reportSyntax(file, text, err, report)
		return nil
	}

	b := builder{file: file, text: text, report: report}
	for i, c := range text {
		if c == '\n' {
			b.lineEnds = append(b.lineEnds, uint32(i))
		}
	}

	root := &Node{Kind: Table, Pos: Pos{File: file}, report: report}
	var p unstable.Parser
	p.Reset(text)
	for current := root; p.NextExpression(); {
		if e := p.Expression(); e.Kind == unstable.KeyValue {
			b.addKeyValue(current, e)
		} else {
			current = b.addHeader(root, e)
		}
	}
	return root
}

func reportSyntax(file string, text []byte, err error, report *Report) {
	// DecodeError.String quotes the line, which may hold a secret; Error does not.
	message := strings.TrimPrefix(err.Error(), "toml: ")
	decode, ok := errors.AsType[*toml.DecodeError](err)
	if !ok {
		report.Errorf(Pos{File: file}, "%s", message)
		return
	}
	number, _ := decode.Position()
	lines := strings.Split(string(text), "\n")
	line := ""
	if number >= 1 && number <= len(lines) {
		line = lines[number-1]
	}
	report.Errorf(Pos{File: file, Line: number}, "%s%s", message, syntaxHint(message, line))
}

// syntaxHint returns advice to append to the parser's message about a line, or "".
func syntaxHint(message, line string) string {
	switch {
	case strings.Contains(message, "escape"):
		return `; put a pattern in single quotes, where "\" needs no escape`
	case strings.ContainsAny(line, "“”‘’„"):
		return "; replace the curly quotes with straight ones"
	case strings.ContainsRune(line, '\u00a0'):
		return "; replace the no-break spaces with ordinary ones"
	case strings.Contains(message, "already defined"):
		return "; set a key once, and put several values in an array, as in ['a', 'b']"
	default:
		return repairHint(line)
	}
}

// builder turns the expressions of go-toml's parser into Nodes.
type builder struct {
	file     string
	text     []byte
	report   *Report
	lineEnds []uint32
}

func (b *builder) pos(n *unstable.Node) Pos {
	line, _ := slices.BinarySearch(b.lineEnds, n.Raw.Offset)
	return Pos{b.file, line + 1}
}

// line returns the line on which n starts.
func (b *builder) line(n *unstable.Node) []byte {
	i, _ := slices.BinarySearch(b.lineEnds, n.Raw.Offset)
	line := b.text
	if i < len(b.lineEnds) {
		line = line[:b.lineEnds[i]]
	}
	if i > 0 {
		line = line[b.lineEnds[i-1]+1:]
	}
	return line
}

// walk follows a dotted key from table, making the tables that are missing, and
// returns the node at its end.
func (b *builder) walk(table *Node, keys unstable.Iterator) *Node {
	for keys.Next() {
		if table.Kind == Array { // [rule.when] goes into the latest [[rule]]
			table = table.Children[len(table.Children)-1]
		}
		name := string(keys.Node().Data)
		child := table.Get(name)
		if child == nil {
			child = &Node{Kind: Table, Name: name, Pos: b.pos(keys.Node()), parent: table, report: b.report}
			table.Children = append(table.Children, child)
		}
		table = child
	}
	return table
}

// addHeader handles a [table] or [[array]] line, and returns the table that the following keys belong to.
func (b *builder) addHeader(root *Node, e *unstable.Node) *Node {
	n := b.walk(root, e.Key())
	if e.Kind != unstable.ArrayTable {
		return n
	}
	n.Kind = Array
	return b.addItem(n, b.pos(e.Child()))
}

func (b *builder) addItem(array *Node, at Pos) *Node {
	item := &Node{Kind: Table, Pos: at, parent: array, report: b.report}
	array.Children = append(array.Children, item)
	return item
}

func (b *builder) addKeyValue(table *Node, e *unstable.Node) {
	b.setValue(b.walk(table, e.Key()), e.Value())
}

func (b *builder) setValue(n *Node, v *unstable.Node) {
	switch v.Kind {
	case unstable.InlineTable:
		for it := v.Children(); it.Next(); {
			b.addKeyValue(n, it.Node())
		}
		return
	case unstable.Array:
		n.Kind = Array
		for it := v.Children(); it.Next(); {
			at := n.Pos
			if it.Node().Raw.Length > 0 {
				at = b.pos(it.Node())
			}
			b.setValue(b.addItem(n, at), it.Node())
		}
		return
	case unstable.String:
		n.Kind = String
		n.line, n.quoted = b.line(v), b.text[v.Raw.Offset:][:v.Raw.Length]
	case unstable.Bool:
		n.Kind = Bool
	case unstable.Integer, unstable.Float:
		n.Kind = Number
	default:
		n.Kind = Date
	}
	n.Value = string(v.Data)
}
