package markup

import "strings"

// addWithoutInlineMarkup adds a rendition from which everything that could be inline markup is
// removed, valid or not. One pass, with no grammar, so covers Lemmy's ~sub~ and ^sup^, and MFM.
// Misskey renders MFM even in text that came as HTML.
func (t *Text) addWithoutInlineMarkup(text string) {
	if hasInlineMarkup(text) {
		t.addStripped(text, isMFMTarget)
	}
}

// isMFMTarget reports whether Misskey makes a link of [label](target). If it does not, it shows the
// target as text.
func isMFMTarget(target string) bool {
	return (strings.HasPrefix(target, "https://") || strings.HasPrefix(target, "http://")) &&
		!strings.Contains(target, "*") && !strings.Contains(target, "$[")
}

// addStripped adds text without its inline markup, and adds the links and images in that markup.
// isTarget says which link targets are valid.
func (t *Text) addStripped(text string, isTarget func(string) bool) {
	out := make([]byte, 0, len(text))
	// brackets has an entry for each open bracket, which is true if the bracket starts an image.
	var brackets []bool
	// No target starts before scanned, so that no text is searched twice.
	scanned := 0
	for i := 0; i < len(text); {
		rest, skip := text[i:], 1
		c := rest[0]
		switch {
		case c == '*', c == '~', c == '`', c == '^': // markup is skipped, here and in the cases below
		case c == '_' && !isWithinWord(text, i):
		case c == '\\' && len(rest) > 1 && strings.IndexByte("()[]", rest[1]) >= 0:
			skip = 2
		case c == '<' && tagLength(rest) > 0:
			skip = tagLength(rest)
		case c == '$' && functionLength(rest) > 0:
			skip = functionLength(rest)
			brackets = append(brackets, false)
		case c == '[':
			brackets = append(brackets, false)
		case (c == '!' || c == '?') && strings.HasPrefix(rest[1:], "["):
			skip = 2
			brackets = append(brackets, c == '!')
		case c == ']' && len(brackets) > 0:
			if i >= scanned && strings.HasPrefix(rest, "](") {
				target, length, closed := destination(rest)
				scanned = i + length
				if closed && isTarget(target) {
					t.addTarget(target, brackets[len(brackets)-1])
					skip = length
				}
			}
			brackets = brackets[:len(brackets)-1]
		default:
			out = append(out, c)
		}
		i += skip
	}
	t.addRendition(string(out))
}

// destination reads the "](URL)" that s starts with.
func destination(s string) (target string, length int, closed bool) {
	rest := strings.TrimLeft(s[2:], " <")
	target = rest[:urlLength(rest)]
	rest, closed = strings.CutPrefix(strings.TrimLeft(rest[len(target):], " >"), ")")
	return target, len(s) - len(rest), closed
}

func (t *Text) addTarget(url string, image bool) {
	if image {
		t.addImage(url)
	} else {
		t.addLink(url, false)
	}
}

var mayBeMarkup = [256]bool{'*': true, '~': true, '`': true, '^': true, '\\': true, '_': true, '$': true, '<': true, ']': true}

// hasInlineMarkup reports whether text has a link, or at least two bytes of markup. One sign alone
// marks nothing.
func hasInlineMarkup(text string) bool {
	marks := 0
	for i := range len(text) {
		if !mayBeMarkup[text[i]] {
			continue
		}
		switch text[i] {
		case '*', '~', '`', '^', '\\':
			marks++
		case '_':
			if !isWithinWord(text, i) {
				marks++
			}
		case '$':
			marks += functionLength(text[i:])
		case '<':
			marks += tagLength(text[i:])
		case ']':
			if strings.HasPrefix(text[i:], "](") {
				return true
			}
		}
		if marks >= 2 {
			return true
		}
	}
	return false
}

func isWithinWord(text string, i int) bool {
	return i > 0 && i+1 < len(text) && isAlphanumeric(text[i-1]) && isAlphanumeric(text[i+1])
}

func isAlphanumeric(c byte) bool {
	return (c >= '0' && c <= '9') || (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z')
}

// tagLength returns the length of the MFM tag that s starts with, or 0.
func tagLength(s string) int {
	name := strings.TrimPrefix(s[1:], "/")
	for _, tag := range [...]string{"small>", "plain>", "center>", "b>", "i>", "s>"} {
		if strings.HasPrefix(name, tag) {
			return len(s) - len(name) + len(tag)
		}
	}
	return 0
}

// functionLength returns the length of the "$[name.arguments " that s starts with, or 0.
func functionLength(s string) int {
	if !strings.HasPrefix(s, "$[") {
		return 0
	}
	for i := 2; i < len(s); i++ {
		if s[i] == ' ' && i > 2 {
			return i + 1
		}
		if !isAlphanumeric(s[i]) && strings.IndexByte("_.,=-", s[i]) < 0 {
			break
		}
	}
	return 0
}
