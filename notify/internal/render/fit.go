package render

import (
	"fmt"
	"slices"
	"sort"
	"strings"

	"fedigate/internal/base/clip"
	"fedigate/internal/record/alert"
)

// Fit returns as much of m's Body as the function fits accepts. It tries these steps in order:
//
//  1. Shorten the remote text, more and more.
//  2. Leave out the links.
//  3. Leave out lines from the end. Lines with a decision's id go last.
//
// If nothing fits, it returns the shortest possible text and false.
func Fit(m alert.Message, fits func([]alert.Line) bool) ([]alert.Line, bool) {
	lines := Body(m)
	for _, limit := range []int{1000, 400, 200, 120, 80, 60} {
		if fits(lines) {
			return lines, true
		}
		for _, line := range lines {
			for i, s := range line {
				if s.Style == alert.Remote {
					line[i].Text = Defang(clip.Start(s.Text, limit)) // the cut may have opened a bracket
				}
			}
		}
	}
	if fits(lines) {
		return lines, true
	}
	var withID, others []int
	for i := range lines {
		lines[i] = withoutLinks(lines[i])
		if namesDecision(m, lines[i]) {
			withID = append(withID, i)
		} else {
			others = append(others, i)
		}
	}
	order := slices.Concat(withID, others)
	for keep := len(order); keep > 0; keep-- {
		if kept := keepLines(lines, order[:keep]); fits(kept) {
			return kept, true
		}
	}
	shortest := []alert.Line{{{Text: "…"}}}
	if len(m.Data.Hits) > 0 {
		shortest[0][0].Text = "Decision " + clip.Line(m.Data.Hits[0].Decision)
	}
	return shortest, fits(shortest)
}

// withoutLinks leaves out each link, with the separator before it.
func withoutLinks(line alert.Line) (rest alert.Line) {
	for _, s := range line {
		last := len(rest) - 1
		if s.Style != alert.Link {
			rest = append(rest, s)
		} else if last >= 0 && rest[last].Style == alert.Plain {
			rest[last].Text = strings.TrimRight(rest[last].Text, " ·")
		}
	}
	return mergeSpans(rest)
}

func namesDecision(m alert.Message, line alert.Line) bool {
	return slices.ContainsFunc(m.Data.Hits, func(hit alert.Hit) bool {
		return slices.ContainsFunc(line, func(s alert.Span) bool { return strings.Contains(s.Text, hit.Decision) })
	})
}

// keepLines returns the chosen lines in their original order, and a note on how many were left out.
func keepLines(lines []alert.Line, chosen []int) (kept []alert.Line) {
	for _, i := range slices.Sorted(slices.Values(chosen)) {
		kept = append(kept, lines[i])
	}
	if lost := len(lines) - len(kept); lost > 0 {
		kept = append(kept, alert.Line{{Text: fmt.Sprintf("(%d of %d lines left out)", lost, len(lines))}})
	}
	return kept
}

// Split writes lines as parts whose Length is at most limit. The limit must have room for the longest
// link. Split breaks between lines where it can, and never inside markup.
func (d Dialect) Split(lines []alert.Line, limit int) (parts []string) {
	for _, line := range lines {
		for _, piece := range d.wrap(line, limit) {
			last := len(parts) - 1
			if last >= 0 && Length(parts[last]+d.newline+piece) <= limit {
				parts[last] += d.newline + piece
			} else if strings.TrimSpace(piece) != "" {
				parts = append(parts, piece)
			}
		}
	}
	return parts
}

// wrap breaks a line between its spans, and within one only if that alone is too long.
func (d Dialect) wrap(line alert.Line, limit int) []string {
	pieces := []string{""}
	for _, s := range line {
		for rest := []rune(s.Text); len(rest) > 0; {
			write := func(n int) string { return d.Line(alert.Line{{Style: s.Style, Text: string(rest[:n]), URL: s.URL}}) }
			// n is how many of the remaining runes fit into one piece.
			n := max(1, sort.Search(min(len(rest), limit), func(i int) bool { return Length(write(i+1)) > limit }))
			last := len(pieces) - 1
			isWholeSpan := string(rest) == s.Text && n == len(rest)
			fitsInLast := isWholeSpan && Length(pieces[last]+write(n)) <= limit
			if pieces[last] == "" || fitsInLast {
				pieces[last] += write(n)
			} else {
				pieces = append(pieces, write(n))
			}
			rest = rest[n:]
		}
	}
	return pieces
}
