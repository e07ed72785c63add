package modshark

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"
	"unicode/utf16"

	"fedigate/internal/app/importer"
	"fedigate/internal/match"
	"fedigate/policy"
)

// patterns returns the regexes of a setting, translated for the policy.
func (c *conversion) patterns(s section, name string) importer.Texts {
	var all []string
	for _, p := range s.texts(name) {
		all = append(all, translatePattern(p))
	}
	return c.f.ValidPatterns(s.sub(name).name, all...)
}

// translatePattern rewrites a .NET regex so that it means the same in a policy. In .NET, \d
// and \s cover all of Unicode, and a character beyond 16 bits is a pair of surrogates.
func translatePattern(pattern string) string {
	inClass, subtracts := false, false
	tokens := regexp.MustCompile(`(?s)\\u[dD][89abAB][[:xdigit:]]{2}\\u[dD][c-fC-F][[:xdigit:]]{2}|\\.|-\[|\[\^?\]?|\]`)
	translated := tokens.ReplaceAllStringFunc(pattern, func(token string) string {
		switch {
		case len(token) == len(`\uD83D\uDE00`):
			high, _ := strconv.ParseInt(token[2:6], 16, 32) // the regex has checked the digits
			low, _ := strconv.ParseInt(token[8:], 16, 32)
			return fmt.Sprintf(`\x{%X}`, utf16.DecodeRune(rune(high), rune(low)))
		case token == `\d`:
			return `\p{Nd}`
		case token == `\D`:
			return `\P{Nd}`
		case token == `\s` && inClass:
			return `\s\p{Z}`
		case token == `\s`:
			return `[\s\p{Z}]`
		case token == `\S` && !inClass:
			return `[^\s\p{Z}]`
		case token[0] != '\\': // a bracket: track classes, and .NET's subtraction, as in [a-z-[aeiou]]
			subtracts = subtracts || inClass && token == "-["
			inClass = token != "]" && (!inClass || !strings.HasSuffix(token, "]"))
		}
		return token
	})

	// A pattern with a lookahead runs on the engine that understands .NET's syntax, so an empty one is added.
	_, err := match.Regex(translated)
	if (err != nil || subtracts) && translated != "" {
		if _, err := match.Regex("(?=)" + translated); err == nil {
			return "(?=)" + translated
		}
	}
	return translated
}

// textTest tests a field as ModShark does: without folding, and never matching a missing field.
func textTest(field string, patterns importer.Texts) importer.Table {
	if len(patterns) == 0 {
		return nil
	}
	test := importer.Set(field, importer.Set("regex", patterns).Set("fold", importer.Flag(false)))
	for _, p := range patterns {
		compiled, _ := match.Regex(p) // ValidPatterns has compiled it before
		if _, found, _ := compiled.Find(match.NewText("")); found {
			return importer.All(importer.Set(field, importer.Text("(?s).")), test)
		}
	}
	return test
}

// emojiPatterns returns the patterns for emoji. ModShark's manual writes an emoji as @name@host,
// but its code and the gate write name@host, so a leading "@" is removed.
func (c *conversion) emojiPatterns(s section) importer.Texts {
	patterns, source := c.patterns(s, "EmojiPatterns"), s.name+".EmojiPatterns"
	for i, p := range patterns {
		rest, ok := strings.CutPrefix(strings.TrimPrefix(p, "^"), "@")
		isManualForm := ok && (p[0] == '^' || strings.Contains(rest, "@"))
		if isManualForm && !strings.Contains(rest, "|") {
			patterns[i] = "^" + rest
			c.f.Warn(source, "%#q became %#q: ModShark's manual writes an emoji as @name@host, "+
				"but its code and the gate write name@host", p, patterns[i])
		} else if strings.HasSuffix(p, "$") && !strings.Contains(p, "@") {
			c.f.Warn(source, "%#q also matches that name on other servers, "+
				"since the gate tries an emoji with and without its @host", p)
		}
	}
	return patterns
}

// maxYears is the age from which the end of a range is read as "no upper limit".
const maxYears = 250

// ageTests returns a test for each of a rule's AgeRanges.
func (c *conversion) ageTests(s section) (tests []importer.Table) {
	const age = `((?:\d+y)?(?:\d+m)?(?:\d+d)?)`
	form := regexp.MustCompile(`^\s*` + age + `(\s*-\s*` + age + `)?\s*$`)
	source := s.name + ".AgeRanges"
	months := strings.NewReplacer("m", "mo")
	for _, written := range s.texts("AgeRanges") {
		m := form.FindStringSubmatch(written)
		if m == nil || m[1] == "" || m[2] != "" && m[3] == "" {
			c.f.Skip(source, `%.40q is not an age such as "18y" or a range such as "4y - 17y6m"`, written)
			continue
		}
		from, to := months.Replace(m[1]), months.Replace(m[3])
		test := from + " - " + to
		years, _, hasYears := strings.Cut(to, "y")
		yearCount, yearsErr := strconv.Atoi(years)
		if to == "" {
			test = "< " + from
			c.f.Warn(source, `%q means under that age in ModShark's manual, and here; `+
				`ModShark's code flagged that age and over, which is ">= %s"`, m[1], from)
		} else if hasYears && (yearsErr != nil || yearCount >= maxYears) {
			test = ">= " + from
			c.f.Warn(source, "%.40q became %q; the manual suggests such a range, "+
				"but ModShark's code cannot count past the year 9999", written, test)
		}
		_, err := policy.Parse("", []byte("condition.age.author.age = "+strconv.Quote(test)), time.Time{})
		if err != nil {
			c.f.Skip(source, "%.40q is empty, or out of range", written)
			continue
		}
		tests = append(tests, importer.Set("author.age", importer.Text(test)))
	}
	return tests
}
