// Package jsontree reads JSON into a small read-only tree. It accepts only the JSON on which all
// parsers agree (I-JSON, RFC 7493). Whatever two servers could read differently, such as a repeated
// key or half a surrogate pair, is an error. Start at Tree.Parse.
package jsontree

import "iter"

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
	// Children holds an array's elements or an object's members. To give an object
	// other members, make a new Value.
	Children []Value

	// absent has the Bit of each key that a parsed object is known to lack.
	absent uint64
}

// Bit hashes a name to one of 64 bits. A set of names can then be kept in one word, which shows
// quickly that most other names are not in the set.
func Bit(name string) uint64 {
	if name == "" {
		return 1
	}
	return 1 << ((uint(name[0]) + 7*uint(len(name)) + 3*uint(name[len(name)-1])) % 64)
}

// Is reports whether v is present and of the given kind.
func (v *Value) Is(kind Kind) bool { return v != nil && v.Kind == kind }

// Get returns an object's member, or nil if it is absent or null.
func (v *Value) Get(key string) *Value {
	if !v.Is(Object) || v.absent&Bit(key) != 0 {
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
	if v.Is(String) {
		return v.Text
	}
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
