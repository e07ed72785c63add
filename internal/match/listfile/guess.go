package listfile

import (
	"regexp"
	"slices"
)

// format is a kind of file that people mistake for a list that the gate can read.
type format struct {
	name string
	// row matches one of its lines.
	row *regexp.Regexp
}

var foreignFormats = []format{
	{"an Unbound configuration", regexp.MustCompile(`^local-(zone|data):`)},
	{"a DNS zone file", regexp.MustCompile(`\s(CNAME|SOA|IN)\s`)},
	{"a BIND configuration", regexp.MustCompile(`^zone\s+"`)},
	{"an Adblock list", regexp.MustCompile(`^(\|\||@@|! )|##`)},
	{"a list of accounts, which author.id can use",
		regexp.MustCompile(`^@?[\w.-]+@[\w.-]+$|^https?://[^/]+/(@|u/|users/)[^/]+$`)},
	{"a list of single pages", regexp.MustCompile(`^https?://[^/]+/.`)},
	{"a list of IP addresses, which ip can use", regexp.MustCompile(`^(\d+\.){3}\d+\b|^[\da-fA-F]*:[\da-fA-F]*:`)},
	{"a list of domains", regexp.MustCompile(`^[a-z\d-]+(\.[a-z\d-]+)+$`)},
	{"YAML or Markdown", regexp.MustCompile(`^([-*] |\w+:( |$)|\| )`)},
	{"program code or a server's configuration", regexp.MustCompile(`[;{}]$| = `)},
	{"a list of patterns", regexp.MustCompile(`\\\.|^\^|\.\*`)},
	{"ordinary text", regexp.MustCompile(`^\pL+[ ,].* \pL`)},
}

// guessFormat returns the name of the format that more than half of the rows have, or "".
func guessFormat(rows []string) string {
	counts := make([]int, len(foreignFormats))
	for _, row := range rows {
		i := slices.IndexFunc(foreignFormats, func(f format) bool { return f.row.MatchString(row) })
		if i >= 0 {
			counts[i]++
		}
	}
	highest := slices.Max(counts)
	if 2*highest <= len(rows) {
		return ""
	}
	return foreignFormats[slices.Index(counts, highest)].name
}
