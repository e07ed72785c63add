// Package jsontree parses the JSON on which all parsers agree (I-JSON, RFC 7493)
// into a small read-only tree. Whatever two servers could read differently, such
// as a repeated key or half a surrogate pair, is an error.
package jsontree

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"iter"
	"slices"
	"sync"
	"unicode/utf8"

	"github.com/go-json-experiment/json/jsontext"
)

const (
	maxDepth  = 64
	maxValues = 100_000
	// A parser that has held more than this many bytes is not kept for reuse.
	maxPooled = 64 << 10
)

// Kind is the JSON type of a Value.
type Kind uint8

// The kinds of Value.
const (
	Null Kind = iota
	Bool
	Number
	String
	Array
	Object
)

// Value is a JSON value. A nil *Value stands for one that is absent, and all
// methods accept it.
type Value struct {
	Kind Kind
	// Key is the value's name in the object that holds it.
	Key string
	// Text is a string's content, or a number or a boolean as written.
	Text string
	// Children holds an array's elements or an object's members.
	Children []Value
}

type parser struct {
	input   bytes.Buffer
	decoder jsontext.Decoder
	stack   []Value
	values  int
}

var parsers = sync.Pool{New: func() any { return new(parser) }}

// Parse reads exactly one JSON object. The result shares no memory with data.
func Parse(data []byte) (*Value, error) {
	switch {
	case bytes.HasPrefix(data, []byte("\uFEFF")):
		return nil, errors.New("JSON starts with a byte order mark")
	case !utf8.Valid(data):
		return nil, errors.New("JSON is not valid UTF-8")
	case !bytes.HasPrefix(bytes.TrimLeft(data, " \t\r\n"), []byte("{")):
		return nil, errors.New("not a JSON object")
	}
	p := parsers.Get().(*parser)
	p.input.Reset()
	p.input.Write(data)
	p.decoder.Reset(&p.input)
	p.values = 0
	root, err := p.value(1)
	if err != nil {
		return nil, describe(err)
	}
	if _, err := p.decoder.ReadToken(); !errors.Is(err, io.EOF) {
		return nil, errors.New("data follows the JSON object")
	}
	if len(data) <= maxPooled {
		parsers.Put(p)
	}
	return &root, nil
}

// describe words a syntax error without its path, whose length the sender chooses.
func describe(err error) error {
	syntax, ok := errors.AsType[*jsontext.SyntacticError](err)
	switch {
	case !ok:
		return err
	case errors.Is(err, jsontext.ErrDuplicateName):
		return fmt.Errorf("duplicate JSON key %.40q", syntax.JSONPointer.LastToken())
	}
	return fmt.Errorf("invalid JSON at byte %d: %w", syntax.ByteOffset, syntax.Err)
}

func (p *parser) value(depth int) (Value, error) {
	if p.values++; p.values > maxValues {
		return Value{}, fmt.Errorf("JSON has more than %d values", maxValues)
	}
	token, err := p.decoder.ReadToken()
	if err != nil {
		return Value{}, err
	}
	switch token.Kind() {
	case '{':
		return p.container(Object, '}', depth)
	case '[':
		return p.container(Array, ']', depth)
	case '"':
		return Value{Kind: String, Text: token.String()}, nil
	case '0':
		return Value{Kind: Number, Text: token.String()}, nil
	case 't', 'f':
		return Value{Kind: Bool, Text: token.String()}, nil
	default:
		return Value{}, nil
	}
}

func (p *parser) container(kind Kind, end jsontext.Kind, depth int) (Value, error) {
	if depth > maxDepth {
		return Value{}, fmt.Errorf("JSON is nested more than %d deep", maxDepth)
	}
	start := len(p.stack)
	for p.decoder.PeekKind() != end {
		var key string
		if kind == Object {
			token, err := p.decoder.ReadToken()
			if err != nil {
				return Value{}, err
			}
			key = token.String()
		}
		child, err := p.value(depth + 1)
		if err != nil {
			return Value{}, err
		}
		child.Key = key
		p.stack = append(p.stack, child)
	}
	v := Value{Kind: kind}
	if len(p.stack) > start {
		v.Children = slices.Clone(p.stack[start:])
		p.stack = slices.Delete(p.stack, start, len(p.stack))
	}
	_, err := p.decoder.ReadToken()
	return v, err
}

// Is reports whether v is present and of the given kind.
func (v *Value) Is(kind Kind) bool { return v != nil && v.Kind == kind }

// Get returns an object's member, or nil if it is absent or null.
func (v *Value) Get(key string) *Value {
	if !v.Is(Object) {
		return nil
	}
	for i := range v.Children {
		if child := &v.Children[i]; child.Key == key && child.Kind != Null {
			return child
		}
	}
	return nil
}

// All yields v itself or, if it is an array, its elements at any depth. It
// leaves out nulls.
func (v *Value) All() iter.Seq[*Value] {
	return func(yield func(*Value) bool) { v.walk(false, yield) }
}

// Leaves yields every string, number and boolean within v.
func (v *Value) Leaves() iter.Seq[*Value] {
	return func(yield func(*Value) bool) { v.walk(true, yield) }
}

func (v *Value) walk(objects bool, yield func(*Value) bool) bool {
	switch {
	case v == nil || v.Kind == Null:
		return true
	case v.Kind == Array, v.Kind == Object && objects:
		for i := range v.Children {
			if !v.Children[i].walk(objects, yield) {
				return false
			}
		}
		return true
	}
	return yield(v)
}

// First returns the first string or boolean among All, or "".
func (v *Value) First() string {
	for item := range v.All() {
		if item.Kind == String || item.Kind == Bool {
			return item.Text
		}
	}
	return ""
}

// Spend takes the size of v from budget, and stops early once that is negative.
func (v *Value) Spend(budget *int) {
	if v == nil {
		return
	}
	*budget -= 1 + len(v.Key) + len(v.Text)
	for i := 0; i < len(v.Children) && *budget >= 0; i++ {
		v.Children[i].Spend(budget)
	}
}
