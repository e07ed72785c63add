package match

import (
	"regexp"
	"slices"
	"strings"
	"sync"
)

// Correction is what a valid pattern was probably meant to be.
type Correction struct {
	// Why has one clause for each mistake.
	Why []string
	// Meant is the corrected pattern. A word may have been meant as several.
	Meant []string
	// IsRegex is set if a word was meant as a regex.
	IsRegex bool
}

// mistake is one common error in a pattern. fix corrects it, and returns any other pattern unchanged.
// A pattern that may well be deliberate is left alone, since nobody can turn a warning off.
type mistake struct {
	why string
	fix func(expr string) string
}

// CorrectRegex reports whether a valid regex does not say what its author meant.
// With inURLs, slashes around it are read as part of a path.
func CorrectRegex(expr string, inURLs bool) (Correction, bool) {
	const maxLen = 2000 // nobody types more
	if len(expr) > maxLen || strings.Contains(expr, "(?x") || strings.Contains(expr, `\Q`) {
		return Correction{}, false
	}
	var c Correction
	for _, m := range regexMistakes() {
		fixed := m.fix(expr)
		if fixed == expr || inURLs && m.why == whyBareSlashes {
			continue
		}
		if _, err := Regex(fixed); err == nil {
			c.Why = append(c.Why, m.why)
			expr = fixed
		}
	}
	c.Meant = []string{expr}
	return c, len(c.Why) > 0
}

// replace returns a fix that rewrites each match of a regex.
func replace(find, with string) func(string) string {
	re := regexp.MustCompile(find)
	return func(expr string) string { return re.ReplaceAllString(expr, with) }
}

// ifPlain limits a fix to patterns with none of the given characters, which were not meant as regexes.
func ifPlain(signs string, fix func(string) string) func(string) string {
	return func(expr string) string {
		if strings.ContainsAny(expr, signs) {
			return expr
		}
		return fix(expr)
	}
}

// ifMatches limits a fix to patterns of one shape.
func ifMatches(shape string, fix func(string) string) func(string) string {
	re := regexp.MustCompile(shape)
	return func(expr string) string {
		if !re.MatchString(expr) {
			return expr
		}
		return fix(expr)
	}
}

const whyBareSlashes = "the slashes around a pattern are searched for as text"

const whyTypography = "a no-break space or a curly apostrophe finds only itself, while the plain one finds both"

// plainTypography undoes what a word processor or a phone does to typed text.
var plainTypography = sync.OnceValue(func() func(string) string {
	space, apostrophe := replace(`([\pL\d])\x{A0}([\pL\d$\\])`, "$1 $2"), replace(`(\pL)’(\pL)`, "$1'$2")
	return func(expr string) string { return apostrophe(space(expr)) }
})

// regexMistakes lists the mistakes in the order in which they are fixed: quoting first, then single characters.
var regexMistakes = sync.OnceValue(func() []mistake {
	const signs = `\()[]{}|^$+?`
	return []mistake{
		{`in double quotes, \b is a backspace`, strings.NewReplacer("\b", `\b`).Replace},
		{`a doubled backslash finds a backslash; in single quotes, one is enough`, halveBackslashes()},
		{"the delimiters and flags are searched for as text, and case is ignored anyway", stripDelimiters()},
		{whyBareSlashes, replace(`^/((?:[^/\\]|\\.){3,})/$`, "$1")},
		{whyTypography, plainTypography()},
		{"a line break in a pattern must be in the text too", ifMatches(`\S\r?\n$`, joinLines)},
		{`? makes the character before it optional, so this does not find the URL`, ifMatches(`[./][\w/-]*\?[\w%.-]+=`, escapeURL())},
		{`$ is the end of the text, and ^ its start`, escapeAnchors},
		{`+ repeats the character before it`, ifPlain(`[{`, escapePlus())},
		{`[ ] finds any one of the characters in it`, escapeBrackets()},
		{`( ) only groups, and does not find brackets`, escapeParentheses()},
		{`* repeats the character before it; .* is "anything"`, ifPlain(signs, expandStars())},
		{`* repeats the character before it`, ifPlain(signs, replace(`^(\pL)\*(\pL+)$`, `$1\*$2`))},
		{`% is no wildcard, and a pattern is found anywhere in the text`, replace(`^%([\pL][\pL\d .]{2,})%$`, "$1")},
		{"the spaces around | must be in the text too", ifMatches(`^\S.*\S$`, replace(`([\pL\d]) \| ([\pL\d])`, "$1|$2"))},
		{`alternatives are divided by |`, splitAlternatives},
		{"a count with a space in it, or without its first number, is searched for as text", repairCounts()},
		{"a named class needs two pairs of brackets", doubleClassBrackets()},
	}
})

// halveBackslashes finds a pattern that was copied from JSON or a program: every backslash is
// doubled, and one of them stands where an escape would.
func halveBackslashes() func(string) string {
	escape := regexp.MustCompile(`\\\\(?:[.?(\[/]|[$+]\d|[bdswDSW](?:$|[^\pL])|p\{)|^(?:\(\?i\))?\\\\b`)
	return func(expr string) string {
		if strings.Contains(strings.ReplaceAll(expr, `\\`, ""), `\`) || !escape.MatchString(expr) {
			return expr
		}
		if slices.Contains(lex(expr), token{`\\`, true}) && !slices.Contains(lex(expr), token{`\\`, false}) {
			return expr // as in [\\/]
		}
		return strings.ReplaceAll(expr, `\\`, `\`)
	}
}

// stripDelimiters removes the delimiters and flags that JavaScript and PHP put around a regex.
func stripDelimiters() func(string) string {
	const flags = `(g?i[msu]?|gi[ms]u|igm?|gmi?|gu?|[msu]i?)`
	re := regexp.MustCompile(`^(?:/((?:[^/\\]|\\.){2,})/|#([^#]{2,})#|~([^~]{2,})~)` + flags + `$`)
	return func(expr string) string {
		m := re.FindStringSubmatch(expr)
		if m == nil {
			return expr
		}
		expr = m[1] + m[2] + m[3]
		for _, flag := range []string{"s", "m"} {
			if strings.Contains(m[4], flag) {
				expr = "(?" + flag + ")" + expr
			}
		}
		return expr
	}
}

func joinLines(expr string) string {
	var lines []string
	for line := range strings.Lines(expr) {
		line = strings.TrimSpace(line)
		if line != "" {
			lines = append(lines, strings.TrimSuffix(strings.TrimPrefix(line, "|"), "|"))
		}
	}
	return strings.Join(lines, "|")
}

func escapeURL() func(string) string {
	query := replace(`([\w/-])\?([\w%.-]+=)`, `$1\?$2`)
	return func(expr string) string {
		if strings.ContainsAny(expr, `\()[]{}|^$*`) || strings.Count(expr, "?") > 1 {
			return query(expr)
		}
		return regexp.QuoteMeta(strings.ReplaceAll(expr, "&amp;", "&"))
	}
}

func (t token) isAlphanumeric() bool {
	return t.is("0123456789") || len(t.text) == 1 && isSmallLetter(t.text[0]|0x20)
}

// escapeAnchors finds a $ with text after it, and a ^ with text before it. Neither can match.
func escapeAnchors(expr string) string {
	src := lex(expr)
	var out strings.Builder
	escaped := false
	for i, t := range src {
		next, optional := src.at(i+1), src.at(i+2).is("*?")
		switch {
		case t.inClass:
			escaped = false
		case t.is("$"):
			digits := next.text == `\d` || next.text == "[" && src.at(i+2).is("0123456789")
			inRunOfDollars := next.is("$") || escaped && src[i-1].is("$")
			textFollows := (next.isAlphanumeric() || next.is(" ")) && !optional
			escaped = digits || inRunOfDollars || textFollows
		default:
			escaped = t.is("^") && i > 0 && (src[i-1].isAlphanumeric() || src[i-1].is("_ "))
		}
		if escaped {
			out.WriteByte('\\')
		}
		out.WriteString(t.text)
	}
	return out.String()
}

// escapePlus finds the + of a phone number, of "18+", and of an e-mail address with a tag.
func escapePlus() func(string) string {
	phone := replace(`((?:[^\\] |:|tel|\.me/))\+(\d)`, `$1\+$2`)
	age := replace(`((?:^|[ |(])(?:18|21))\+($|[ |)])`, `$1\+$2`)
	address := replace(`^([\w.]*\w)\+(\w+@)`, `$1\+$2`)
	return func(expr string) string { return address(age(phone(expr))) }
}

// escapeBrackets finds a word in square brackets, and alternatives in them.
func escapeBrackets() func(string) string {
	word := regexp.MustCompile(`(?:^| )\[([A-Za-z ]{3,}|[A-Z]{2})\](?:$|[ :])`)
	alternatives := replace(`(^|[^\\])\[(\pL{3,}(?:\|\pL{3,})+)\]`, "$1($2)")
	return func(expr string) string {
		for _, m := range word.FindAllStringSubmatch(expr, -1) {
			// Vowels alone, consonants alone, or letters in their order are a real class.
			letters := strings.ToLower(m[1])
			hasVowel := strings.ContainsAny(letters, "aeiou")
			hasConsonant := strings.Trim(letters, "aeiouy ") != ""
			isSorted := len(letters) > 2 && slices.IsSorted([]byte(letters))
			if hasVowel && hasConsonant && !isSorted {
				expr = strings.ReplaceAll(expr, "["+m[1]+"]", `\[`+m[1]+`\]`)
			}
		}
		return alternatives(expr)
	}
}

// escapeParentheses finds a remark or an area code in a pattern that is otherwise plain text.
func escapeParentheses() func(string) string {
	const text = `(?:[\pL\d ,:!'-]|\\[+$])*`
	return ifMatches(`\) | \(`, replace(`^(`+text+` |)\(([\pL\d ]+)\)( `+text+`|)$`, `$1\($2\)$3`))
}

// expandStars finds the * of a shell: between two words, or beside the dot or the @ of a name.
func expandStars() func(string) string {
	between := regexp.MustCompile(`\pL{3} ?\* ?\pL{3}|[\pL\d/@-]\*[.@]\pL`)
	return func(expr string) string {
		if !between.MatchString(expr) || strings.Contains(expr, ".*") || strings.Contains(expr, "oo*") {
			return expr
		}
		return strings.NewReplacer(".", `\.`, " * ", ".*", "*", ".*").Replace(expr)
	}
}

var wordSeries = sync.OnceValue(func() *regexp.Regexp {
	return regexp.MustCompile(`^[\pL\d]+(?:(?:[,;] ?[\pL][\pL\d]+){2,}|(?: OR [\pL\d]+)+)$`)
})

// splitWordSeries returns the words of "a, b, c" or "a OR b", or nil.
func splitWordSeries(s string) []string {
	if !wordSeries().MatchString(s) {
		return nil
	}
	words := strings.Fields(strings.NewReplacer(" OR ", " ", ",", " ", ";", " ").Replace(s))
	if strings.EqualFold(words[0], words[1]) { // "no, no, no"
		return nil
	}
	return words
}

func splitAlternatives(expr string) string {
	if words := splitWordSeries(expr); words != nil {
		return strings.Join(words, "|")
	}
	return expr
}

func repairCounts() func(string) string {
	spaced, open := replace(`([^\\])\{(\d+), (\d*)\}`, "$1{$2,$3}"), replace(`([^\\])\{,(\d+)\}`, "$1{0,$2}")
	return func(expr string) string { return open(spaced(expr)) }
}

func doubleClassBrackets() func(string) string {
	return ifMatches(`^[^\[]*\[:`, replace(`(^|[^\\\[])(\[:(?:alpha|alnum|digit|space|upper|lower|punct|word):\])`, "$1[$2]"))
}

var regexInWord = sync.OnceValue(func() *regexp.Regexp {
	return regexp.MustCompile(`\\[bdsw.]|\.[*+]|^\^\pL|\pL\|\pL|\(\?|\pL\[[\w@$!]+\]|^/.+/i$`)
})

var starredWord = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`^(\*?)(\pL[\pL\d ]{3,})(\*?)$`) })

// CorrectWord reports whether an entry of a word list was meant as a pattern, or as several words.
func CorrectWord(word string) (Correction, bool) {
	const asWritten = "words are searched for as they are written"
	if words := splitWordSeries(word); words != nil {
		return Correction{Why: []string{"this is one phrase, not several words"}, Meant: words}, true
	}
	if strings.Contains(word, "’") && plainTypography()(word) != word { // any white space matches any other
		return Correction{Why: []string{whyTypography}, Meant: []string{plainTypography()(word)}}, true
	}
	expr := strings.ReplaceAll(word, "\b", `\b`)
	inner := strings.TrimSuffix(strings.TrimPrefix(expr, `\b`), `\b`)
	if inner != expr && inner != "" && regexp.QuoteMeta(inner) == inner {
		return Correction{Why: []string{asWritten + ", and are whole already"}, Meant: []string{inner}}, true
	}
	m := starredWord().FindStringSubmatch(word)
	if m != nil && m[1]+m[3] != "" {
		edge := map[string]string{"": `\b`}
		meant := edge[m[1]] + m[2] + edge[m[3]]
		return Correction{Why: []string{asWritten + ", so * is no wildcard"}, Meant: []string{meant}, IsRegex: true}, true
	}
	if !regexInWord().MatchString(expr) {
		return Correction{}, false
	}
	if _, err := Regex(expr); err != nil {
		return Correction{}, false
	}
	if c, ok := CorrectRegex(expr, false); ok {
		expr = c.Meant[0]
	}
	return Correction{Why: []string{asWritten + ", not as patterns"}, Meant: []string{expr}, IsRegex: true}, true
}
