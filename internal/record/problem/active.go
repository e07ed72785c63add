package problem

import (
	"cmp"
	"maps"
	"slices"
	"sync"
	"time"
)

// standsFor is how long a trouble that nobody clears or raises again is still shown.
const standsFor = time.Hour

// standing is a trouble that has not been cleared.
type standing struct {
	Report
	// seen is when it was first read after it was last raised; a Board has no clock.
	seen time.Time
}

// memory keeps the troubles that have not been cleared, for the console.
type memory struct {
	mu       sync.Mutex
	standing map[string]standing
}

func (m *memory) remember(r Report) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.standing == nil {
		m.standing = map[string]standing{}
	}
	switch {
	case r.Over:
		delete(m.standing, r.Key)
	case r.Title != "" && len(m.standing) < maxPending:
		m.standing[r.Key] = standing{Report: r}
	}
}

// Standing returns the troubles that hold now, the gravest first. Call it regularly.
func (m *memory) Standing(now time.Time) []Report {
	m.mu.Lock()
	defer m.mu.Unlock()
	var all []Report
	for _, key := range slices.Sorted(maps.Keys(m.standing)) {
		s := m.standing[key]
		s.seen = cmp.Or(s.seen, now)
		if !s.Lasts && now.Sub(s.seen) >= standsFor {
			delete(m.standing, key)
			continue
		}
		m.standing[key], all = s, append(all, s.Report)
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
