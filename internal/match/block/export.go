package block

import (
	"encoding/json"
	"fmt"
	"regexp"
	"strings"
	"time"

	"fedigate/internal/base/domain"
)

// TOML returns rules that stop what the blocks stop, for an admin to keep or to share. It
// says neither who made a block nor why. No rule can do what a Like does, so it leaves
// those out, and returns how many they were.
func TOML(blocks []*Block) (text string, leftOut int) {
	// Blocks share a rule if they need the same test, and have the same verdict and end.
	type rule struct {
		name, test, verdict string
		until               time.Time
	}
	var rules []rule
	values := map[rule][]string{}
	for _, b := range blocks {
		if b.Kind == Like {
			leftOut++
			continue
		}
		r := rule{verdict: b.Verdict(), until: b.Until.UTC().Truncate(time.Second)}
		var value string
		r.name, r.test, value = b.asTest()
		if values[r] == nil {
			rules = append(rules, r)
		}
		values[r] = append(values[r], value)
	}

	var out strings.Builder
	uses := map[string]int{}
	for _, r := range rules {
		name := "blocked-" + r.name
		uses[r.name]++
		if uses[r.name] > 1 {
			name += fmt.Sprint("-", uses[r.name])
		}
		fmt.Fprintf(&out, "[[rule]]\nname = %q\nthen = [%q]\n", name, r.verdict)
		if !r.until.IsZero() {
			fmt.Fprintf(&out, "expires = %s\n", r.until.Format(time.RFC3339))
		}
		fmt.Fprintf(&out, "when.%s = [\n", r.test)
		for _, value := range values[r] {
			fmt.Fprintf(&out, "  %s,\n", quote(value))
		}
		out.WriteString("]\n\n")
	}
	return strings.TrimSuffix(out.String(), "\n"), leftOut
}

// asTest returns how a rule says what b does: a name for the rule, the key under "when", and the value.
func (b *Block) asTest() (name, test, value string) {
	switch {
	case b.Kind == Phrase:
		return "phrases", "text.words", b.Value
	case b.IsDomain():
		return "link-domains", "link_domain", b.Value
	case b.Kind == Link:
		return "links", "link", linkRegex(b.Value)
	case b.Kind == Picture:
		return "pictures", "image.like.hash", b.Value
	case b.Kind == Server:
		return "servers", "host", b.Value
	case domain.Of(b.Value) != "" && strings.ContainsAny(b.Value, `\^$*+|()[]{}`):
		// A rule would read such a URL as a pattern.
		return "accounts", "author.id", "^" + regexp.QuoteMeta(b.Value) + "$"
	default:
		return "accounts", "author.id", b.Value
	}
}

// linkRegex matches the usual spellings of a link to one page.
func linkRegex(link string) string {
	p, _ := parsePage(link) // New has checked it
	pattern := `^https?://(www\.)?` + regexp.QuoteMeta(p.host+p.path) + `/?`
	if len(p.params) == 0 {
		return pattern + `([?#]|$)`
	}
	quoted := make([]string, len(p.params))
	for i, param := range p.params {
		quoted[i] = regexp.QuoteMeta(param)
		if param[0] != '#' {
			quoted[i] = `[?&]` + quoted[i]
		}
	}
	// The parameters may come in any order, and among others.
	one := `(([?&][^#]*)?(` + strings.Join(quoted, "|") + `))`
	return fmt.Sprintf(`%s%s{%d}([&#]|$)`, pattern, one, len(quoted))
}

// quote writes a TOML string. TOML takes every escape that package json writes.
func quote(text string) string {
	var out strings.Builder
	encoder := json.NewEncoder(&out)
	encoder.SetEscapeHTML(false)
	_ = encoder.Encode(text) // neither a string nor a Builder can fail
	return strings.ReplaceAll(strings.TrimSuffix(out.String(), "\n"), "\x7F", `\u007F`)
}
