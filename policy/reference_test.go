package policy

import (
	"fmt"
	"strings"
	"testing"

	"fedigate/internal/match/action"
	"fedigate/internal/match/gatefacts"
	"fedigate/internal/testing/testkit"
)

// reference returns the tables of fields and actions as Markdown.
func reference() string {
	var b strings.Builder
	b.WriteString("## Fields\n\n| Field | Kind | Cost | Meaning |\n|---|---|---|---|\n")
	for _, f := range append(newFieldSet().all, classifierField(newKinds(), gatefacts.Classifier{Name: "NAME"})) {
		fmt.Fprintf(&b, "| `%s` | %s | %s | %s |\n", f.name, f.kind.name, f.cost, f.doc)
	}
	b.WriteString("\n## Actions\n\n| Action | Effect | Options besides `only` |\n|---|---|---|\n")
	for _, a := range action.Table() {
		var options []string
		for _, o := range a.Options {
			options = append(options, fmt.Sprintf("`%s`: %s", o.Name, o.Doc))
		}
		fmt.Fprintf(&b, "| `%s` | %s | %s |\n", a.Name, a.Doc, strings.Join(options, "<br>"))
	}
	return b.String()
}

func TestReferencePageIsCurrent(t *testing.T) {
	testkit.Generated(t, "docs/reference.md", "policy", reference())
}
