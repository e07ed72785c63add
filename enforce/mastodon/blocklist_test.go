package mastodon

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"
	"testing"

	"fedigate/internal/backend"
	"fedigate/internal/web/api"
)

func TestLongBlocklistIsReadWhole(t *testing.T) {
	on(t, all, func(s stage) {
		for i := range 450 {
			s.addBlock(fmt.Sprintf("d%d.test", i), false)
		}
		d, err := s.Bot.Domains(s.Context())
		s.expect(err, nil)
		s.equal("blocked", len(d.Blocked), 450)
	})
}

func TestCoveredDomainIsNotBlockedAgain(t *testing.T) {
	on(t, all, func(s stage) {
		s.addBlock("b.test", false)
		s.expect(s.try(s.call(backend.BlockHost, "b.test", "Sub.B.test")), backend.ErrAlready)
		if _, ok := s.Driver.Can[backend.SilenceHost]; ok {
			s.expect(s.try(s.call(backend.SilenceHost, "b.test", "sub.b.test")), backend.ErrAlready)
		}
		s.equal("writes", s.World.Writes, "[]")
	})
}

func TestUndoRestoresModeratorsSilence(t *testing.T) {
	on(t, "Mastodon Akkoma", func(s stage) {
		theirs := *s.addBlock("b.test", true)
		c := s.call(backend.BlockHost, "b.test")
		r := s.do(c)
		d, err := s.Bot.Domains(s.Context())
		s.expect(err, nil)
		s.equal("blocked", d.Blocked, map[string]bool{"b.test": true})
		s.expect(s.undo(c, r), nil)
		s.equal("entries", len(s.World.Blocks), 1)
		s.equal("the entry", *s.World.Blocks[0], theirs)
		s.expect(s.undo(c, r), backend.ErrAlready)
	})
}

func TestAdoptedBlockStands(t *testing.T) {
	on(t, all, func(s stage) {
		c := s.call(backend.BlockHost, "b.test")
		r := s.do(c)
		s.World.Blocks[0].Text = "Agreed, keep this"
		s.expect(s.undo(c, r), backend.ErrSuperseded)
		s.equal("entries", len(s.World.Blocks), 1)
	})
}

func TestRetryClaimsWhatTheFirstTryBlocked(t *testing.T) {
	on(t, all, func(s stage) {
		s.addBlock("d.test", false)
		s.do(s.call(backend.BlockHost, "b.test"))
		c := s.call(backend.BlockHost, "b.test", "c.test", "d.test")
		s.equal("claimed", s.do(c).Domains, "[b.test c.test]")
		s.expect(s.undo(c, backend.Receipt{}), nil)
		s.equal("entries", len(s.World.Blocks), 1)
		s.equal("left", s.World.Blocks[0].Domain, "d.test")
	})
}

func TestBlockWithoutList(t *testing.T) {
	on(t, "Mastodon", func(s stage) {
		s.addBlock("b.test", false)
		s.instead["GET "+domainBlocks] = says(404, "")
		c := s.call(backend.BlockHost, "b.test", "c.test")
		r := s.do(c)
		s.equal("claimed", r.Domains, "[c.test]")
		s.expect(s.undo(c, r), nil)
		s.equal("entries", len(s.World.Blocks), 1)
	})
}

func TestBlockThatLosesARaceIsTriedAgain(t *testing.T) {
	on(t, "Mastodon", func(s stage) {
		s.addBlock("b.test", true)
		s.instead["GET "+domainBlocks] = says(200, "[]")
		s.fails(s.try(s.call(backend.BlockHost, "b.test")), api.Flaky, "already imposed")
	})
}

func TestBadDomainIsRefused(t *testing.T) {
	on(t, all, func(s stage) {
		for _, name := range []string{"", "::1", "a b/c"} {
			s.fails(s.try(s.call(backend.BlockHost, "b.test", name)), api.Refused, "is not a domain")
		}
		s.equal("writes", s.World.Writes, "[]")
	})
}

func TestReasonStaysText(t *testing.T) {
	on(t, "Akkoma", func(s stage) {
		c := s.call(backend.BlockHost, "b.test")
		c.Text = "~r/spam/"
		s.do(c)
		s.equal("reason", s.World.Blocks[0].Text, "[fedigate key] ~r/spam/")
	})
}

func TestConcurrentBlocksAreAllKept(t *testing.T) {
	on(t, "Akkoma", func(s stage) {
		var group sync.WaitGroup
		for i := range 8 {
			group.Go(func() {
				err := s.try(backend.Call{Op: backend.BlockHost, Domains: []string{fmt.Sprintf("d%d.test", i)}, Text: "Spam"})
				if err != nil {
					s.Error(err)
				}
			})
		}
		group.Wait()
		s.equal("entries", len(s.World.Blocks), 8)
	})
}

func simpleConfig(options string) string {
	return `{"configs":[{"group":":pleroma","key":":mrf_simple","value":[` + options + `]}]}`
}

func TestSimplePolicyIsWrittenWholeAndVerified(t *testing.T) {
	const others = `{"tuple":[":accept",[]]},{"tuple":[":handle_threads",true]},"odd",`
	for name, row := range map[string]struct{ before, added string }{
		"with reasons": {`{"tuple":["*.c.test","Why"]},{"tuple":["d.*",""]},7`, `{"tuple":["b.test","[fedigate key] Spam"]}`},
		"bare domains": {`"c.test"`, `"b.test"`},
	} {
		t.Run(name, func(t *testing.T) {
			on(t, "Akkoma", func(s stage) {
				var written []byte
				s.instead["GET "+akkomaConfig] = says(200, simpleConfig(others+`{"tuple":[":reject",[`+row.before+`]]}`))
				s.instead["POST "+akkomaConfig] = func(_ http.ResponseWriter, r *http.Request) { written, _ = io.ReadAll(r.Body) }
				s.fails(s.try(s.call(backend.BlockHost, "b.test", "c.test")), api.Flaky, "the change to b.test was not kept")
				s.equal("written", string(written), simpleConfig(others+`{"tuple":[":reject",[`+row.before+","+row.added+`]]}`))
			})
		})
	}
}

func TestUnusableConfigurationIsNotWritten(t *testing.T) {
	for message, config := range map[string]string{
		"the answer has no configs": `{}`,
		":reject is not a list":     simpleConfig(`{"tuple":[":reject","b.test"]}`),
		"SimplePolicy is not among": `{"configs":[{"group":":pleroma","key":":mrf","value":[{"tuple":[":policies",[]]}]}]}`,
	} {
		t.Run(message, func(t *testing.T) {
			on(t, "Akkoma", func(s stage) {
				s.instead["GET "+akkomaConfig] = says(200, config)
				s.fails(s.try(s.call(backend.BlockHost, "b.test")), api.Refused, message)
				s.equal("writes", s.World.Writes, "[]")
			})
		})
	}
}

func FuzzSimplePolicy(f *testing.F) {
	for _, seed := range []string{``, `7`, `{"tuple":[":reject",null]}`, `{"tuple":[":reject",["B.test",{"tuple":["*.c.test",1]},{"tuple":[]}]]}`} {
		f.Add(simpleConfig(seed))
	}
	f.Fuzz(func(t *testing.T, raw string) {
		var config settings
		if json.Unmarshal([]byte(raw), &config) != nil {
			return
		}
		if p, err := parseSimplePolicy(config); err == nil {
			for name := range p.list(silence, suspend) {
				if name == "" || name != strings.ToLower(name) {
					t.Errorf("%q is no normal name", name)
				}
			}
		}
	})
}

func TestAnUnblockThatGoToSocialBreaksOffIsTriedAgain(t *testing.T) {
	on(t, "GoToSocial", func(s stage) {
		const unblock = "DELETE /api/v1/admin/domain_blocks/{id}"
		call := s.call(backend.BlockHost, "c.test")
		receipt := s.do(call)
		s.instead[unblock] = func(w http.ResponseWriter, r *http.Request) {
			s.World.Blocks = nil
			says(http.StatusConflict, `{"error":"Conflict: an action is currently running"}`)(w, r)
		}
		s.fails(s.undo(call, receipt), api.Flaky, "409")
		s.equal("entries after the conflict", len(s.World.Blocks), 1)
		delete(s.instead, unblock)
		s.expect(s.undo(call, receipt), nil)
		s.equal("entries in the end", len(s.World.Blocks), 0)
	})
}

func TestABlockThatGoToSocialStoresDespiteAConflictCanBeUndone(t *testing.T) {
	on(t, "GoToSocial", func(s stage) {
		call := s.call(backend.BlockHost, "c.test")
		s.instead["POST /api/v1/admin/domain_blocks"] = func(w http.ResponseWriter, r *http.Request) {
			s.addBlock("c.test", false).Text = blockComment(call)
			says(http.StatusConflict, `{"error":"Conflict: an action is currently running"}`)(w, r)
		}
		s.expect(s.undo(call, s.do(call)), nil)
		s.equal("entries", len(s.World.Blocks), 0)
	})
}
