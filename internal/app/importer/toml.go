package importer

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// lineWidth is the column at which long lines are broken, where TOML allows it.
const lineWidth = 110

// Value is a TOML value: Text, Texts, Flag, Int, Table, Tables or Secret.
type Value interface{ inline() string }

// Text is a string, which may hold anything.
type Text string

// Texts is an array of strings.
type Texts []string

// Flag is true or false.
type Flag bool

// Int is a whole number.
type Int int

// Pair is a key and its value. The key may be dotted: "author.name".
type Pair struct {
	Key   string
	Value Value
}

// Table holds pairs in the order in which they are written.
type Table []Pair

// Tables is an array of tables, as under "any".
type Tables []Table

// Set returns a Table of one pair.
func Set(key string, v Value) Table { return Table{{key, v}} }

// Set returns a copy of t with one more pair. It leaves out a value that is nil or
// empty, such as Text("").
func (t Table) Set(key string, v Value) Table {
	if v == nil || slices.Contains([]string{`""`, "[]", "{}"}, v.inline()) {
		return t
	}
	return append(slices.Clip(t), Pair{key, v})
}

// Any returns the test that is true when one of tests is, or nil if there are none.
func Any(tests ...Table) Table {
	tests = slices.DeleteFunc(slices.Clone(tests), func(t Table) bool { return len(t) == 0 })
	if len(tests) == 1 {
		return tests[0]
	}
	return Table(nil).Set("any", Tables(tests))
}

// All returns the test that is true when all of tests are, or nil if there are none. It merges
// the tests into one table, unless two of them have the same key.
func All(tests ...Table) Table {
	tests = slices.DeleteFunc(slices.Clone(tests), func(t Table) bool { return len(t) == 0 })
	all, seen := slices.Concat(tests...), map[string]bool{}
	for _, p := range all {
		if seen[p.Key] {
			return Set("all", Tables(tests))
		}
		seen[p.Key] = true
	}
	return all
}

func (f Flag) inline() string { return strconv.FormatBool(bool(f)) }

func (n Int) inline() string { return strconv.Itoa(int(n)) }

// inline uses single quotes for a text such as a pattern, so that its backslashes need no escaping.
func (t Text) inline() string {
	s := strings.ToValidUTF8(string(t), "\ufffd")
	if strings.ContainsAny(s, `\"`) && !strings.Contains(s, "'") && !strings.ContainsFunc(s, isUnprintable) {
		return "'" + s + "'"
	}
	return `"` + escapeUnprintable(strings.NewReplacer(`\`, `\\`, `"`, `\"`, "\n", `\n`, "\t", `\t`).Replace(s)) + `"`
}

func isUnprintable(r rune) bool { return !unicode.IsPrint(r) }

// escapeUnprintable escapes the characters that a reader would not see, or that a terminal would obey.
func escapeUnprintable(s string) string {
	var b strings.Builder
	for _, r := range s {
		switch {
		case !isUnprintable(r):
			b.WriteRune(r)
		case r > 0xFFFF:
			fmt.Fprintf(&b, `\U%08X`, r)
		default:
			fmt.Fprintf(&b, `\u%04X`, r)
		}
	}
	return b.String()
}

func (t Texts) items() []Value {
	items := make([]Value, len(t))
	for i, s := range t {
		items[i] = Text(s)
	}
	return items
}

func (t Tables) items() []Value {
	items := make([]Value, len(t))
	for i, table := range t {
		items[i] = table
	}
	return items
}

func (t Texts) inline() string { return formatArray(t.items()) }

func (t Tables) inline() string { return formatArray(t.items()) }

func formatArray(items []Value) string {
	parts := make([]string, len(items))
	for i, item := range items {
		parts[i] = item.inline()
	}
	return "[" + strings.Join(parts, ", ") + "]"
}

func (t Table) inline() string { return t.formatInline(Value.inline) }

func (t Table) formatInline(value func(Value) string) string {
	if len(t) == 0 {
		return "{}"
	}
	parts := make([]string, len(t))
	for i, p := range t {
		parts[i] = formatKey(p.Key) + " = " + value(p.Value)
	}
	return "{ " + strings.Join(parts, ", ") + " }"
}

// formatValue formats a value that starts at the given column. If the value is too long, each
// item of an array gets its own line. TOML lets an inline table break only inside its arrays.
func formatValue(v Value, column int, indent string) string {
	text := v.inline()
	if column+utf8.RuneCountInString(text) <= lineWidth {
		return text
	}
	switch v := v.(type) {
	case Table:
		return v.formatInline(func(inner Value) string { return formatValue(inner, lineWidth/2, indent) })
	case interface{ items() []Value }:
		var b strings.Builder
		for _, item := range v.items() {
			b.WriteString(indent + "  " + formatValue(item, len(indent)+2, indent+"  ") + ",\n")
		}
		return "[\n" + b.String() + indent + "]"
	}
	return text
}

// lines formats each pair as one "key = value", with the equals signs aligned.
func (t Table) lines() []string {
	longest := 0
	for _, p := range t {
		longest = max(longest, len(formatKey(p.Key)))
	}
	lines := make([]string, len(t))
	for i, p := range t {
		lines[i] = fmt.Sprintf("%-*s = %s", longest, formatKey(p.Key), formatValue(p.Value, longest+3, ""))
	}
	return lines
}

// withPrefix returns t's pairs with "prefix." before each key.
func (t Table) withPrefix(prefix string) (prefixed Table) {
	for _, p := range t {
		prefixed = append(prefixed, Pair{prefix + "." + p.Key, p.Value})
	}
	return prefixed
}

// formatKey quotes each part of a dotted key that is not a bare key in TOML.
func formatKey(dotted string) string {
	const bareKeyChars = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789_-"
	parts := strings.Split(dotted, ".")
	for i, part := range parts {
		if part == "" || strings.Trim(part, bareKeyChars) != "" {
			parts[i] = Text(part).inline()
		}
	}
	return strings.Join(parts, ".")
}

// wrap breaks a text into lines. The first line starts with firstPrefix, and the others with nextPrefix.
func wrap(text, firstPrefix, nextPrefix string) string {
	var b strings.Builder
	line := firstPrefix
	for i, word := range strings.Fields(text) {
		word = escapeUnprintable(word)
		if i > 0 && utf8.RuneCountInString(line+word) >= lineWidth {
			b.WriteString(line + "\n")
			line = nextPrefix
		} else if i > 0 {
			line += " "
		}
		line += word
	}
	return b.String() + strings.TrimRight(line, " ") + "\n"
}

func formatComment(text string) string {
	var b strings.Builder
	for line := range strings.Lines(text) {
		b.WriteString(wrap(line, "# ", "# "))
	}
	return b.String()
}

func commentOut(toml string) string { return "# " + strings.ReplaceAll(toml, "\n", "\n# ") }
