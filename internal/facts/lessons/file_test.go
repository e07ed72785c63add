package lessons

import (
	"fmt"
	"slices"
	"strings"
	"testing"
)

const activityFile = `{
  "type": "Create", "id": "https://a.example/1", "actor": "https://a.example/users/ann",
  "object": {"type": "Note", "id": "https://a.example/2", "attributedTo": "https://a.example/users/ann", "content": "<p>one</p>"}
}`

func TestParseReadsLinesAndActivities(t *testing.T) {
	for _, tc := range []struct {
		file    string
		want    []string
		skipped int
	}{
		{activityFile, []string{"one"}, 0},
		{`{"text": "one", "type": "sms"}`, []string{"one"}, 0},
		{"{\n  \"text\": \"one\"\n}\n", []string{"one"}, 0},
		{"\n{\"text\": \"one\"}\n \n\ufeff{\"id\": 2, \"text\": \"two\"}\n{\"text\": \" @ann\"}", []string{"one", "two"}, 1},
	} {
		examples, skipped, err := Parse([]byte(tc.file))
		var got []string
		for _, e := range examples {
			got = append(got, e.Item.Text+e.Sender.Author)
		}
		if err != nil || !slices.Equal(got, tc.want) || skipped != tc.skipped {
			t.Errorf("%s: got %q, %d skipped, %v", tc.file, got, skipped, err)
		}
	}
}

func TestParseNamesTheBadLine(t *testing.T) {
	const good = `{"text": "one"}` + "\n"
	const like = `{"type": "Like", "id": "https://a.example/1", "actor": "` + ann + `", "object": "https://b.example/1"}`
	for file, want := range map[string]string{
		good + `{"text": "two"`:  "line 2 is not JSON",
		good + "\nplain words":   "line 3 is not JSON",
		good + `{"body": "two"}`: `line 2 has no "text"`,
		good + `{"text": 2}`:     `line 2 has a "text" that is not a string`,
		`[{"text": "one"}]`:      "it is a JSON array",
		good + `"two"`:           "line 2 is not a JSON object",
		"":                       "it has no line with a text",
		like:                     "it has no post",
	} {
		examples, _, err := Parse([]byte(file))
		if examples != nil || !strings.HasPrefix(fmt.Sprint(err), want) {
			t.Errorf("%s: got %d examples and %v, want %s", file, len(examples), err, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(activityFile))
	f.Add([]byte("{\"text\": \"one\"}\nnull\n"))
	f.Fuzz(func(t *testing.T, file []byte) {
		examples, _, err := Parse(file)
		if (err == nil) != (len(examples) > 0) || slices.ContainsFunc(examples, func(e Example) bool { return !hasText(e.Item) }) {
			t.Errorf("got %v and %v", examples, err)
		}
	})
}
