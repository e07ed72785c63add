// Package list parses lists of domains, words, patterns and image hashes, as
// servers export them and as people save them. It does no I/O.
//
// A bad row costs only itself. A list is an error as a whole when nothing in it
// is usable, or when one entry would cover far more than a server.
package list

import (
	"errors"
	"fmt"
	"strings"

	"fedigate/internal/match"
	"fedigate/internal/picture"
	"fedigate/internal/textfile"
)

// MaxBytes bounds the size of a list.
const MaxBytes = 64 << 20

const maxWarnings = 20

// ErrRefused marks a list that could be read, but is not safe to use.
var ErrRefused = errors.New("refused")

// Kind says what a list's entries are.
type Kind uint8

// The kinds of list.
const (
	Domains Kind = iota
	Words
	Patterns
	Hashes
)

func (k Kind) String() string {
	switch k {
	case Domains:
		return "domains"
	case Words:
		return "words"
	case Patterns:
		return "patterns"
	default:
		return "hashes"
	}
}

// limit bounds the entries of a list, by what each costs to hold and to try.
func (k Kind) limit() int {
	switch k {
	case Domains:
		return 3_000_000
	case Words:
		return 100_000
	case Patterns:
		return 10_000
	default:
		return 1_000_000
	}
}

// Options says how to read a list of domains.
type Options struct {
	// Own holds our own domains, which a list may not cover.
	Own []string
	// SkipOwn leaves out an entry that covers one of Own, with a warning, where it
	// would get the list refused.
	SkipOwn bool
	// Skip, if set, is told of each entry that would get the list refused, which is then left out.
	Skip func(name, why string)
	// Severities selects rows. The default is suspend and silence.
	Severities []string
	// Accept holds entries that are meant, although they would get the list refused.
	Accept []string
	// Ignore holds entries to leave out.
	Ignore []string
}

// Warning tells of a row that was skipped or deserves a look.
type Warning struct {
	// Line counts from 1. It is 0 for the list as a whole.
	Line int
	Text string
}

func (w Warning) String() string {
	if w.Line == 0 {
		return w.Text
	}
	return fmt.Sprintf("line %d: %s", w.Line, w.Text)
}

// List is a parsed list. It never changes, so it is safe for concurrent use.
type List struct {
	entries int
	domains *DomainSet
	pattern *match.Pattern
	hashes  *picture.Set
}

// Len returns the number of distinct entries.
func (l *List) Len() int { return l.entries }

// Domains returns the entries of a list of Domains, and nil for another kind.
func (l *List) Domains() *DomainSet { return l.domains }

// Pattern returns what matches any entry of a list of Words or Patterns, and nil
// for another kind.
func (l *List) Pattern() *match.Pattern { return l.pattern }

// Hashes returns the entries of a list of Hashes, and nil for another kind.
func (l *List) Hashes() *picture.Set { return l.hashes }

// Parse reads a list. A file without rows is an empty list.
func Parse(kind Kind, raw []byte, opts Options) (*List, []Warning, error) {
	if len(raw) > MaxBytes {
		return nil, nil, fmt.Errorf("the list is larger than %d MiB", MaxBytes>>20)
	}
	decoded, err := textfile.Decode(raw)
	if err != nil {
		return nil, nil, err
	}
	text := strings.TrimRight(string(decoded), "\x1a") // the end-of-file mark of DOS
	if isMarkup(kind, text) {
		return nil, nil, errors.New("this is an HTML or XML page, not a list")
	}
	r := &report{kind: kind}
	var l *List
	switch kind {
	case Domains:
		l, err = parseDomains(text, opts, r)
	case Words:
		l, err = parseWords(text, r)
	case Patterns:
		l, err = parsePatterns(text, r)
	default:
		l, err = parseHashes(text, r)
	}
	if err == nil && r.usable == 0 && r.skipped > 0 {
		err = fmt.Errorf("no row is usable in a list of %s; %s", kind, r.firstSkipped)
	}
	if err != nil {
		return nil, r.finish(), err
	}
	return l, r.finish(), nil
}

// isMarkup recognises the error and log-in pages that servers send with status 200.
func isMarkup(kind Kind, text string) bool {
	if text = strings.TrimSpace(text); !strings.HasPrefix(text, "<") {
		return false
	}
	if kind == Domains || kind == Hashes {
		return true
	}
	// A word or a pattern may start with "<" too.
	head := strings.ToLower(text[1:min(len(text), 16)])
	for _, start := range []string{"!doctype", "html", "?xml", "head", "body", "title", "h1", "!--", "center", "meta"} {
		if strings.HasPrefix(head, start) {
			return true
		}
	}
	return strings.HasSuffix(strings.ToLower(text[max(0, len(text)-16):]), "</html>")
}

// report keeps count of a list's rows, and holds the first few warnings.
type report struct {
	kind            Kind
	usable, skipped int
	firstSkipped    Warning
	warnings        []Warning
	unlisted        int
}

// use counts a row that was understood.
func (r *report) use(line int) error {
	if r.usable++; r.usable > r.kind.limit() {
		return fmt.Errorf("line %d: a list holds at most %d %s", line, r.kind.limit(), r.kind)
	}
	return nil
}

func (r *report) skip(line int, value, why string) {
	if r.skipped++; r.skipped == 1 {
		r.firstSkipped = warning(line, value, why)
	}
	r.warn(line, value, why)
}

func (r *report) warn(line int, value, why string) {
	if len(r.warnings) == maxWarnings {
		r.unlisted++
		return
	}
	r.warnings = append(r.warnings, warning(line, value, why))
}

func warning(line int, value, why string) Warning {
	return Warning{Line: line, Text: fmt.Sprintf("%.60q %.200s", value, why)}
}

func (r *report) finish() []Warning {
	if r.unlisted > 0 {
		return append(r.warnings, Warning{Text: fmt.Sprintf("and %d more", r.unlisted)})
	}
	return r.warnings
}
