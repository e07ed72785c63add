package listfile

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"fedigate/internal/base/textfile"
	"fedigate/internal/match"
	"fedigate/internal/match/imagehash"
)

const (
	// maxEntryBytes bounds a word, a pattern or a hash, in bytes.
	maxEntryBytes = 4096
	// maxChecked is how many entries are checked for mistakes. Longer lists are not typed by hand.
	maxChecked = 2000
)

// warnOfMistake warns of a word or a pattern that is valid, but does not find what its author meant.
func warnOfMistake(r *report, line int, entry string) {
	var c match.Correction
	isMistake := false
	switch r.kind {
	case Words:
		c, isMistake = match.CorrectWord(entry)
	case Patterns:
		c, isMistake = match.CorrectRegex(entry, false)
	default:
	}

	if !isMistake {
		return
	}
	advice := "write: " + strings.Join(c.Meant, ", ")
	if c.IsRegex {
		advice = "in a list with regex = true, " + advice
	} else if len(c.Meant) > 1 {
		advice = "write one a line"
	}
	r.warn(line, entry, "may not find what you mean: "+strings.Join(c.Why, "; ")+"; "+advice)
}

func parseWords(text string, r *report) (*List, error) {
	var words []string
	n, err := eachEntry(text, r, wordOf, func(word string) error {
		if _, err := match.Words([]string{word}); err != nil {
			return errors.New("is invisible, or too long for a word or phrase")
		}
		words = append(words, word)
		return nil
	})
	if err != nil {
		return nil, err
	}
	pattern, err := match.Words(words)
	return &List{entries: n, pattern: pattern}, err
}

// wordOf returns the word or phrase on a line, or "" for a comment. A comment has a space
// after its "#", so "#tag" is kept as a hashtag.
func wordOf(line string) string {
	rest := strings.TrimLeft(line, "#")
	if rest != line && (rest == "" || rest[0] == ' ' || rest[0] == '\t') {
		return ""
	}
	line, _, _ = strings.Cut(line, " # ")
	// A spreadsheet pads short rows, and quotes a phrase that has a comma in it.
	line = strings.TrimRight(line, ",;\t ")
	if len(line) >= 2 && line[0] == '"' && line[len(line)-1] == '"' {
		line = strings.TrimSpace(strings.ReplaceAll(line[1:len(line)-1], `""`, `"`))
	}
	return line
}

func parsePatterns(text string, r *report) (*List, error) {
	// MatchesAll is false for "." and "\w+", because they do not match an empty text. So a
	// pattern is also refused if it matches all of these ordinary texts.
	ordinary := []*match.Text{
		match.NewText("Thanks"), match.NewText("lovely"),
		match.NewText("We walked up the hill after lunch, and it rained all the way back."),
	}

	var patterns []*match.Pattern
	n, err := eachEntry(text, r, patternOf, func(expr string) error {
		p, err := match.Regex(expr)
		if err != nil {
			return fmt.Errorf("is not usable: %w", err)
		}
		misses := func(t *match.Text) bool {
			_, found, _ := p.Find(t)
			return !found
		}
		if p.MatchesAll() || !slices.ContainsFunc(ordinary, misses) {
			return errors.New("would match every text")
		}
		patterns = append(patterns, p)
		return nil
	})
	if err != nil {
		return nil, err
	}
	return &List{entries: n, pattern: match.Any(patterns)}, nil
}

// patternOf returns the pattern on a line. Every line that starts with "#" is a comment,
// since a comment such as "#old|new" would match "new".
func patternOf(line string) string {
	if strings.HasPrefix(line, "#") {
		return ""
	}
	return line
}

func parseHashes(text string, r *report) (*List, error) {
	var hashes []imagehash.Hash
	n, err := eachEntry(text, r, hashOf, func(entry string) error {
		h, err := imagehash.ParseHash(entry)
		switch {
		case errors.Is(err, imagehash.ErrFlat):
			return errors.New("is the hash of a flat picture, which matches nothing")
		case err != nil:
			return errors.New(`is not an image hash as "fedigate hash" prints it`)
		}
		hashes = append(hashes, h)
		return nil
	})
	if err != nil {
		return nil, err
	}
	return &List{entries: n, hashes: imagehash.NewSet(hashes)}, nil
}

func parseBlurhashes(text string, r *report) (*List, error) {
	var hashes []imagehash.Blurhash
	n, err := eachEntry(text, r, blurhashOf, func(entry string) error {
		h, err := imagehash.ParseBlurhash(entry)
		switch {
		case errors.Is(err, imagehash.ErrFlat):
			return errors.New("is the blurhash of a flat picture, which matches nothing")
		case err != nil:
			return errors.New("is not a blurhash")
		}
		hashes = append(hashes, h)
		return nil
	})
	if err != nil {
		return nil, err
	}
	return &List{entries: n, blurhashes: hashes}, nil
}

// blurhashOf returns the first word of a line. A blurhash can hold "#" and every separator,
// so only a space or a quote ends it, and a comment has a space after its "#".
func blurhashOf(line string) string {
	line = strings.TrimLeft(line, `"`)
	if end := strings.IndexAny(line, " \t\""); end >= 0 {
		line = line[:end]
	}
	if strings.Trim(line, "#") == "" {
		return ""
	}
	return line
}

// hashOf returns the first field of a line. The rest of the line may hold a note.
func hashOf(line string) string {
	line = strings.TrimLeft(line, `"`)
	if end := strings.IndexAny(line, separators+` "#`); end >= 0 {
		line = line[:end]
	}
	return strings.ToLower(line)
}

// eachEntry reads a list that has one entry on each line. It calls visit for each distinct
// entry, and returns how many visit accepted. An error from visit skips only that entry.
func eachEntry(text string, r *report, entryOf func(line string) string, visit func(entry string) error) (int, error) {
	// An API's error object would otherwise be taken for one long word.
	start := strings.TrimSpace(text)
	if strings.Contains(start, `"`) && strings.ContainsAny(start[:1], "[{") && json.Valid([]byte(start)) {
		return 0, fmt.Errorf("this is JSON, and a list of %s has one entry a line", r.kind)
	}

	seen := map[string]bool{}
	number := 0
	for line := range strings.Lines(text) {
		number++
		entry := entryOf(strings.TrimSpace(line))
		if isBlank(line) || entry == "" || seen[entry] {
			continue
		}
		if r.kind == Accounts && strings.ContainsRune(entry, utf8.RuneError) {
			return 0, textfile.NotUTF8(number)
		}
		err := errors.New("is longer than 4 KiB")
		if len(entry) <= maxEntryBytes {
			err = visit(strings.Clone(entry)) // a substring would keep the whole file in memory
		}
		if err != nil {
			r.skip(number, entry, err.Error())
			continue
		}
		seen[entry] = true
		r.keep(entry)
		if len(seen) <= maxChecked {
			warnOfMistake(r, number, entry)
		}
		if err := r.countUsable(number); err != nil {
			return 0, err
		}
	}
	return len(seen), nil
}
