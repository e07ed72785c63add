package jsontree

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"unicode/utf8"

	"github.com/go-json-experiment/json/jsontext"
)

const (
	maxDepth  = 64
	maxValues = 100_000
	// A parser that has held more than this many bytes is not kept for reuse.
	maxPooled = 64 << 10
	// The strings of a document up to this size are parts of one copy of it. Those of
	// a larger one are copied one by one, lest a short id that is kept hold on to it all.
	maxShared = 8 << 10
	// maxCompared is the most keys of an object that are compared pair by pair.
	maxCompared = 32
)

// errSyntax stands for any fault that jsontext can put into words.
var errSyntax = errors.New("invalid JSON")

// Tree owns the Values of one document. The zero Tree is empty.
type Tree struct{ parser *parser }

// parser is our own because jsontext's tokens take three times as long.
type parser struct {
	src    string
	at     int
	values int
	// stack holds the children of the open containers, and arena those of closed ones.
	stack, arena []Value
	unescaped    []byte
	// last is the latest string with escapes. Mastodon's contentMap repeats it.
	last string
}

var parsers = sync.Pool{New: func() any { return new(parser) }}

// Parse reads exactly one JSON object. The result shares no memory with data.
func (t *Tree) Parse(data []byte) (*Value, error) {
	switch {
	case bytes.HasPrefix(data, []byte("\uFEFF")):
		return nil, errors.New("JSON starts with a byte order mark")
	case !utf8.Valid(data):
		return nil, errors.New("JSON is not valid UTF-8")
	case !bytes.HasPrefix(bytes.TrimLeft(data, " \t\r\n"), []byte("{")):
		return nil, errors.New("not a JSON object")
	}
	p := parsers.Get().(*parser)
	t.parser, p.src = p, string(data)
	err := p.value("", 1)
	switch {
	case errors.Is(err, errSyntax):
		return nil, describe(data)
	case err != nil:
		return nil, err
	}
	p.peek()
	if p.at < len(p.src) {
		return nil, errors.New("data follows the JSON object")
	}
	return &p.stack[0], nil
}

// Release ends the life of the Values. Their strings may be kept.
func (t *Tree) Release() {
	if p := t.parser; p != nil && len(p.src) <= maxPooled {
		clear(p.stack)
		clear(p.arena)
		*p = parser{stack: p.stack[:0], arena: p.arena[:0], unescaped: p.unescaped}
		parsers.Put(p)
	}
	t.parser = nil
}

// describe words a syntax error without its path, whose length the sender chooses.
func describe(data []byte) error {
	_, err := jsontext.NewDecoder(bytes.NewReader(data)).ReadValue()
	syntax, ok := errors.AsType[*jsontext.SyntacticError](err)
	switch {
	case !ok:
		return errSyntax
	case errors.Is(err, jsontext.ErrDuplicateName):
		return fmt.Errorf("duplicate JSON key %.40q", syntax.JSONPointer.LastToken())
	}
	return fmt.Errorf("invalid JSON at byte %d: %w", syntax.ByteOffset, syntax.Err)
}

// peek skips white space, and returns the next byte, or 0 at the end.
func (p *parser) peek() byte {
	for ; p.at < len(p.src); p.at++ {
		if c := p.src[p.at]; c > ' ' || c != ' ' && c != '\n' && c != '\t' && c != '\r' {
			return c
		}
	}
	return 0
}

// take skips white space, and then c if that is next.
func (p *parser) take(c byte) bool {
	if p.peek() != c {
		return false
	}
	p.at++
	return true
}

// value reads a value onto the stack.
func (p *parser) value(key string, depth int) (err error) {
	p.values++
	if p.values > maxValues {
		return fmt.Errorf("JSON has more than %d values", maxValues)
	}
	v := Value{Key: key}
	c := p.peek()
	switch c {
	case '"':
		v.Kind = String
		v.Text, err = p.text()
	case '{':
		v.Kind = Object
		v.Children, err = p.children('}', depth)
		if err == nil {
			v.absent, err = absentKeys(v.Children)
		}
	case '[':
		v.Kind = Array
		v.Children, err = p.children(']', depth)
	case 't':
		v.Kind, v.Text, err = Bool, "true", p.word("true")
	case 'f':
		v.Kind, v.Text, err = Bool, "false", p.word("false")
	case 'n':
		err = p.word("null")
	default:
		v.Kind = Number
		v.Text, err = p.number()
	}
	p.stack = append(p.stack, v)
	return err
}

func (p *parser) children(end byte, depth int) ([]Value, error) {
	if depth > maxDepth {
		return nil, fmt.Errorf("JSON is nested more than %d deep", maxDepth)
	}
	p.at++
	if p.take(end) {
		return nil, nil
	}
	start := len(p.stack)
	for more := true; more; more = p.take(',') {
		var key string
		if end == '}' {
			var err error
			key, err = p.text()
			if err != nil || !p.take(':') {
				return nil, errSyntax
			}
		}
		if err := p.value(key, depth+1); err != nil {
			return nil, err
		}
	}
	children := p.stack[start:]
	if !p.take(end) {
		return nil, errSyntax
	}
	if len(children) > cap(p.arena)-len(p.arena) { // what is in the old one stays where it is
		p.arena = make([]Value, 0, max(len(children), 2*cap(p.arena)))
	}
	p.arena = append(p.arena, children...)
	clear(children)
	p.stack = p.stack[:start]
	return slices.Clip(p.arena[len(p.arena)-len(children):]), nil
}

// absentKeys refuses a key that is repeated.
func absentKeys(members []Value) (uint64, error) {
	if len(members) > maxCompared {
		keys := make(map[string]struct{}, len(members))
		for i := range members {
			keys[members[i].Key] = struct{}{}
			if len(keys) == i {
				return 0, errSyntax
			}
		}
		return 0, nil
	}
	var present uint64
	for i := range members {
		key := members[i].Key
		for j := 0; j < i && present&Bit(key) != 0; j++ {
			if sameKey(key, members[j].Key) {
				return 0, errSyntax
			}
		}
		present |= Bit(key)
	}
	return ^present, nil
}

// sameKey is a == b, mostly without a call.
func sameKey(a, b string) bool { return len(a) == len(b) && (a == "" || a[0] == b[0] && a == b) }

func (p *parser) word(word string) error {
	if !strings.HasPrefix(p.src[p.at:], word) {
		return errSyntax
	}
	p.at += len(word)
	return nil
}

// part returns the source from start up to where the parser stands.
func (p *parser) part(start int) string {
	if len(p.src) > maxShared {
		return strings.Clone(p.src[start:p.at])
	}
	return p.src[start:p.at]
}
