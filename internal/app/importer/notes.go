package importer

import (
	"fmt"
	"slices"
	"strings"
)

// heading sorts notes by what the reader has to do about them.
type heading string

const (
	waiting heading = "Off until you add something:"
	skipped heading = "Not carried over:"
	differs heading = "Carried over, with a difference:"
)

type note struct {
	heading      heading
	source, text string
}

// Skip notes what is not carried over, and why. Source names it in the old tool's words.
// Notes with the same text are listed as one. Neither may hold a secret.
func (f *File) Skip(source, format string, args ...any) {
	f.notes = append(f.notes, note{skipped, source, fmt.Sprintf(format, args...)})
}

// Warn is like Skip, for what is carried over but does not act quite the same.
func (f *File) Warn(source, format string, args ...any) {
	f.notes = append(f.notes, note{differs, source, fmt.Sprintf(format, args...)})
}

// Tell adds a paragraph of its own, such as a preview, with an item a line.
func (f *File) Tell(title string, items ...string) {
	f.told = append(f.told, paragraph(title, items))
}

func paragraph(title string, items []string) string {
	var b strings.Builder
	b.WriteString(wrap(title, "", ""))
	for _, item := range items {
		b.WriteString(wrap(item, "- ", "  "))
	}
	return b.String()
}

// paragraphs returns all that the user is told.
func (f *File) paragraphs() []string {
	all := slices.Clone(f.told)
	for _, h := range []heading{skipped, differs, waiting} {
		var texts []string
		sources, seen := map[string][]string{}, map[note]bool{}
		for _, n := range f.notes {
			if n.heading != h || seen[n] {
				continue
			}
			if sources[n.text] == nil {
				texts = append(texts, n.text)
			}
			sources[n.text], seen[n] = append(sources[n.text], n.source), true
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
