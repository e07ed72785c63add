// Package rawjson picks values out of a document from a remote server, one level at a time.
//
// Such a document may have a value of any type under any key, so it cannot be decoded into a
// struct. Keys match exactly, and the values that nobody asks for stay unparsed. The parser is
// jsontext, as for deliveries. Duplicate keys and invalid UTF-8 are allowed here: a caller to
// which duplicates matter finds them in Members.
package rawjson

import (
	"bytes"
	"iter"

	"github.com/go-json-experiment/json/jsontext"
)

func lenient() []jsontext.Options {
	return []jsontext.Options{jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true)}
}

// IsValid reports whether raw is exactly one JSON value.
func IsValid(raw []byte) bool { return jsontext.Value(raw).IsValid(lenient()...) }

// IsObject reports whether raw is exactly one JSON object.
func IsObject(raw []byte) bool { return jsontext.Value(raw).Kind() == '{' && IsValid(raw) }

// IsArray reports whether raw is exactly one JSON array.
func IsArray(raw []byte) bool { return jsontext.Value(raw).Kind() == '[' && IsValid(raw) }

// Members yields the key and the value of each member of an object, duplicates included.
// It yields nothing for any other input.
func Members(raw []byte) iter.Seq2[string, []byte] {
	return func(yield func(string, []byte) bool) {
		if !IsObject(raw) {
			return
		}
		next := children(raw)
		for key := next(); key != nil; key = next() {
			if !yield(String(key), next()) {
				return
			}
		}
	}
}

// Object returns the members of an object, or nil for any other input. Of two members with
// the same key, the last counts.
func Object(raw []byte) map[string][]byte {
	if !IsObject(raw) {
		return nil
	}
	members := map[string][]byte{}
	next := children(raw)
	for key := next(); key != nil; key = next() {
		members[String(key)] = next()
	}
	return members
}

// Elements yields the elements of an array. It yields nothing for any other input.
func Elements(raw []byte) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		if !IsArray(raw) {
			return
		}
		next := children(raw)
		for element := next(); element != nil; element = next() {
			if !yield(element) {
				return
			}
		}
	}
}

// String returns the content of a string, or "" for any other input. Invalid UTF-8 becomes U+FFFD.
func String(raw []byte) string {
	if jsontext.Value(raw).Kind() != '"' || !IsValid(raw) {
		return ""
	}
	text, _ := jsontext.AppendUnquote(nil, bytes.TrimSpace(raw)) // the only error left is invalid UTF-8
	return string(text)
}

// children returns a function that gives the next key or value in a valid object or array,
// and nil after the last. The results point into raw.
func children(raw []byte) func() []byte {
	decoder := jsontext.NewDecoder(bytes.NewBuffer(raw), lenient()...)
	_, _ = decoder.ReadToken() // the opening bracket
	return func() []byte {
		value, err := decoder.ReadValue()
		if err != nil { // the closing bracket
			return nil
		}
		end := int(decoder.InputOffset())
		return raw[end-len(value) : end : end]
	}
}
