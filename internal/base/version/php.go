package version

import (
	"cmp"
	"regexp"
	"strings"
)

var phpPart = regexp.MustCompile(`[0-9]+|[A-Za-z]+`)

// ComparePHP orders any two texts as PHP's version_compare does, on which LemmyAutomod's
// rules rely. It puts "0.19" below "0.19.0", and "4.2.1+glitch" below "4.2.1".
func ComparePHP(a, b string) int {
	const maxParts = 64
	as, bs := phpPart.FindAllString(a, maxParts), phpPart.FindAllString(b, maxParts)
	if len(as) == 0 || len(bs) == 0 {
		return cmp.Compare(len(as), len(bs))
	}
	for i := range max(len(as), len(bs)) {
		switch {
		case i == len(as):
			return cmp.Or(cmp.Compare(phpNumber, phpRank(bs[i])), -1)
		case i == len(bs):
			return cmp.Or(cmp.Compare(phpRank(as[i]), phpNumber), 1)
		}
		order := cmp.Compare(phpRank(as[i]), phpRank(bs[i]))
		if order == 0 && phpRank(as[i]) == phpNumber {
			x, y := strings.TrimLeft(as[i], "0"), strings.TrimLeft(bs[i], "0")
			order = cmp.Or(cmp.Compare(len(x), len(y)), cmp.Compare(x, y))
		}
		if order != 0 {
			return order
		}
	}
	return 0
}

// phpNumber is the rank of a part that is a number.
const phpNumber = 4

// phpRank orders the parts of a version: dev, alpha, beta, RC, numbers, and "p" for patch.
// It recognises a word by its first letters. Any other word ranks lowest.
func phpRank(part string) int {
	if part[0] <= '9' {
		return phpNumber
	}
	for rank, starts := range [][]string{{"dev"}, {"a"}, {"b"}, {"rc", "RC"}, phpNumber + 1: {"p"}} {
		for _, start := range starts {
			if strings.HasPrefix(part, start) {
				return rank
			}
		}
	}
	return -1
}
