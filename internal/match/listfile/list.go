// Package listfile parses lists of domains, addresses, accounts, words, patterns and image
// hashes, as servers export them and as people save them. It does no I/O.
//
// A bad row is skipped with a warning. The whole list is rejected when most of its rows
// cannot be read, or when one entry would cover far more than a server.
//
// Start at Parse. Lists of domains come in many formats, which parseDomains tells apart.
// All other kinds have one entry on each line, and go through eachEntry.
package listfile

import (
	"errors"
	"fmt"
	"strings"

	"go4.org/netipx"

	"fedigate/internal/base/identity"
	"fedigate/internal/base/textfile"
	"fedigate/internal/match"
	"fedigate/internal/match/imagehash"
)

// MaxBytes bounds the size of a list.
const MaxBytes = 64 << 20

const (
	maxWarnings = 20
	// maxStrayRows is how many rows may be unreadable even in a tiny list, such as a title and a total.
	maxStrayRows = 2
)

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
	Blurhashes
	Networks
	Accounts
)

func (k Kind) String() string {
	switch k {
	case Domains:
		return "domains"
	case Words:
		return "words"
	case Patterns:
		return "patterns"
	case Blurhashes:
		return "blurhashes"
	case Networks:
		return "addresses"
	case Accounts:
		return "accounts"
	default:
		return "hashes"
	}
}

// maxEntries returns the limit on a list's entries. It is lower for kinds that cost more
// memory, or more time to match.
func (k Kind) maxEntries() int {
	switch k {
	case Domains:
		return 3_000_000
	case Words, Accounts:
		return 100_000
	case Patterns, Blurhashes:
		return 10_000
	default:
		return 1_000_000
	}
}

// Options says how to read a list. All but KeepEntries are for a list of domains.
type Options struct {
	// KeepEntries makes List.Entries work, which takes memory.
	KeepEntries bool
	// Own holds our own domains, which a list may not cover.
	Own []string
	// SkipOwn leaves out an entry that covers one of Own, with a warning. Without SkipOwn,
	// such an entry gets the list refused.
	SkipOwn bool
	// Skip, if set, is called for each entry that would get the list refused. The entry is then left out.
	Skip func(name, why string)
	// Severities selects rows. The default is suspend and silence.
	Severities []string
	// Accept holds entries that are meant, although they would get the list refused.
	Accept []string
	// Ignore holds entries to leave out.
	Ignore []string
}

// Warning describes a row that was skipped, or that the admin should check.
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
	hashes  *imagehash.Set

	blurhashes []imagehash.Blurhash
	networks   *netipx.IPSet
	accounts   *identity.Set
	kept       []string
}

// Entries returns the distinct entries in the list's order, if Options.KeepEntries was set.
func (l *List) Entries() []string { return l.kept }

// Blurhashes returns the entries of a list of Blurhashes, and nil for another kind.
func (l *List) Blurhashes() []imagehash.Blurhash { return l.blurhashes }

// Networks returns the entries of a list of Networks, and nil for another kind.
func (l *List) Networks() *netipx.IPSet { return l.networks }

// Accounts returns the entries of a list of Accounts, and nil for another kind.
func (l *List) Accounts() *identity.Set { return l.accounts }

// Len returns the number of distinct entries.
func (l *List) Len() int { return l.entries }

// Domains returns the entries of a list of Domains, and nil for another kind.
func (l *List) Domains() *DomainSet { return l.domains }

// Pattern returns one pattern that matches any entry of a list of Words or Patterns, and nil
// for another kind.
func (l *List) Pattern() *match.Pattern { return l.pattern }

// Hashes returns the entries of a list of Hashes, and nil for another kind.
func (l *List) Hashes() *imagehash.Set { return l.hashes }

// Parse reads a list. A file without rows is an empty list.
func Parse(kind Kind, raw []byte, opts Options) (*List, []Warning, error) {
	if len(raw) > MaxBytes {
		return nil, nil, fmt.Errorf("the list is larger than %d MiB", MaxBytes>>20)
	}
	// Excel saves CSV in a legacy code page. That is harmless where it only damages comments.
	decode := textfile.DecodeLossy
	if kind == Words || kind == Patterns {
		decode = textfile.Decode
	}

	decoded, err := decode(raw)
	if err != nil {
		return nil, nil, err
	}

	text := strings.TrimRight(string(decoded), "\x1a") // the end-of-file mark of DOS
	if isMarkup(kind, text) {
		return nil, nil, errors.New("this is an HTML or XML page, not a list")
	}

	r := &report{kind: kind, keepsEntries: opts.KeepEntries}
	var l *List
	switch kind {
	case Domains:
		l, err = parseDomains(text, opts, r)
	case Words:
		l, err = parseWords(text, r)
	case Patterns:
		l, err = parsePatterns(text, r)
	case Blurhashes:
		l, err = parseBlurhashes(text, r)
	case Networks:
		l, err = parseNetworks(text, r)
	case Accounts:
		l, err = parseAccounts(text, r)
	default:
		l, err = parseHashes(text, r)
	}

	if err == nil {
		err = r.checkReadable()
	}
	if err != nil {
		return nil, r.allWarnings(), err
	}
	l.kept = r.kept
	return l, r.allWarnings(), nil
}

// isMarkup recognises the error and log-in pages that servers send with status 200.
func isMarkup(kind Kind, text string) bool {
	text = strings.TrimSpace(text)
	if !strings.HasPrefix(text, "<") {
		return false
	}
	if kind != Words && kind != Patterns {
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
