package tomldoc

import (
	"bytes"
	"regexp"
	"strconv"
	"strings"

	"github.com/pelletier/go-toml/v2"
)

// Quote writes a string as TOML, in single quotes if it can, where a backslash needs no escape.
func Quote(s string) string {
	if !strings.Contains(s, "'") && strconv.CanBackquote(strings.ReplaceAll(s, "`", "")) {
		return "'" + s + "'"
	}
	return strconv.Quote(s)
}

// Rewritten returns the line of the string n, with replacement in place of that string. It returns
// only the replacement if the line is long, has the string twice, or does not hold all of it.
func (n *Node) Rewritten(replacement string) string {
	const maxLineLen = 200
	before, after, ok := bytes.Cut(n.line, n.quoted)
	if !ok || len(before)+len(after) > maxLineLen || bytes.Contains(after, n.quoted) {
		return replacement
	}
	return strings.TrimSpace(string(before) + replacement + string(after))
}

// repairHint returns a clause that says how to make a line valid TOML, or "". It shows the
// corrected line only where that cannot hold a secret.
func repairHint(line string) string {
	assignment := regexp.MustCompile(`^\s*([\w.-]+)\s*(==|=|:|[<>!]=?)\s*(.*?)\s*(?:\s#.*)?$`)
	m := assignment.FindStringSubmatch(strings.TrimSpace(line))
	if m == nil || m[3] == "" {
		return ""
	}
	key, sign, value := m[1], m[2], m[3]
	if strings.ContainsAny(sign, "<>!") {
		value = sign + " " + strings.Trim(value, `"'`)
	}
	advice, repaired := repairValue(value)
	if sign != "=" {
		advice = `write "=" after the key`
	} else if repaired == value {
		return ""
	}
	if !isValue(repaired) {
		return ""
	}
	if !mayShow(key, repaired) {
		return "; " + advice
	}
	return "; " + advice + ": " + key + " = " + repaired
}

// mayShow reports whether a corrected line is sure to hold no secret: its key belongs to
// a rule or a test, or its value is a flag, a small number or a duration.
func mayShow(key, value string) bool {
	secretKey := regexp.MustCompile(`token|pass|secret|key`)
	ruleKey := regexp.MustCompile(`^(?:when|unless|then|on|name|reason|mode|next|expect|text)(?:\.|$)`)
	simpleValue := regexp.MustCompile(`^(?:true|false|"[<>=! ]*(?:\d{1,4} ?[a-z%]{0,7} ?-? ?){1,2}")$`)
	return !secretKey.MatchString(key) && (ruleKey.MatchString(key) || simpleValue.MatchString(value))
}

// isValue reports whether text is a valid TOML value.
func isValue(text string) bool { return toml.Unmarshal([]byte("a = "+text), &map[string]any{}) == nil }

// repairValue returns value as it was probably meant, and advice on how to fix it.
func repairValue(value string) (advice, repaired string) {
	const needsQuotes = "put the value in quotes"
	if isValue(value) {
		return "", value
	}
	switch strings.ToLower(value) {
	case "true", "yes", "on":
		return "a flag is true or false", "true"
	case "false", "no", "off":
		return "a flag is true or false", "false"
	}
	if strings.HasPrefix(value, "[") || strings.HasPrefix(value, "{") {
		// A quoted string is matched whole, so that nothing inside it is changed.
		item := regexp.MustCompile(`"(?:[^"\\]|\\.)*"|'[^']*'|[\w.-]+\s*=\s*|[^\s,\[\]{}"'][^,\[\]{}"']*`)
		return needsQuotes, item.ReplaceAllStringFunc(value, func(s string) string {
			bare := strings.TrimSpace(s)
			if strings.HasSuffix(bare, "=") || isValue(bare) {
				return s
			}
			return strings.Replace(s, bare, quoteBare(bare), 1)
		})
	}
	if len(value) > 2 && value[0] == '\'' && value[len(value)-1] == '\'' && !strings.Contains(value, ",") {
		return "a text with an apostrophe needs double quotes", strconv.Quote(value[1 : len(value)-1])
	}
	if value[0] != '"' && value[0] != '\'' {
		return needsQuotes, quoteBare(value)
	}
	return "put several values in square brackets", "[" + value + "]"
}

func quoteBare(s string) string {
	if strings.ContainsAny(s, `\"`) {
		return Quote(s)
	}
	return `"` + s + `"`
}
