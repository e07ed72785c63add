package importer

import (
	"fmt"
	"slices"
	"strings"
)

// heading groups notes by what the reader has to do about them.
type heading string

const (
	headingNeedsSetup heading = "Off until you add something:"
	headingSkipped    heading = "Not carried over:"
	headingDiffers    heading = "Carried over, with a difference:"
)

type note struct {
	heading      heading
	source, text string
}

// Skip notes that something is not imported, and why. The source names it in the old tool's words.
// Notes with the same text are listed as one. Neither the source nor the text may hold a secret.
func (f *File) Skip(source, format string, args ...any) {
	f.notes = append(f.notes, note{headingSkipped, source, fmt.Sprintf(format, args...)})
}

// Warn notes that something is imported, but does not behave quite as it did. See Skip.
func (f *File) Warn(source, format string, args ...any) {
	f.notes = append(f.notes, note{headingDiffers, source, fmt.Sprintf(format, args...)})
}

// needsSetup notes that something is imported, but disabled until the user adds what it needs.
func (f *File) needsSetup(source, text string) {
	f.notes = append(f.notes, note{headingNeedsSetup, source, text})
}

// AddParagraph adds a paragraph to the notes, such as a preview. Each item gets its own line.
func (f *File) AddParagraph(title string, items ...string) {
	f.extraParagraphs = append(f.extraParagraphs, paragraph(title, items))
}

func paragraph(title string, items []string) string {
	var b strings.Builder
	b.WriteString(wrap(title, "", ""))
	for _, item := range items {
		b.WriteString(wrap(item, "- ", "  "))
	}
	return b.String()
}

// paragraphs returns all notes as text, grouped by heading.
func (f *File) paragraphs() []string {
	all := slices.Clone(f.extraParagraphs)
	for _, h := range []heading{headingSkipped, headingDiffers, headingNeedsSetup} {
		var texts []string
		sources, seen := map[string][]string{}, map[note]bool{}
		for _, n := range f.notes {
			if n.heading != h || seen[n] {
				continue
			}
			if sources[n.text] == nil {
				texts = append(texts, n.text)
			}
			sources[n.text] = append(sources[n.text], n.source)
			seen[n] = true
		}
		for i, text := range texts {
			texts[i] = strings.Join(sources[text], "; ") + ": " + text
		}
		if len(texts) > 0 {
			all = append(all, paragraph(string(h), texts))
		}
	}
	return all
}
