package notify

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"fedigate/internal/record/alert"
	"fedigate/internal/record/ledger"
	"fedigate/internal/store"
	"fedigate/internal/web/api"
)

// settle puts a decision's first action in a state, as the enforcer would.
func (f *fixture) settle(decision string, state ledger.State, note string) {
	entry := must(ledger.Family(f.t.Context(), f.disk, decision))[0]
	entry.State, entry.Note = state, note
	must(0, f.disk.Write(f.t.Context(), store.Lazy, must(entry.Change(time.Time{}))))
}

func TestAnAlertStandsForTheActionsOfBothCopies(t *testing.T) {
	room := &inbox{editor: true}
	f := newFixture(t, logTable+rule("spam", "'drop', 'ban', 'notify'"), room)
	ev := f.post("eve@a.test")
	first := f.judge(relayed(ev))
	f.settle(first, ledger.Done, "")
	f.pass(time.Second)
	second := f.judge(ev)
	f.pass(10 * time.Second)
	says(t, room.last(), "(proven)", "ban done", "Decision: "+second+" "+first)
	says(t, f.say("undo", room.sent[0].Key), "\n"+first+"-")
}

func TestAPendingActionThatComesToNothingIsFollowedUpOnce(t *testing.T) {
	for state, want := range map[ledger.State]int{ledger.Failed: 2, ledger.Skipped: 2, ledger.Done: 1} {
		t.Run(string(state), func(t *testing.T) {
			hook := &inbox{}
			f := newFixture(t, logTable+rule("spam", "'drop', 'ban', 'notify'"), hook)
			id := f.judge(relayed(f.post("eve@a.test")))
			f.pass(5 * time.Second)
			f.settle(id, state, "no such post")
			f.pass(20 * time.Second)
			got(t, hook, 1)
			f.pass(time.Hour)
			got(t, hook, want)
			if want == 2 {
				says(t, hook.last(), "spam: 1 action not carried out", string(state)+" ban `eve@a.test`", "no such post")
			}
		})
	}
}

func TestAMessageThatMayHaveArrivedIsSoonGivenUp(t *testing.T) {
	timeout := &api.Failure{Kind: api.Down}
	for name, c := range map[string]struct {
		err     error
		givenUp bool
	}{
		"a server's error":      {&api.Failure{Kind: api.Flaky, Status: http.StatusInternalServerError}, true},
		"a time-out":            {timeout, true},
		"a harmless time-out":   {alert.Repeatable{Err: timeout}, false},
		"a server that is away": {&api.Failure{Kind: api.Down, Status: http.StatusBadGateway}, false},
	} {
		t.Run(name, func(t *testing.T) {
			hook := &inbox{fail: func(alert.Message) error { return c.err }}
			f := newFixture(t, logTable+rule("spam", "'notify'"), hook)
			f.judge(f.post("eve@a.test"))
			f.pass(time.Hour)
			early := len(hook.tried)
			f.pass(12 * time.Hour)
			if (early < maxUncertainTries) != c.givenUp || (len(hook.tried) == maxUncertainTries) != c.givenUp {
				t.Errorf("%d tries in an hour, and %d in all", early, len(hook.tried))
			}
		})
	}
}

func TestASteadyFloodGetsANewMessageAfterAnHour(t *testing.T) {
	room := &inbox{editor: true}
	f := newFixture(t, logTable+rule("spam", "'notify'"), room)
	flood := func(steps int, each time.Duration) {
		for range steps {
			f.judge(f.post("eve@a.test"))
			f.clock.Advance(each - time.Second)
			f.pass(time.Second)
		}
	}
	flood(59, time.Minute)
	before := len(room.sent)
	flood(120, time.Second)
	flood(30, 2*time.Second)
	var fresh []alert.Message
	for _, m := range room.sent[before:] {
		if m.Replaces == "" {
			fresh = append(fresh, m)
		}
	}
	if len(fresh) != 1 || room.last().Replaces != fresh[0].Key || len(room.sent)-before > 8 {
		t.Errorf("%d messages around the hour, %d of them new", len(room.sent)-before, len(fresh))
	}
}

func TestNoChannelInheritsWhatAnotherIsOwed(t *testing.T) {
	staff, public := &inbox{address: "staff", fail: failing(api.Down)}, &inbox{address: "public"}
	f := newFixture(t, strings.Repeat(logTable+"trouble = false\n", 2)+rule("spam", "'notify'"), staff, public)
	f.judge(f.post("eve@a.test"))
	f.pass(time.Second)
	tables := f.cfg.Notify
	tables[0], tables[1], staff.fail = tables[1], tables[0], nil
	f.start(f.src)
	f.pass(time.Minute)
	got(t, staff, 1)
	got(t, public, 1)

	before := f.dests[0].id
	tables[0].QuotePrivate = true
	f.start(f.src)
	if f.dests[0].id == before {
		t.Error("the id does not depend on what may be quoted")
	}
}
