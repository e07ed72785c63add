package markup

import "strings"

// loosen adds a rendition with all that could be inline markup taken out, valid
// or not. That covers MFM, which Misskey also renders in text that came as HTML,
// and Lemmy's ~sub~ and ^sup^, in one pass and without their grammars.
func (t *Text) loosen(text string) {
	if !hasInlineMarkup(text) {
		return
	}
	out := make([]byte, 0, len(text))
	// brackets holds, for each open one, whether it starts an image.
	var brackets []bool
	lastParen := strings.LastIndexByte(text, ')')
	for i := 0; i < len(text); {
		rest, skip := text[i:], 1
		switch c := rest[0]; {
		case c == '*', c == '~', c == '`', c == '^':
		case c == '_' && !withinWord(text, i):
		case c == '\\' && len(rest) > 1 && strings.IndexByte("()[]", rest[1]) >= 0:
			skip = 2
		case c == '<' && tagLength(rest) > 0:
			skip = tagLength(rest)
		case c == '$' && functionLength(rest) > 0:
			skip, brackets = functionLength(rest), append(brackets, false)
		case c == '[':
			brackets = append(brackets, false)
		case (c == '!' || c == '?') && strings.HasPrefix(rest[1:], "["):
			skip, brackets = 2, append(brackets, c == '!')
		case c == ']' && len(brackets) > 0:
			if strings.HasPrefix(rest, "](") && i < lastParen {
				skip = t.destination(rest, brackets[len(brackets)-1], &out)
			}
			brackets = brackets[:len(brackets)-1]
		default:
			out = append(out, c)
		}
		i += skip
	}
	t.show(string(out))
}

// destination reads "](URL)" and returns its length. If it holds no URL it is
// no link, and stays in the text.
func (t *Text) destination(rest string, image bool, out *[]byte) int {
	inner := strings.TrimLeft(rest[2:], " <")
	head := strings.ToLower(inner[:min(len(inner), 4)])
	if head != "http" && !strings.HasPrefix(head, "/") && !strings.HasPrefix(head, "#") {
		*out = append(*out, ']')
		return 1
	}
	target := inner[:urlLength(inner)]
	if image {
		t.image(target)
	} else {
		t.link(target, false)
	}
	end := len(rest) - len(inner) + len(target)
	if strings.HasPrefix(rest[end:], ">") {
		end++
	}
	if strings.HasPrefix(rest[end:], ")") {
		end++
	}
	return end
}

func hasInlineMarkup(text string) bool {
	marks := 0
	for i := range len(text) {
		switch text[i] {
		case '*', '~', '`', '^', '\\':
			marks++
		case '_':
			if !withinWord(text, i) {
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

func withinWord(text string, i int) bool {
	return i > 0 && i+1 < len(text) && isAlphanumeric(text[i-1]) && isAlphanumeric(text[i+1])
}

func isAlphanumeric(c byte) bool { return c >= '0' && c <= '9' || c|0x20 >= 'a' && c|0x20 <= 'z' }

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
