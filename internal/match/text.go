package match

import (
	"strings"
	"sync"
	"unicode"
	"unicode/utf8"

	"fedigate/internal/match/fold"
)

// Text is a string made ready for any number of patterns. It is safe for
// concurrent use.
type Text struct {
	written view
	folded  []*view // only those that differ
}

// view is one form of a Text: as written, or folded in one way.
type view struct {
	s        string
	ascii    bool
	foldView fold.View // of a folded view

	lowerOnce, wordsOnce sync.Once
	lower, words         string
}

// NewText folds s. ASCII is neither copied nor folded.
func NewText(s string) *Text { return new(Text).init(s) }

// NewTexts is NewText for each of several.
func NewTexts(all []string) []*Text {
	texts, storage := make([]*Text, len(all)), make([]Text, len(all))
	for i, s := range all {
		texts[i] = storage[i].init(s)
	}
	return texts
}

func (t *Text) init(s string) *Text {
	t.written.s, t.written.ascii = s, fold.IsASCII(s)
	if t.written.ascii {
		return t
	}
	accented, bare := fold.Views(s)
	if accented != s {
		t.folded = append(t.folded, &view{s: accented, ascii: fold.IsASCII(accented), foldView: fold.Accented})
	}
	if bare != s && bare != accented {
		t.folded = append(t.folded, &view{s: bare, ascii: fold.IsASCII(bare), foldView: fold.Bare})
	}
	return t
}

// Unfolded returns t without its folded forms.
func (t *Text) Unfolded() *Text {
	if len(t.folded) == 0 {
		return t
	}
	return &Text{written: view{s: t.written.s}}
}

// String returns the text as written.
func (t *Text) String() string { return t.written.s }

// views yields the text as written, then its folded forms.
func (t *Text) views(yield func(*view) bool) {
	if !yield(&t.written) {
		return
	}
	for _, v := range t.folded {
		if !yield(v) {
			return
		}
	}
}

// match describes a match on bytes start to end of a view.
func (t *Text) match(v *view, start, end int, pattern string) Match {
	if v == &t.written {
		return Match{Start: start, End: end, Pattern: pattern}
	}
	start, end = fold.Span(t.written.s, v.foldView, start, end)
	return Match{Start: start, End: end, Folded: true, Pattern: pattern}
}

// caseless returns the view in the form in which required literals are kept.
func (v *view) caseless() string {
	v.lowerOnce.Do(func() { v.lower = strings.Map(caseless, v.s) })
	return v.lower
}

// scannable is like caseless, but leaves ASCII to the automaton, which ignores its case.
func (v *view) scannable() string {
	if v.ascii {
		return v.s
	}
	for rest := v.s; ; {
		rest = rest[fold.ASCIIPrefix(rest):]
		r, size := utf8.DecodeRuneInString(rest)
		if size == 0 {
			return v.s
		}
		if r == utf8.RuneError || caseless(r) != r {
			return v.caseless()
		}
		rest = rest[size:]
	}
}

// delimited returns the view in the form in which listed words are kept.
func (v *view) delimited() string {
	v.wordsOnce.Do(func() { v.words = delimit(v.s) })
	return v.words
}

// caseless returns the same rune for all characters that a regex treats as equal when it
// ignores case, such as k, K and the Kelvin sign.
func caseless(r rune) rune {
	switch {
	case r >= 'A' && r <= 'Z', r >= 'А' && r <= 'Я':
		return r + 'a' - 'A'
	case r < utf8.RuneSelf, r >= 'а' && r <= 'я', r >= 0x2E00 && r < 0xA640, r >= 0x1F000:
		return r
	}
	lowest := r
	for c := unicode.SimpleFold(r); c != r; c = unicode.SimpleFold(c) {
		lowest = min(lowest, c)
	}
	return unicode.ToLower(lowest)
}
