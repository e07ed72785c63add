package problem

import (
	"cmp"
	"maps"
	"slices"
	"sync"
	"time"
)

// shownFor is how long a problem stays active if nobody clears it or raises it again.
const shownFor = time.Hour

// activeProblem is a problem that has not been cleared.
type activeProblem struct {
	Report
	// seen is when the problem was first read after it was last raised. That stands in for the time of
	// raising, because a Board has no clock.
	seen time.Time
}

// activeSet keeps the problems that have not been cleared, for the console.
type activeSet struct {
	mu    sync.Mutex
	byKey map[string]activeProblem
}

func (m *activeSet) update(r Report) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.byKey == nil {
		m.byKey = map[string]activeProblem{}
	}
	switch {
	case r.Over:
		delete(m.byKey, r.Key)
	case r.Title != "" && r.Wave == nil && len(m.byKey) < maxPending:
		m.byKey[r.Key] = activeProblem{Report: r}
	}
}

// Standing returns the active problems, the most severe first. Call it regularly, as it also drops old
// ones.
func (m *activeSet) Standing(now time.Time) []Report {
	m.mu.Lock()
	defer m.mu.Unlock()
	var all []Report
	for _, key := range slices.Sorted(maps.Keys(m.byKey)) {
		s := m.byKey[key]
		s.seen = cmp.Or(s.seen, now)
		if !s.Lasts && now.Sub(s.seen) >= shownFor {
			delete(m.byKey, key)
			continue
		}
		m.byKey[key] = s
		all = append(all, s.Report)
	}
	slices.SortStableFunc(all, func(a, b Report) int {
		switch {
		case a.Severity == b.Severity:
			return 0
		case a.Severity.AtLeast(b.Severity):
			return -1
		}
		return 1
	})
	return all
}
