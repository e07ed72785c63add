package jsontree

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/go-json-experiment/json/jsontext"
)

// reference builds the tree of a valid document from jsontext's tokens.
func reference(d *jsontext.Decoder) Value {
	token, _ := d.ReadToken()
	kind := token.Kind()
	v := Value{Kind: map[jsontext.Kind]Kind{'t': Bool, 'f': Bool, '0': Number, '"': String, '[': Array, '{': Object}[kind]}
	if v.Kind == Bool || v.Kind == Number || v.Kind == String {
		v.Text = token.String()
	}
	if v.Kind != Array && v.Kind != Object {
		return v
	}
	for d.PeekKind() != '}' && d.PeekKind() != ']' {
		key := ""
		if v.Kind == Object {
			key = reference(d).Text
		}
		child := reference(d)
		child.Key = key
		v.Children = append(v.Children, child)
	}
	_, _ = d.ReadToken()
	return v
}

// same also finds each member by its key.
func same(got, want *Value) bool {
	if got.Kind != want.Kind || got.Key != want.Key || got.Text != want.Text || len(got.Children) != len(want.Children) {
		return false
	}
	for i := range got.Children {
		child := &got.Children[i]
		if !same(child, &want.Children[i]) || got.Kind == Object && child.Kind != Null && got.Get(child.Key) != child {
			return false
		}
	}
	return true
}

// agree reports whether data is accepted, once jsontext has said the same.
func agree(t *testing.T, data []byte) bool {
	var tree Tree
	defer tree.Release()
	got, err := tree.Parse(data)
	if err != nil && strings.Contains(err.Error(), "more than") {
		return false
	}
	if value := jsontext.Value(data); (err == nil) != (value.IsValid() && value.Kind() == '{') {
		t.Fatalf("jsontext disagrees on %q: our error is %v", data, err)
	}
	if err != nil {
		return false
	}
	if want := reference(jsontext.NewDecoder(bytes.NewReader(data))); !same(got, &want) {
		t.Fatalf("%q is read as\n%+v, not\n%+v", data, *got, want)
	}
	return true
}

func seeds() []string {
	var wide strings.Builder
	for i := range 40 {
		fmt.Fprintf(&wide, `"%d":0,`, i)
	}
	return []string{
		`{}`, " {\t\"a\" :\r\n[ ] , \"b\":{\"\":null,\"a\":[true,false,[{}]]} } ",
		`{"a":[0,-0,10,-1.5,2e3,2E+3,0.25e-10],"b":1}`,
		`{"a":"\"\\\/\b\f\n\r\t\u0000\u00e9\uFFFD\ud83c\uDF89 and a long run of text, é¢Ü🎉","\u0062":""}`,
		"{" + wide.String() + `"x":1}`,
	}
}

func TestTheParserAgreesWithJSONText(t *testing.T) {
	rng, accepted := rand.New(rand.NewPCG(1, 2)), 0
	const signs, tries = "{}[]:,\"\\/u0189adDeEfnt+-._ \n\x00\x1f\x7f\xa2", 4000
	for _, seed := range seeds() {
		if !agree(t, []byte(seed)) || !agree(t, []byte(seed+strings.Repeat(" ", maxShared))) {
			t.Errorf("%s is refused", seed)
		}
		for i := range seed {
			agree(t, []byte(seed[:i]))
		}
		for range tries {
			data := []byte(seed)
			for range 1 + rng.IntN(2) {
				at := rng.IntN(len(data) + 1)
				data = slices.Replace(data, at, min(at+rng.IntN(2), len(data)), []byte{signs[rng.IntN(len(signs))]}[:rng.IntN(2)]...)
			}
			if agree(t, data) {
				accepted++
			}
		}
	}
	if accepted < tries || accepted > 4*tries {
		t.Errorf("a one-sided sample: %d accepted", accepted)
	}
}

func FuzzParse(f *testing.F) {
	for _, seed := range seeds() {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) { agree(t, data) })
}
