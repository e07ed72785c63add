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
	onServers(t, all, func(s stage) {
		for i := range 450 {
			s.addBlock(fmt.Sprintf("d%d.test", i), false)
		}
		d, err := s.Bot.Domains(s.Context())
		s.expect(err, nil)
		s.expectEqual("blocked", len(d.Blocked), 450)
	})
}

func TestCoveredDomainIsNotBlockedAgain(t *testing.T) {
	onServers(t, all, func(s stage) {
		s.addBlock("b.test", false)
		s.expect(s.try(s.call(backend.BlockHost, "b.test", "Sub.B.test")), backend.ErrAlready)
		if _, ok := s.Driver.Can[backend.SilenceHost]; ok {
			s.expect(s.try(s.call(backend.SilenceHost, "b.test", "sub.b.test")), backend.ErrAlready)
		}
		s.expectEqual("writes", s.World.Writes, "[]")
	})
}

func TestUndoRestoresModeratorsSilence(t *testing.T) {
	onServers(t, "Mastodon Akkoma", func(s stage) {
		theirs := *s.addBlock("b.test", true)
		c := s.call(backend.BlockHost, "b.test")
		r := s.do(c)
		d, err := s.Bot.Domains(s.Context())
		s.expect(err, nil)
		s.expectEqual("blocked", d.Blocked, map[string]bool{"b.test": true})
		s.expect(s.undo(c, r), nil)
		s.expectEqual("entries", len(s.World.Blocks), 1)
		s.expectEqual("the entry", *s.World.Blocks[0], theirs)
		s.expect(s.undo(c, r), backend.ErrAlready)
	})
}

func TestAdoptedBlockStands(t *testing.T) {
	onServers(t, all, func(s stage) {
		c := s.call(backend.BlockHost, "b.test")
		r := s.do(c)
		s.World.Blocks[0].Text = "Agreed, keep this"
		s.expect(s.undo(c, r), backend.ErrSuperseded)
		s.expectEqual("entries", len(s.World.Blocks), 1)
	})
}

func TestRetryClaimsWhatTheFirstTryBlocked(t *testing.T) {
	onServers(t, all, func(s stage) {
		s.addBlock("d.test", false)
		s.do(s.call(backend.BlockHost, "b.test"))
		c := s.call(backend.BlockHost, "b.test", "c.test", "d.test")
		s.expectEqual("claimed", s.do(c).Domains, "[b.test c.test]")
		s.expect(s.undo(c, backend.Receipt{}), nil)
		s.expectEqual("entries", len(s.World.Blocks), 1)
		s.expectEqual("left", s.World.Blocks[0].Domain, "d.test")
	})
}

func TestBlockWithoutList(t *testing.T) {
	onServers(t, "Mastodon", func(s stage) {
		s.addBlock("b.test", false)
		s.overrides["GET "+domainBlocks] = answerWith(404, "")
		c := s.call(backend.BlockHost, "b.test", "c.test")
		r := s.do(c)
		s.expectEqual("claimed", r.Domains, "[c.test]")
		s.expect(s.undo(c, r), nil)
		s.expectEqual("entries", len(s.World.Blocks), 1)
	})
}

func TestBlockThatLosesARaceIsTriedAgain(t *testing.T) {
	onServers(t, "Mastodon", func(s stage) {
		s.addBlock("b.test", true)
		s.overrides["GET "+domainBlocks] = answerWith(200, "[]")
		s.expectFailure(s.try(s.call(backend.BlockHost, "b.test")), api.Flaky, "already imposed")
	})
}

func TestBadDomainIsRefused(t *testing.T) {
	onServers(t, all, func(s stage) {
		for _, name := range []string{"", "::1", "a b/c"} {
			s.expectFailure(s.try(s.call(backend.BlockHost, "b.test", name)), api.Refused, "is not a domain")
		}
		s.expectEqual("writes", s.World.Writes, "[]")
	})
}

func TestReasonStaysText(t *testing.T) {
	onServers(t, "Akkoma", func(s stage) {
		c := s.call(backend.BlockHost, "b.test")
		c.Text = "~r/spam/"
		s.do(c)
		s.expectEqual("reason", s.World.Blocks[0].Text, "[fedigate key] ~r/spam/")
	})
}

func TestConcurrentBlocksAreAllKept(t *testing.T) {
	onServers(t, "Akkoma", func(s stage) {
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
		s.expectEqual("entries", len(s.World.Blocks), 8)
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
			onServers(t, "Akkoma", func(s stage) {
				var written []byte
				s.overrides["GET "+akkomaConfig] = answerWith(200, simpleConfig(others+`{"tuple":[":reject",[`+row.before+`]]}`))
				s.overrides["POST "+akkomaConfig] = func(_ http.ResponseWriter, r *http.Request) { written, _ = io.ReadAll(r.Body) }
				s.expectFailure(s.try(s.call(backend.BlockHost, "b.test", "c.test")), api.Flaky,
					"the change to b.test was not kept")
				s.expectEqual("written", string(written),
					simpleConfig(others+`{"tuple":[":reject",[`+row.before+","+row.added+`]]}`))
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
			onServers(t, "Akkoma", func(s stage) {
				s.overrides["GET "+akkomaConfig] = answerWith(200, config)
				s.expectFailure(s.try(s.call(backend.BlockHost, "b.test")), api.Refused, message)
				s.expectEqual("writes", s.World.Writes, "[]")
			})
		})
	}
}

func FuzzSimplePolicy(f *testing.F) {
	for _, seed := range []string{
		``, `7`, `{"tuple":[":reject",null]}`,
		`{"tuple":[":reject",["B.test",{"tuple":["*.c.test",1]},{"tuple":[]}]]}`,
	} {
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
	onServers(t, "GoToSocial", func(s stage) {
		const unblock = "DELETE /api/v1/admin/domain_blocks/{id}"
		call := s.call(backend.BlockHost, "c.test")
		receipt := s.do(call)
		s.overrides[unblock] = func(w http.ResponseWriter, r *http.Request) {
			s.World.Blocks = nil
			answerWith(http.StatusConflict, `{"error":"Conflict: an action is currently running"}`)(w, r)
		}
		s.expectFailure(s.undo(call, receipt), api.Flaky, "409")
		s.expectEqual("entries after the conflict", len(s.World.Blocks), 1)
		delete(s.overrides, unblock)
		s.expect(s.undo(call, receipt), nil)
		s.expectEqual("entries in the end", len(s.World.Blocks), 0)
	})
}

func TestABlockThatGoToSocialStoresDespiteAConflictCanBeUndone(t *testing.T) {
	onServers(t, "GoToSocial", func(s stage) {
		call := s.call(backend.BlockHost, "c.test")
		s.overrides["POST /api/v1/admin/domain_blocks"] = func(w http.ResponseWriter, r *http.Request) {
			s.addBlock("c.test", false).Text = blockComment(call)
			answerWith(http.StatusConflict, `{"error":"Conflict: an action is currently running"}`)(w, r)
		}
		s.expect(s.undo(call, s.do(call)), nil)
		s.expectEqual("entries", len(s.World.Blocks), 0)
	})
}
