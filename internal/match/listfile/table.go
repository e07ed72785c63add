package listfile

import (
	"bufio"
	"encoding/csv"
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode"
)

const (
	separators = ",;\t|"
	// The search for a header ends after maxPreamble lines, or when more than maxTitles
	// of those lines look like entries.
	maxPreamble = 200
	maxTitles   = 2
	// maxRowBytes bounds one line, since each of its cells costs memory.
	maxRowBytes = 64 << 10
	// csvBuffer is large enough that encoding/csv reuses our buffer and does not allocate its own.
	csvBuffer = 4096
)

// layout holds a table's separator and the indexes of its columns. An absent column is -1.
type layout struct {
	separator              rune
	name, severity, digest int
}

// readTable reads CSV if it finds a header, and otherwise one domain on each line.
func readTable(text string, r *report, add func(row) error) error {
	if err := checkRowLength(text); err != nil {
		return err
	}
	var titles []row // lines above the header that look like entries
	for rest, line := text, 1; rest != "" && line <= maxPreamble; line++ {
		var current string
		current, rest, _ = strings.Cut(rest, "\n")
		// Below a domain, a lone "host" or "site" is no header: it is a top-level domain.
		l, ok := parseHeader(current)
		if ok && (titles == nil || strings.ContainsAny(current, separators)) {
			for _, title := range titles {
				r.warn(title.line, title.name, "is above the header, and is taken for a title")
			}
			return l.readRows(rest, line, add)
		}
		if first, _ := parsePlainRow(current); isSiteName(first.name) {
			titles = append(titles, row{line: line, name: first.name})
		}
		if len(titles) > maxTitles {
			break
		}
	}
	return readPlain(text, r, add)
}

func checkRowLength(text string) error {
	number := 0
	for line := range strings.Lines(text) {
		number++
		if len(line) > maxRowBytes {
			return fmt.Errorf("line %d is longer than %d KiB: write one entry a line", number, maxRowBytes>>10)
		}
	}
	return nil
}

// isBlank reports whether a line is empty, a spreadsheet's empty row, or Excel's "sep=;".
func isBlank(line string) bool {
	line = strings.TrimFunc(line, func(c rune) bool {
		return unicode.IsSpace(c) || c == '"' || strings.ContainsRune(separators, c)
	})
	return line == "" || strings.EqualFold(line, "sep=")
}

func isComment(line string) bool {
	line = strings.TrimLeft(line, " \t\"")
	return strings.HasPrefix(line, "#") || strings.HasPrefix(line, "//") || strings.HasPrefix(line, "! ")
}

func parseHeader(line string) (layout, bool) {
	for _, separator := range separators {
		if !strings.ContainsRune(line, separator) {
			continue
		}
		if l, ok := layoutOf(splitLine(line, separator), separator); ok {
			return l, true
		}
	}
	return layoutOf([]string{line}, ',')
}

// layoutOf returns the layout that the cells of a header describe, or false if they are not a header.
func layoutOf(cells []string, separator rune) (layout, bool) {
	titles := make([]string, len(cells))
	for i, cell := range cells {
		titles[i] = strings.ToLower(strings.Trim(strings.TrimSpace(cell), `#"' `))
	}

	l := layout{separator: separator, severity: slices.Index(titles, "severity"), digest: slices.Index(titles, "digest")}
	nameTitles := []string{
		"domain", "domains", "domain name", "host", "hosts", "hostname",
		"instance", "instances", "server", "servers", "url", "site", "name",
	}

	for _, title := range nameTitles {
		l.name = slices.Index(titles, title)
		if l.name < 0 {
			continue
		}
		// Mastodon's header starts with "#", but so does a comment that happens to contain a title.
		comment := isComment(cells[0]) && l.severity < 0 && (len(cells) == 1 || !isComment(cells[l.name]))
		return l, !comment
	}
	return layout{}, false
}

// splitLine splits one line into cells, and tolerates stray quotes.
func splitLine(line string, separator rune) []string {
	if strings.Contains(line, `"`) {
		r := newCSV(strings.NewReader(line), separator)
		r.LazyQuotes = true
		if cells, err := r.Read(); err == nil {
			return cells
		}
	}
	return strings.Split(line, string(separator))
}

func newCSV(text io.Reader, separator rune) *csv.Reader {
	r := csv.NewReader(text)
	r.Comma = separator
	r.TrimLeadingSpace = separator != '\t'
	return r
}

// readRows reads the rows in text, which starts below the given line.
func (l layout) readRows(text string, line int, add func(row) error) error {
	buffer := bufio.NewReaderSize(nil, csvBuffer)
	for text != "" {
		cells, record := l.nextRecord(text, buffer)
		text = text[len(record):]
		first := line + 1
		line += strings.Count(record, "\n")
		cell := func(i int) string {
			if i < 0 || i >= len(cells) {
				return ""
			}
			return strings.TrimSpace(cells[i])
		}
		// Another column may start with "#", as a comment about a hashtag does. So a row that
		// starts with "#" is a comment only if it has no domain.
		isCommentRow := isComment(cell(l.name)) || (isComment(record) && !strings.Contains(cell(l.name), "."))
		if isBlank(record) || isCommentRow {
			continue
		}
		err := add(row{
			line:     first,
			name:     withoutComment(cell(l.name)),
			severity: withoutComment(cell(l.severity)),
			digest:   cell(l.digest),
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// nextRecord returns the first record in text, as cells and as written. A quoted comment
// may span lines, but a quote left open must not swallow the rows below it.
func (l layout) nextRecord(text string, buffer *bufio.Reader) (cells []string, record string) {
	line, rest, _ := strings.Cut(text, "\n")
	if strings.Contains(line, `"`) {
		buffer.Reset(strings.NewReader(text[:min(len(text), maxRowBytes)]))
		r := newCSV(buffer, l.separator)
		if cells, err := r.Read(); err == nil {
			return cells, text[:r.InputOffset()]
		}
	}
	return splitLine(line, l.separator), text[:len(text)-len(rest)]
}

// readPlain reads a file without a header: a domain, or a line of a hosts file, on each line.
func readPlain(text string, r *report, add func(row) error) error {
	number := 0
	for line := range strings.Lines(text) {
		number++
		if isBlank(line) || isComment(line) {
			continue
		}
		if blocking, ok := parseBlockingLine(strings.TrimSpace(line)); ok {
			if blocking.problem != "" {
				r.skip(number, strings.TrimSpace(line), blocking.problem)
			}
			for _, name := range blocking.names {
				if err := add(row{line: number, name: name}); err != nil {
					return err
				}
			}
			continue
		}
		entry, others := parsePlainRow(line)
		entry.line = number
		if err := add(entry); err != nil {
			return err
		}
		for _, other := range others {
			if isSiteName(other) {
				r.warn(number, strings.TrimSpace(other), "is not read: write one domain a line")
				break
			}
		}
	}
	return nil
}

// parsePlainRow reads a line that has no header above it: a domain, then perhaps other
// cells, of which one may be a severity.
func parsePlainRow(line string) (r row, others []string) {
	r.name = withoutComment(strings.TrimSpace(line))
	at := strings.IndexAny(r.name, separators)
	if at < 0 {
		return r, nil
	}
	cells := splitLine(strings.TrimLeft(r.name, separators), rune(r.name[at]))
	r.name, others = strings.TrimSpace(cells[0]), cells[1:]
	for _, cell := range others {
		_, ok := parseSeverity(cell)
		if ok && strings.TrimSpace(r.severity) == "" {
			r.severity = cell
		}
	}
	return r, others
}

func withoutComment(cell string) string {
	if before, _, found := strings.Cut(cell, "#"); found {
		return strings.TrimSpace(before)
	}
	return cell
}

// isSiteName reports whether cell holds a domain with at least one dot.
func isSiteName(cell string) bool {
	name := hostOf(cell)
	return strings.Contains(name, ".") && isDomain(name)
}
