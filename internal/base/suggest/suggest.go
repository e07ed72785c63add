// Package suggest finds the known word that a misspelt one was meant to be.
package suggest

import (
	"fmt"
	"strings"
)

// Hint returns a clause to append to an error about an unknown word. It suggests the known
// words that mean the same, or else one that is spelt nearly the same. If there is none
// and the known words are few, it lists them all.
func Hint(word string, known []string) string {
	const maxListed = 16
	if same := synonyms(word, known); len(same) > 0 {
		return "; did you mean " + joinWithOr(same) + "?"
	}
	if near := nearest(word, known); near != "" {
		return fmt.Sprintf("; did you mean %q?", near)
	}
	if len(known) == 0 || len(known) > maxListed {
		return ""
	}
	return "; choose from " + strings.Join(known, ", ")
}

// nearest returns the known word that is fewest edits away, or "" if none is near.
func nearest(word string, known []string) string {
	word = strings.ToLower(word)
	limit := max(1, (len(word)+1)/3)
	best, bestDistance := "", limit+1
	for _, k := range known {
		d := editDistance(word, strings.ToLower(k))
		// "software" for "instance.software".
		if strings.HasSuffix(k, "."+word) {
			d = min(d, 1)
		}
		if d < bestDistance {
			best, bestDistance = k, d
		}
	}
	return best
}

// editDistance counts insertions, deletions, changes and swaps of neighbours.
func editDistance(a, b string) int {
	// These are the latest three rows of the usual table (optimal string alignment).
	before := make([]int, len(b)+1)
	last := make([]int, len(b)+1)
	row := make([]int, len(b)+1)
	for j := range last {
		last[j] = j
	}
	for i := 1; i <= len(a); i++ {
		row[0] = i
		for j := 1; j <= len(b); j++ {
			change := last[j-1]
			if a[i-1] != b[j-1] {
				change++
			}
			row[j] = min(change, last[j]+1, row[j-1]+1)
			if i > 1 && j > 1 && a[i-1] == b[j-2] && a[i-2] == b[j-1] {
				row[j] = min(row[j], before[j-2]+1)
			}
		}
		before, last, row = last, row, before
	}
	return last[len(b)]
}
