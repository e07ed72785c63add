package misskey

import (
	"fmt"
	"slices"
	"sync"
	"testing"

	"fedigate/internal/backend"
	"fedigate/internal/testing/doubles"
	"fedigate/internal/web/api"
)

func (r *rig) blocks() (all []string) {
	r.world(func(w *doubles.World) {
		for _, b := range w.Blocks {
			all = append(all, map[bool]string{true: "silence "}[b.Silence]+b.Domain)
		}
	})
	slices.Sort(all)
	return all
}

func (r *rig) expectBlocks(want ...string) {
	r.t.Helper()
	if got := r.blocks(); !slices.Equal(got, want) {
		r.t.Errorf("the lists hold %q, want %q", got, want)
	}
}

func TestOthersEntriesSurviveAsWritten(t *testing.T) {
	r := newRig(t, 0)
	r.world(func(w *doubles.World) {
		w.Blocks = []*doubles.Block{
			{Domain: "# ask first"}, {Domain: "bad.test"}, {Domain: "bücher.test"},
			{Domain: "new.test", Silence: true},
		}
	})
	before := r.blocks()
	r.expect(r.do(r.call(backend.BlockHost, "sub.bad.test")), backend.ErrAlready)
	r.expectFailure(r.do(r.call(backend.BlockHost, "")), api.Refused, `"" is not a domain`)
	c := r.call(backend.BlockHost, "NEW.test", "new.test", "bad.test", "bücher.test")
	receipt, err := r.Bot.Do(t.Context(), c)
	r.expect(err, nil)
	r.expectBlocks("# ask first", "bad.test", "bücher.test", "new.test", "silence new.test", "xn--bcher-kva.test")
	r.expectFailure(r.undo(c), api.Refused, "no record of who listed")
	r.expect(r.Bot.Undo(t.Context(), c, receipt), nil)
	r.expectBlocks(before...)
}

func TestAListThatCannotBeReadIsNotWritten(t *testing.T) {
	r := newRig(t, 0)
	r.replace(answerWith(200, `{"silencedHosts":[]}`), "admin/meta")
	r.expectFailure(r.do(r.call(backend.BlockHost, "new.test")), api.Refused, "could wipe it")
	r.expectBlocks()
}

func TestAWriteThatAModeratorOverwroteIsMadeAgain(t *testing.T) {
	r := newRig(t, 0)
	var once sync.Once
	r.changeAfterServing("admin/update-meta", func(w *doubles.World) {
		once.Do(func() { w.Blocks = []*doubles.Block{{Domain: "theirs.test"}} })
	})
	receipt, err := r.Bot.Do(t.Context(), r.call(backend.BlockHost, "ours.test"))
	if err != nil || !slices.Equal(receipt.Domains, []string{"ours.test"}) {
		t.Errorf("got %+v, %v", receipt, err)
	}
	r.expectBlocks("ours.test", "theirs.test")

	r.replace(answerWith(204, ""), "admin/update-meta")
	r.expectFailure(r.do(r.call(backend.SilenceHost, "lost.test")), api.Flaky, "does not keep it")
}

func TestAnAcceptedWriteKeepsItsReceiptWhenTheCheckFails(t *testing.T) {
	r := newRig(t, 0)
	r.changeAfterServing("admin/update-meta", func(*doubles.World) { r.replace(answerWith(502, ""), "admin/meta") })
	receipt, err := r.Bot.Do(t.Context(), r.call(backend.BlockHost, "ours.test"))
	if err != nil || len(receipt.Domains) != 1 {
		t.Errorf("got %+v, %v", receipt, err)
	}
}

func TestBlocksAtOnceAllLand(t *testing.T) {
	r := newRig(t, 0)
	var all sync.WaitGroup
	var want []string
	for i := range 10 {
		name := fmt.Sprintf("s%d.test", i)
		want = append(want, name)
		all.Go(func() {
			if err := r.do(r.call(backend.BlockHost, name)); err != nil {
				t.Error(err)
			}
		})
	}
	all.Wait()
	r.expectBlocks(want...)
}
