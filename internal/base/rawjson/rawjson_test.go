package rawjson

import (
	"bytes"
	"encoding/json"
	"maps"
	"slices"
	"testing"
)

func FuzzAgreesWithEncodingJSON(f *testing.F) {
	for _, seed := range []string{
		``, `null`, `7`, `{}`, `[]`, `{"a":1} x`, `{"a":`, `[1,]`, `"open`,
		` { "a" : [1, {"b":null}] , "A":"x", "a": null, "\u0062": {} } `,
		`[ "a", null , [2], {"k":"v"} ]`,
		` "tab\t \ud83c\udf89 half \ud800 bad ` + "\xff" + `" `,
		`{"` + "\xff" + `":1}`,
	} {
		f.Add([]byte(seed))
	}
	same := func(a []byte, b json.RawMessage) bool { return bytes.Equal(a, b) }
	f.Fuzz(func(t *testing.T, raw []byte) {
		var object map[string]json.RawMessage
		var array []json.RawMessage
		var text string
		for _, into := range []any{&object, &array, &text} {
			_ = json.Unmarshal(raw, into) // input of another kind leaves the zero value
		}

		if got := IsValid(raw); got != json.Valid(raw) {
			t.Errorf("IsValid(%q) = %t", raw, got)
		}
		got := Object(raw)
		if !maps.EqualFunc(got, object, same) || (got == nil) != (object == nil) {
			t.Errorf("Object(%q) = %q, want %q", raw, got, object)
		}
		if got := slices.Collect(Elements(raw)); !slices.EqualFunc(got, array, same) {
			t.Errorf("Elements(%q) = %q, want %q", raw, got, array)
		}
		if got := String(raw); got != text {
			t.Errorf("String(%q) = %q, want %q", raw, got, text)
		}
	})
}

func TestMembersYieldsDuplicates(t *testing.T) {
	var got []string
	for key, value := range Members([]byte(`{"id":"a","id":2}`)) {
		got = append(got, key, string(value))
	}
	if want := []string{"id", `"a"`, "id", "2"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}
