package tomldoc

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
)

// Pos is a place in a file. Line is 0 for the file as a whole.
type Pos struct {
	File string
	Line int
}

func (p Pos) String() string {
	if p.Line == 0 {
		return p.File
	}
	return fmt.Sprintf("%s:%d", p.File, p.Line)
}

// Problem is an error or a warning about one place.
type Problem struct {
	Pos
	Message string
}

func (p Problem) String() string { return p.Pos.String() + ": " + p.Message }

// Problems is an error that lists one Problem on each line.
type Problems []Problem

func (ps Problems) Error() string {
	lines := make([]string, len(ps))
	for i, p := range ps {
		lines[i] = p.String()
	}
	return strings.Join(lines, "\n")
}

// Report gathers the problems of a set of files, so that all are shown at once.
type Report struct {
	errors, warnings Problems
}

// Errorf records an error.
func (r *Report) Errorf(at Pos, format string, args ...any) {
	r.errors = append(r.errors, Problem{at, fmt.Sprintf(format, args...)})
}

// Warnf records a warning.
func (r *Report) Warnf(at Pos, format string, args ...any) {
	r.warnings = append(r.warnings, Problem{at, fmt.Sprintf(format, args...)})
}

// Len returns the number of errors so far.
func (r *Report) Len() int { return len(r.errors) }

// Err returns the errors as Problems, sorted by file and line, or nil.
func (r *Report) Err() error {
	if len(r.errors) == 0 {
		return nil
	}
	return sortedProblems(r.errors)
}

// Warnings returns the warnings sorted by file and line.
func (r *Report) Warnings() Problems { return sortedProblems(r.warnings) }

func sortedProblems(ps Problems) Problems {
	ps = slices.Clone(ps)
	slices.SortStableFunc(ps, func(a, b Problem) int {
		return cmp.Or(cmp.Compare(a.File, b.File), cmp.Compare(a.Line, b.Line))
	})
	return slices.Compact(ps)
}
