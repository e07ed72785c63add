package listfile

import (
	"errors"
	"fmt"
	"slices"

	"fedigate/internal/base/clip"
)

// report counts the rows of a list while it is parsed, and holds the first few warnings.
type report struct {
	kind            Kind
	usable, skipped int
	firstSkipped    Warning
	// notes are about the whole list, and warnings about single rows.
	notes, warnings []Warning
	// omittedWarnings counts the warnings beyond maxWarnings.
	omittedWarnings int
	// masked counts the skipped rows that were read, but hide their names.
	masked int
	// samples holds the first few skipped rows.
	samples []string
	// kept holds the entries as text, if keepsEntries is true.
	keepsEntries bool
	kept         []string
}

// checkReadable rejects a file in which most rows cannot be read. The few readable rows are
// then accidents, such as an honest site's name inside a rule for another program.
func (r *report) checkReadable() error {
	unreadable := r.skipped - r.masked
	hasFormat := r.kind != Words && r.kind != Patterns // any line can be a word or a pattern
	var problem string
	switch {
	case r.usable == 0 && r.skipped > 0:
		problem = fmt.Sprintf("no row is usable in a list of %s; %s", r.kind, r.firstSkipped)
	case hasFormat && unreadable > r.usable+r.masked && unreadable > maxStrayRows:
		problem = fmt.Sprintf("%d of %d rows are not usable in a list of %s; %s",
			unreadable, r.usable+r.skipped, r.kind, r.firstSkipped)
	default:
		return nil
	}

	format := guessFormat(r.samples)
	if hasFormat && format != "" {
		problem += "; the file looks like " + format
	}
	return errors.New(problem)
}

func (r *report) keep(entry string) {
	if r.keepsEntries {
		r.kept = append(r.kept, entry)
	}
}

// note adds a warning about the list as a whole, ahead of those about rows.
func (r *report) note(format string, args ...any) {
	r.notes = append(r.notes, Warning{Text: fmt.Sprintf(format, args...)})
}

// countUsable counts a row that was understood. It fails once the list has too many entries.
func (r *report) countUsable(line int) error {
	r.usable++
	if r.usable > r.kind.maxEntries() {
		return fmt.Errorf("line %d: a list holds at most %d %s", line, r.kind.maxEntries(), r.kind)
	}
	return nil
}

// skip counts a row that cannot be used, and warns about it.
func (r *report) skip(line int, value, why string) {
	r.skipped++
	if r.skipped == 1 {
		r.firstSkipped = newWarning(line, value, why)
	}
	if len(r.samples) < maxWarnings {
		r.samples = append(r.samples, clip.Start(value, 200))
	}
	r.warn(line, value, why)
}

func (r *report) warn(line int, value, why string) {
	if len(r.warnings) == maxWarnings {
		r.omittedWarnings++
		return
	}
	r.warnings = append(r.warnings, newWarning(line, value, why))
}

func newWarning(line int, value, why string) Warning {
	return Warning{Line: line, Text: fmt.Sprintf("%.60q %.200s", value, why)}
}

func (r *report) allWarnings() []Warning {
	all := slices.Concat(r.notes, r.warnings)
	if r.omittedWarnings > 0 {
		all = append(all, Warning{Text: fmt.Sprintf("and %d more", r.omittedWarnings)})
	}
	return all
}
