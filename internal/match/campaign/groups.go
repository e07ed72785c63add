package campaign

import (
	"math/rand/v2"
	"slices"
)

// Groups sorts texts into those that are equal or alike, and returns their indexes in
// order. It is for showing a few hundred to a person: each is compared with every group.
func Groups(texts []string) [][]int {
	t := &Tracker{hash: hasher(rand.Uint64())}
	var groups [][]int
	var leaders []*record
	equal := map[string]int{}
	for i, text := range texts {
		g, ok := equal[text]
		if !ok {
			r := t.describe(Item{Text: text})
			g = slices.IndexFunc(leaders, func(l *record) bool { return len(r.words) > 0 && len(l.words) > 0 && textsAlike(r, l) > 0 })
			if g < 0 {
				g, groups, leaders = len(groups), append(groups, nil), append(leaders, r)
			}
			equal[text] = g
		}
		groups[g] = append(groups[g], i)
	}
	return groups
}
