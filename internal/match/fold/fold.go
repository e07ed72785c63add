// Package fold undoes the ways of spelling a word so that a reader sees it and a
// pattern does not: compatibility forms (NFKC), small capitals, enclosed letters,
// invisible characters, piled-up accents and letters borrowed from another script.
//
// It keeps case, never replaces an ASCII character, and leaves ordinary prose in
// its own script, with the marks that its letters need.
//
// Start with String, and then folder.rewrite, which has the steps for one piece of text.
package fold

import (
	"slices"
	"sync"
	"unicode/utf8"
)

// View is one way of reading a text.
type View uint8

const (
	// Accented is the reading for patterns that are not ASCII. It keeps the
	// accents that compose with their letter, and takes a word that could be
	// either Latin or Cyrillic (or Greek) for the latter.
	Accented View = iota
	// Bare drops accents, and takes such a word for Latin unless it is surrounded by
	// prose of the other script.
	Bare
)

// String returns s as read in a view. If that is s itself, it is not copied.
func String(s string, v View) string {
	if IsASCII(s) {
		return s
	}
	folded, _ := foldString(s, v)
	return folded
}

// folders keeps the buffers, which for a short text are most of the cost.
var folders = sync.Pool{New: func() any { return new(folder) }}

func foldString(s string, v View) (folded string, viewMatters bool) {
	const maxPooled = 16 << 10
	f := folders.Get().(*folder)
	*f = folder{
		chars: chars(), src: s, view: v,
		out: f.out[:0], units: f.units, cluster: f.cluster, composed: f.composed,
	}
	f.run()
	if f.changed {
		f.out = append(f.out, s[f.copied:]...)
		s = string(f.out)
	}
	viewMatters = f.viewMatters
	if len(f.src) <= maxPooled {
		folders.Put(f)
	}
	return s, viewMatters
}

// Views returns s as read in each View, often in a single pass.
func Views(s string) (accented, bare string) {
	bare, viewMatters := foldString(s, Bare)
	if !viewMatters {
		return bare, bare
	}
	return String(s, Accented), bare
}

// Span returns the bytes of s from which bytes start to end of String(s, v) came.
func Span(s string, v View, start, end int) (int, int) {
	from, to := locator{at: start}, locator{at: max(start, end-1)}
	f := folder{chars: chars(), src: s, view: v, locators: []*locator{&from, &to}}
	f.run()
	for _, l := range f.locators {
		l.noteCopy(len(f.out), f.copied, len(s))
		if !l.found {
			l.start, l.end = len(s), len(s)
		}
	}
	if end <= start {
		return from.start, from.start
	}
	return from.start, to.end
}

// IsASCII reports whether s is all ASCII, and so the same in every view.
func IsASCII(s string) bool { return ASCIIPrefix(s) == len(s) }

// ASCIIPrefix returns how many bytes at the start of s are ASCII.
func ASCIIPrefix(s string) int {
	i := 0
	for ; i+8 <= len(s); i += 8 {
		b := s[i : i+8]
		word := uint64(b[0]) | uint64(b[1])<<8 | uint64(b[2])<<16 | uint64(b[3])<<24 |
			uint64(b[4])<<32 | uint64(b[5])<<40 | uint64(b[6])<<48 | uint64(b[7])<<56
		if word&0x8080808080808080 != 0 {
			break
		}
	}
	for i < len(s) && s[i] < utf8.RuneSelf {
		i++
	}
	return i
}

// locator finds the source of one byte of the output.
type locator struct {
	at         int
	start, end int
	found      bool
}

// noteCopy tells the locator that the source from start to end was copied to offset out.
func (l *locator) noteCopy(out, start, end int) {
	i := start + l.at - out
	if l.at >= out && i < end {
		l.start, l.end, l.found = i, i+1, true
	}
}

// folder folds a text one chunk at a time. A chunk is the text between two runs of ASCII
// white space. A chunk that is all ASCII is skipped.
type folder struct {
	chars       *charset
	src         string
	view        View
	out         []byte
	copied      int // out stands for src up to here
	changed     bool
	viewMatters bool
	units       []unit
	cluster     []byte
	composed    []byte
	around      surroundings
	locators    []*locator
}

// viewIs reports whether the view is v. It notes that the result depends on the view,
// so no other code may read f.view.
func (f *folder) viewIs(v View) bool {
	f.viewMatters = true
	return f.view == v
}

func (f *folder) run() {
	for i := 0; ; {
		i += ASCIIPrefix(f.src[i:])
		if i == len(f.src) {
			return
		}
		for i > 0 && f.src[i-1] > ' ' {
			i--
		}
		end, suspect := f.scanChunk(i)
		if suspect {
			f.rewrite(i, end)
		}
		i = end
	}
}

// scanChunk finds the end of the chunk at start, and whether folding might change it.
func (f *folder) scanChunk(start int) (end int, suspect bool) {
	var word wordTraits
	for i, r := range f.src[start:] {
		if r <= ' ' {
			return start + i, suspect || word.isSuspect()
		}
		t := f.chars.of(r)
		mayBeDot := r == fullStop && (word.scripts != 0 || i > 0 && isDigit(rune(f.src[start+i-1])))
		suspect = suspect || t&changes != 0 || mayBeDot
		if t.script() != noScript {
			word.add(t)
		} else if !isDigit(r) {
			suspect = suspect || word.isSuspect()
			word = wordTraits{}
		}
	}
	return len(f.src), suspect || word.isSuspect()
}

// rewrite folds one chunk, and appends it to the output after the unchanged text before it.
func (f *folder) rewrite(start, end int) {
	f.decompose(start, end)
	f.joinDomains()
	f.resolveWords()

	f.out = slices.Grow(f.out, max(0, len(f.src)-len(f.out)))
	before := len(f.out)
	for _, l := range f.locators {
		l.noteCopy(before, f.copied, start)
	}
	f.out = append(f.out, f.src[f.copied:start]...)
	at := len(f.out)
	f.compose()
	f.copied = end
	f.changed = f.changed || string(f.out[at:]) != f.src[start:end]
}

func isDigit(r rune) bool { return r >= '0' && r <= '9' }

func isASCIIAlnum(r rune) bool { return isDigit(r) || r|0x20 >= 'a' && r|0x20 <= 'z' }
