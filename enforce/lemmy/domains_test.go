package lemmy

import (
	"fmt"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"fedigate/internal/backend"
	"fedigate/internal/testing/doubles"
	"fedigate/internal/web/api"
)

func (s *stage) setBlocks(names ...string) {
	s.edit(func() {
		s.World.Blocks = nil
		for _, name := range names {
			s.World.Blocks = append(s.World.Blocks, &doubles.Block{ID: s.World.NextID(), Domain: name})
		}
	})
}

func (s *stage) expectBlocks(want ...string) {
	s.Helper()
	var got []string
	for _, b := range get(s, &s.World.Blocks) {
		got = append(got, b.Domain)
	}
	slices.Sort(got)
	if !slices.Equal(got, want) {
		s.Errorf("the blocklist is %q, want %q", got, want)
	}
}

func TestBlockKeepsOthersEntriesAsSpeltAndRepeatsNone(t *testing.T) {
	run(t, lemmies, func(s *stage) {
		s.setBlocks("Loud.example", "bücher.example", "not a host")
		c := s.call(backend.BlockHost)
		c.Domains = []string{"loud.example", "xn--bcher-kva.example", "xn--bcher-kva.example"}
		r := s.do(s.Bot, c)
		s.expectBlocks("Loud.example", "bücher.example", "not a host", "xn--bcher-kva.example")
		s.expect(s.undo(c, r), nil)
		s.expectBlocks("Loud.example", "bücher.example", "not a host")
	})
}

func TestDomainsReadsTheWholeListAndCoversNoSubdomains(t *testing.T) {
	run(t, every, func(s *stage) {
		var names []string
		for i := range 120 {
			names = append(names, fmt.Sprint("H", i, ".example"))
		}
		s.setBlocks(names...)
		d, err := s.Bot.Domains(s.Context())
		if err != nil || len(d.Blocked) != 120 || !d.Blocked["h119.example"] || d.Subdomains {
			s.Errorf("Domains: %+v, %v", d, err)
		}
	})
}

func TestAMissingBlocklistIsNotAnEmptyOne(t *testing.T) {
	run(t, lemmies, func(s *stage) {
		s.setBlocks("old.example")
		set(s, &s.server.NoFederation, true)
		if s.dialect == v1 {
			s.intercept("GET /federated_instances", answerWith(http.StatusOK, "{}"))
		}
		s.expectFailure(s.try(s.call(backend.BlockHost)), api.Refused, "blocklist")
		s.expectBlocks("old.example")
	})
}

func TestAnOverwrittenBlockIsWrittenAgain(t *testing.T) {
	run(t, before1, func(s *stage) {
		var overwrites atomic.Int32
		s.intercept("PUT /site", func(w http.ResponseWriter, r *http.Request, next http.Handler) {
			next.ServeHTTP(w, r)
			if overwrites.Add(-1) >= 0 {
				s.setBlocks("theirs.example")
			}
		})
		overwrites.Store(maxListWrites)
		s.expectFailure(s.try(s.call(backend.BlockHost)), api.Flaky, "does not keep the change")
		overwrites.Store(1)
		s.do(s.Bot, s.call(backend.BlockHost))
		s.expectBlocks("spam.example", "theirs.example")
	})
}

func TestAWrittenListCountsThoughItsAnswerIsLost(t *testing.T) {
	run(t, before1, func(s *stage) {
		s.intercept("PUT /site", loseAnswer)
		c := s.call(backend.BlockHost)
		s.expect(s.undo(c, s.do(s.Bot, c)), nil)
		s.expectBlocks()
	})
}

func TestBlocksAtOnceLoseNone(t *testing.T) {
	run(t, before1, func(s *stage) {
		names := []string{"a.example", "b.example", "c.example", "d.example"}
		var callers sync.WaitGroup
		for _, name := range names {
			callers.Go(func() {
				if err := s.try(backend.Call{Op: backend.BlockHost, Domains: []string{name}, Text: "Spam"}); err != nil {
					s.Error(err)
				}
			})
		}
		callers.Wait()
		s.expectBlocks(names...)
	})
}

func TestUnblockWithoutAReceiptNeverGuesses(t *testing.T) {
	run(t, lemmies, func(s *stage) {
		s.setBlocks("theirs.example")
		c := s.call(backend.BlockHost)
		c.Domains = []string{"ours.example", "theirs.example"}
		s.do(s.Bot, c)
		if err := s.undo(c, backend.Receipt{}); s.dialect == v1 {
			s.expect(err, nil)
			s.expectBlocks("theirs.example")
		} else {
			s.expectFailure(err, api.Refused, "no record of which domains")
			s.expectBlocks(c.Domains...)
		}
	})
}

func TestAnAllowlistRefusesBlocks(t *testing.T) {
	run(t, every[2:3], func(s *stage) {
		set(s, &s.server.Allowlist, true)
		s.expectFailure(s.try(s.call(backend.BlockHost)), api.Refused, "cannot_combine_federation_blocklist_and_allowlist")
	})
}
