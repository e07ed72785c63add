package tesseract

import (
	"strings"
	"unicode"
	"unicode/utf8"
)

// joinWords turns Tesseract's output into one line, so that a rule finds a phrase wherever the
// picture breaks it. Tesseract also puts spaces between the characters of Japanese and Chinese,
// which are written without any. Those are removed.
func joinWords(output string) string {
	var line strings.Builder
	var last rune
	for word := range strings.FieldsSeq(strings.ToValidUTF8(output, "")) {
		first, _ := utf8.DecodeRuneInString(word)
		continuesRun := isWrittenWithoutSpaces(last) && isWrittenWithoutSpaces(first)
		if line.Len() > 0 && !continuesRun {
			line.WriteByte(' ')
		}
		line.WriteString(word)
		last, _ = utf8.DecodeLastRuneInString(word)
	}
	return line.String()
}

func isWrittenWithoutSpaces(r rune) bool {
	const sharedMarks = "ー・、。「」『』【】！？" // Unicode puts these in no script
	return unicode.In(r, unicode.Han, unicode.Hiragana, unicode.Katakana) || strings.ContainsRune(sharedMarks, r)
}
