package live

import (
	"encoding/json"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"testing"

	"fedigate/internal/base/clip"
)

// idSegment matches the parts of a path that are ids: those with a digit, except the API's version.
var idSegment = regexp.MustCompile(`^([0-9].*|[^v].*[0-9].*)$`)

// secretMember matches the members of an answer that may hold a secret.
var secretMember = regexp.MustCompile(`(?i)jwt|token|secret|private_?key|password`)

// routeOf returns a request's method and path, with ":id" in place of each id.
func routeOf(e *exchange) string {
	segments := strings.Split(e.path(), "/")
	for i, segment := range segments {
		if idSegment.MatchString(segment) {
			segments[i] = ":id"
		}
	}
	return e.Method + " " + strings.Join(segments, "/")
}

// answerCode returns the server's own word for an error, or "" if it has none, or only a sentence.
func answerCode(body []byte) string {
	var flat struct{ Error string }
	var nested struct{ Error struct{ Code string } }
	if json.Unmarshal(body, &flat) == nil && !strings.Contains(flat.Error, " ") {
		return flat.Error
	}
	_ = json.Unmarshal(body, &nested) // the code stays empty for any other form
	return nested.Error.Code
}

// shape is the set of a JSON value's members with their types, such as ".posts[].id number".
// A null says only that the member exists.
type shape map[string]bool

// add adds the members of a decoded JSON value, and reports whether any of them is new.
func (s shape) add(path string, value any) bool {
	before := len(s)
	switch value := value.(type) {
	case map[string]any:
		s[path+" object"] = true
		for name, member := range value {
			s.add(path+"."+name, member)
		}
	case []any:
		s[path+" array"] = true
		for _, element := range value {
			s.add(path+"[]", element)
		}
	case string:
		s[path+" string"] = true
	case float64:
		s[path+" number"] = true
	case bool:
		s[path+" boolean"] = true
	default:
		s[path+" null"] = true
	}
	return len(s) > before
}

// contradicts reports whether a real server's answers rule out a member: either the member came
// with another type, or its parent object came and never had it.
func (s shape) contradicts(member string) bool {
	path, kind, _ := strings.Cut(member, " ")
	if s[member] || kind == "null" {
		return false
	}
	for _, other := range []string{"object", "array", "string", "number", "boolean"} {
		if s[path+" "+other] {
			return true
		}
	}
	dot := strings.LastIndex(path, ".")
	return dot >= 0 && !strings.HasSuffix(path, "[]") && !s[path+" null"] && s[path[:dot]+" object"]
}

// outcome is one kind of answer on one route.
type outcome struct {
	route  string
	status int
	code   string
}

func (o outcome) String() string {
	return strings.TrimSpace(fmt.Sprint(o.route, " ", o.status, " ", o.code))
}

// shapes holds the shape of all answers, for each outcome.
type shapes map[outcome]shape

func shapesOf(answers []recordedAnswer) shapes {
	all := shapes{}
	for _, answer := range answers {
		all.add(answer)
	}
	return all
}

// add reports whether an answer shows anything new.
func (all shapes) add(answer recordedAnswer) bool {
	key := outcome{route: answer.Route, status: answer.Status}
	if answer.Status/100 != 2 {
		key.code = answerCode(answer.Body)
	}
	if all[key] == nil {
		all[key] = shape{}
	}
	var value any
	_ = json.Unmarshal(answer.Body, &value) // no body counts as null
	return all[key].add("", value)
}

// shortened returns a JSON body without secrets, with long texts cut, and with only those elements
// of each list that show something new. It returns any other body as a JSON string.
func shortened(body []byte) json.RawMessage {
	if len(body) == 0 {
		return nil
	}
	var value any
	if json.Unmarshal(body, &value) != nil {
		value = string(body)
	}
	short, _ := json.Marshal(shorten("", value)) // what was decoded can be encoded
	return short
}

func shorten(name string, value any) any {
	switch value := value.(type) {
	case map[string]any:
		for name, member := range value {
			value[name] = shorten(name, member)
		}
	case []any:
		seen, kept := shape{}, []any{}
		for _, element := range value {
			if seen.add("", element) {
				kept = append(kept, shorten(name, element))
			}
		}
		return kept
	case string:
		if secretMember.MatchString(name) {
			return "secret"
		}
		return clip.Start(value, 120)
	}
	return value
}

func TestARealAnswerContradictsOnlyWhatItRulesOut(t *testing.T) {
	const recorded = `{"post": {"id": 1, "url": null, "tags": []}, "author": null}`
	tests := map[string][]string{
		`{"post": {"id": 2}}`:                             nil,
		`{"post": {"url": "x", "tags": [{"name": "a"}]}}`: nil,
		`{"author": {"name": "ann"}, "next": null}`:       nil,
		`{"post": {"id": "2"}}`:                           {".post.id string"},
		`{"post": {"bio": "x"}}`:                          {".post.bio string"},
		`[]`:                                              {" array"},
	}
	shapeOf := func(body string) shape {
		return shapesOf([]recordedAnswer{{Status: 200, Body: json.RawMessage(body)}})[outcome{status: 200}]
	}
	for body, want := range tests {
		members := slices.Sorted(maps.Keys(shapeOf(body)))
		got := slices.DeleteFunc(members, func(m string) bool { return !shapeOf(recorded).contradicts(m) })
		if !slices.Equal(got, want) {
			t.Errorf("%s: got %q, want %q", body, got, want)
		}
	}
}

func TestARecordedAnswerIsShortAndHoldsNoSecret(t *testing.T) {
	got := shortened([]byte(`{"jwt": "abc", "posts": [{"id": 1}, {"id": 2}, {"id": 3, "url": "x"}]}`))
	if want := `{"jwt":"secret","posts":[{"id":1},{"id":3,"url":"x"}]}`; string(got) != want {
		t.Errorf("got %s, want %s", got, want)
	}
}
