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
	// maxPooled is the size of the largest document whose builder is kept for reuse.
	maxPooled = 64 << 10
	// maxShared is the size of the largest document whose strings all point into one copy of it.
	// The strings of a larger document are copied one by one. Otherwise a short id that
	// somebody keeps would keep the whole document in memory.
	maxShared = 8 << 10
)

// Tree owns the Values of one document. The zero Tree is empty.
type Tree struct{ builder *builder }

// builder makes Values from the tokens of jsontext, which checks the syntax and refuses
// duplicate keys and half surrogate pairs.
type builder struct {
	input   bytes.Buffer
	decoder jsontext.Decoder
	// size is the length of the document.
	size int
	// shared is a copy of the document, or empty if the document is larger than maxShared.
	shared     string
	valueCount int
	// stack holds the children of the arrays and objects that are still open.
	stack []Value
	// closed holds the children of those that have ended.
	closed []Value
	// unescaped is scratch space for strings with escapes.
	unescaped []byte
}

var builders = sync.Pool{New: func() any { return new(builder) }}

// Parse reads exactly one JSON object. The result shares no memory with data.
func (t *Tree) Parse(data []byte) (*Value, error) {
	switch {
	case bytes.HasPrefix(data, []byte("\uFEFF")):
		return nil, errors.New("JSON starts with a byte order mark")
	case !utf8.Valid(data):
		return nil, errors.New("JSON is not valid UTF-8")
	case !bytes.HasPrefix(bytes.TrimLeft(data, whiteSpace), []byte("{")):
		return nil, errors.New("not a JSON object")
	}

	b := builders.Get().(*builder)
	t.builder = b
	b.reset(data)
	err := b.readValue("", 1)
	if _, ok := errors.AsType[*jsontext.SyntacticError](err); ok {
		return nil, describeSyntaxError(data)
	}
	if err != nil {
		return nil, err
	}
	if len(bytes.TrimLeft(data[b.decoder.InputOffset():], whiteSpace)) > 0 {
		return nil, errors.New("data follows the JSON object")
	}
	return &b.stack[0], nil
}

const whiteSpace = " \t\r\n"

// Release gives the Values' memory to the next Parse, so they must not be used afterwards.
// Their strings may be kept.
func (t *Tree) Release() {
	b := t.builder
	t.builder = nil
	if b != nil && b.size <= maxPooled {
		b.reset(nil)
		builders.Put(b)
	}
}

// describeSyntaxError says what is wrong with data. It reads data again in one piece, because
// jsontext then names the fault more exactly. It leaves out the path to the fault, because the
// sender chooses its length.
func describeSyntaxError(data []byte) error {
	_, err := jsontext.NewDecoder(bytes.NewReader(data)).ReadValue()
	syntax, ok := errors.AsType[*jsontext.SyntacticError](err)
	switch {
	case !ok:
		return errors.New("invalid JSON")
	case errors.Is(err, jsontext.ErrDuplicateName):
		return fmt.Errorf("duplicate JSON key %.40q", syntax.JSONPointer.LastToken())
	}
	return fmt.Errorf("invalid JSON at byte %d: %w", syntax.ByteOffset, syntax.Err)
}

// reset forgets the last document and prepares to read data.
func (b *builder) reset(data []byte) {
	clear(b.stack)
	clear(b.closed)
	b.stack = b.stack[:0]
	b.closed = b.closed[:0]
	b.valueCount = 0
	b.size = len(data)
	b.shared = ""
	if len(data) <= maxShared {
		b.shared = string(data)
	}

	// jsontext reads a bytes.Buffer in place, without a copy.
	b.input = *bytes.NewBuffer(data)
	b.decoder.Reset(&b.input)
}

// readValue reads the next value and pushes it on the stack.
func (b *builder) readValue(key string, depth int) error {
	b.valueCount++
	if b.valueCount > maxValues {
		return fmt.Errorf("JSON has more than %d values", maxValues)
	}

	v := Value{Key: key}
	var err error
	next := b.decoder.PeekKind()
	switch next {
	case '{':
		v.Kind = Object
		v.Children, err = b.readChildren('}', depth)
		v.absent = absentKeys(v.Children)
	case '[':
		v.Kind = Array
		v.Children, err = b.readChildren(']', depth)
	case '"':
		v.Kind = String
		v.Text, err = b.readString()
	case 't', 'f':
		v.Kind = Bool
		v.Text, err = b.readLiteral()
	case '0':
		v.Kind = Number
		v.Text, err = b.readLiteral()
	default: // null, or a syntax error that ReadValue reports
		_, err = b.decoder.ReadValue()
	}
	b.stack = append(b.stack, v)
	return err
}

// readChildren reads a whole array or object, up to its closing bracket end.
func (b *builder) readChildren(end jsontext.Kind, depth int) ([]Value, error) {
	if depth > maxDepth {
		return nil, fmt.Errorf("JSON is nested more than %d deep", maxDepth)
	}
	if _, err := b.decoder.ReadToken(); err != nil {
		return nil, err
	}

	first := len(b.stack)
	for b.decoder.PeekKind() != end {
		var key string
		var err error
		if end == '}' {
			key, err = b.readString()
		}
		if err != nil {
			return nil, err
		}
		if err := b.readValue(key, depth+1); err != nil {
			return nil, err
		}
	}
	_, err := b.decoder.ReadToken()
	return b.popFrom(first), err
}

// popFrom moves the values from index first on off the stack, to a place where they stay.
func (b *builder) popFrom(first int) []Value {
	children := b.stack[first:]
	if len(children) == 0 {
		return nil
	}
	if len(children) > cap(b.closed)-len(b.closed) {
		// Earlier values point into the old array, so its content is not copied.
		b.closed = make([]Value, 0, max(len(children), 2*cap(b.closed)))
	}
	b.closed = append(b.closed, children...)
	clear(children)
	b.stack = b.stack[:first]
	return slices.Clip(b.closed[len(b.closed)-len(children):])
}

// readLiteral returns the next value as it is written.
func (b *builder) readLiteral() (string, error) {
	raw, err := b.decoder.ReadValue()
	if err != nil {
		return "", err
	}
	return b.lastRead(raw), nil
}

// readString returns the content of the next value, which is a string or an object's key.
func (b *builder) readString() (string, error) {
	raw, err := b.decoder.ReadValue()
	if err != nil {
		return "", err
	}
	if bytes.IndexByte(raw, '\\') < 0 {
		return strings.Trim(b.lastRead(raw), `"`), nil
	}
	b.unescaped, err = jsontext.AppendUnquote(b.unescaped[:0], raw)
	return string(b.unescaped), err
}

// lastRead returns raw, the value that was just read, as a string.
func (b *builder) lastRead(raw jsontext.Value) string {
	if b.shared == "" {
		return string(raw)
	}
	end := int(b.decoder.InputOffset())
	return b.shared[end-len(raw) : end]
}

// absentKeys returns the value of Value.absent for an object with these members.
func absentKeys(members []Value) uint64 {
	var present uint64
	for i := range members {
		present |= Bit(members[i].Key)
	}
	return ^present
}
