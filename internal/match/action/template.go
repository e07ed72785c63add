package action

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"fedigate/internal/base/suggest"
	"fedigate/internal/base/tomldoc"
)

var placeholder = regexp.MustCompile(`\{\{? *(\w+) *\}?\}`)

// Values fills the placeholders of a template.
type Values struct {
	Rule, Decision          string
	Item, Author, Host      string
	Strikes, ExpiredStrikes int
	// Handle is the author's name@host, or empty if that is not confirmed.
	Handle string
}

func (v Values) byName() map[string]string {
	return map[string]string{
		"rule": v.Rule, "decision": v.Decision, "item": escapeURL(v.Item), "author": escapeURL(v.Author), "host": v.Host,
		"handle": v.escapedHandle(), "strikes": strconv.Itoa(v.Strikes), "expired_strikes": strconv.Itoa(v.ExpiredStrikes),
	}
}

// escapedHandle returns the handle without a leading "@", so that it mentions nobody.
// If there is no handle, it returns the author's URL.
func (v Values) escapedHandle() string {
	name, host, ok := strings.Cut(v.Handle, "@")
	if !ok {
		return escapeURL(v.Author)
	}
	return escapeURL(name) + "@" + host
}

// escapeURL escapes a sender's URL, so that in a message it can neither mention
// anyone nor open any markup.
func escapeURL(url string) string {
	var b strings.Builder
	for _, c := range []byte(url) {
		isAlphanumeric := c >= 'a' && c <= 'z' || c >= 'A' && c <= 'Z' || c >= '0' && c <= '9'
		if isAlphanumeric || strings.IndexByte(":/.-_?=%", c) >= 0 {
			b.WriteByte(c)
		} else {
			fmt.Fprintf(&b, "%%%02X", c)
		}
	}
	return b.String()
}

// ReadTemplate reads a text in which "{rule}" and the like stand for Values.
func ReadTemplate(n *tomldoc.Node) string {
	known := slices.Sorted(maps.Keys(Values{}.byName()))
	text := n.Text()
	for _, m := range placeholder.FindAllStringSubmatch(text, -1) {
		if !slices.Contains(known, m[1]) {
			n.Errorf("unknown placeholder %s%s", m[0], suggest.Hint(m[1], known))
		}
	}
	return text
}

// Expand fills a template. Braces around any other word stay as they are.
func (v Values) Expand(template string) string {
	values := v.byName()
	return placeholder.ReplaceAllStringFunc(template, func(m string) string {
		if value, ok := values[strings.Trim(m, "{} ")]; ok {
			return value
		}
		return m
	})
}
