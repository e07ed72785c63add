package lemmy

import (
	"testing"
	"time"

	"fedigate/internal/backend"
	"fedigate/internal/testing/doubles"
)

// skipIDs uses up ids, as an import of posts that the server has already does.
func (s *stage) skipIDs(ids int) {
	s.edit(func() {
		for range ids {
			s.World.NextID()
		}
	})
}

// Here 300 ids a minute are used up, which is what 8,600 active communities do.
func TestImportsHideNoPostAndRaiseNoAlert(t *testing.T) {
	const every, rounds = 10 * time.Second, 90
	run(t, lemmies, func(s *stage) {
		s.writeMany(4*pageSize, doubles.Item{Published: time.Now().Add(-time.Hour)})
		r, wanted := s.follow(backend.Posts), map[string]bool{}
		var requests int64
		for round := range rounds {
			if round < rounds-20 {
				s.skipIDs(20)
				if round%10 == 0 { // one that the import brings back, and that stands pages deep
					wanted[s.write(doubles.Item{Published: time.Now().AddDate(0, 0, -1)}).URL] = true
				}
				s.skipIDs(30)
				wanted[s.write(doubles.Item{}).URL] = true
				if round%10 == 5 {
					wanted[s.unlist(s.write(doubles.Item{})).URL] = true
					wanted[s.write(doubles.Item{}).URL] = true
				}
			}
			if round == rounds/2 {
				s.Bot = s.Driver.Open(s.Options) // a restart
			}
			for _, e := range r.poll() {
				delete(wanted, e.Item.URL)
			}
			requests += r.requests.Load()
			r.wait(every)
		}
		if len(wanted) > 0 || len(r.gaps) > 0 {
			s.Errorf("missed %v, with the gaps %q", wanted, r.gaps)
		}
		if aMinute := requests * 6 / rounds; aMinute > 45 {
			s.Errorf("%d requests a minute", aMinute)
		}
	})
}

func TestALongRunOfHiddenPostsIsStillLookedUp(t *testing.T) {
	run(t, lemmies, func(s *stage) {
		r, hidden := s.follow(backend.Posts), s.writeMany(longHole, doubles.Item{})
		for _, post := range hidden {
			s.unlist(post)
		}
		r.expectNew(s.write(doubles.Item{}))
		r.wait(settleTime)
		r.expectNew(hidden...)
	})
}

func TestOnlyLongHolesThatWereNeverSweptCountAsLost(t *testing.T) {
	m := &position{}
	for n := range id(2*maxHoles + 3) {
		m.Holes = append(m.Holes, hole{From: 100*n + 1, To: 100*n + 50, Long: true})
	}
	if lost := m.trimLong(); lost != 3*50 {
		t.Errorf("before a sweep, %d ids are lost", lost)
	}
	m.Sweep.Done = m.Holes[len(m.Holes)-1].To
	if lost := m.trimLong(); lost != 0 || len(m.Holes) != maxSkippedIDs/50 {
		t.Errorf("after a sweep, %d ids are lost and %d holes kept", lost, len(m.Holes))
	}
}
