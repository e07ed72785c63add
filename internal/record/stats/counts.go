package stats

import (
	"cmp"
	"slices"
	"strings"
)

// Counts holds a number for each name.
type Counts map[string]int

// Entry is one of Counts.
type Entry struct {
	Name  string
	Count int
}

// increment adds one to the count of a name. Senders choose the names, so the rarest are dropped when
// there are too many. A count may then be too low, but is never too high.
func (c Counts) increment(name string) {
	if _, ok := c[name]; ok {
		c[name]++
		return
	}
	if len(c) >= 4*maxNames {
		c.trim(maxNames)
	}
	c[strings.Clone(name)] = 1 // The name may be a slice of a delivery, and would keep all of it in memory.
}

func (c Counts) merge(other Counts) {
	for name, n := range other {
		c[name] += n
	}
}

// trim keeps only the limit largest counts.
func (c Counts) trim(limit int) {
	if len(c) > limit {
		for _, e := range c.Top(len(c))[limit:] {
			delete(c, e.Name)
		}
	}
}

// Top returns the n largest counts, in order.
func (c Counts) Top(n int) []Entry {
	all := make([]Entry, 0, len(c))
	for name, count := range c {
		all = append(all, Entry{name, count})
	}
	slices.SortFunc(all, func(a, b Entry) int { return cmp.Or(b.Count-a.Count, strings.Compare(a.Name, b.Name)) })
	return all[:min(n, len(all))]
}

// Sum adds up all counts.
func (c Counts) Sum() (sum int) {
	for _, n := range c {
		sum += n
	}
	return sum
}
