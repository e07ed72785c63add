package notify

import (
	"context"
	"strings"
	"testing"
	"time"

	"fedigate/inspect"
	"fedigate/internal/config"
	"fedigate/internal/moderation/held"
	"fedigate/internal/record/journal"
	"fedigate/internal/record/metrics"
	"fedigate/internal/store"
)

// openQueue returns what holds an Event as the gate does. Nothing listens upstream.
func (f *fixture) openQueue() (hold func(*inspect.Event) string) {
	ctx := f.t.Context()
	f.cfg.Server.Upstream = "unix:" + f.t.TempDir() + "/none"
	src := held.Deps{
		Store: f.src.Store, Now: f.src.Now, Log: f.src.Log, Problems: f.src.Problems, Marks: f.sources.Marks,
		Backend: f.sources.Backend, Upstream: f.sources.Upstream,
		GateActor: f.sources.GateActor, Identities: f.sources.Identities, Objects: f.sources.Objects,
	}
	q := must(held.New(ctx, src, func() *config.Config { return f.cfg }, metrics.New(), f.enforcer.Apply))
	f.commands.Review = func(ctx context.Context, c held.Command) ([]string, error) {
		defer q.Drain(ctx)
		return q.Apply(ctx, c)
	}
	f.runOrder = f.commands.Do
	return func(ev *inspect.Event) string {
		r := must(journal.New(f.src.Store, f.src.Now).Get(ctx, f.judge(ev)))
		a := &held.Arrival{
			Subject: ev, Events: []inspect.Event{*ev}, Rules: r.Rules,
			Request: &held.Request{Method: "POST", Target: "/inbox"},
		}
		tx := must(q.Begin(ctx, time.Minute))
		defer tx.End()
		must(tx.Receive(a))
		tx.Keep(a, &r)
		must(0, tx.Commit(func(ctx context.Context, changes *store.Tx) error {
			return changes.Commit(ctx, f.src.Store)
		}))
		return r.ID
	}
}

func TestReviewingFromARoom(t *testing.T) {
	room := &inbox{editor: true}
	f := newFixture(t, logTable+"quote_private = true\n"+rule("spam", "'hold', 'notify'"), room)
	hold := f.openQueue()
	first := hold(f.post("eve@a.test"))
	f.pass(time.Second)
	receipt := room.last().Key
	says(t, room.last(), "spam: held a post", "Review: fedigate held show "+first)
	says(t, f.say("held show", receipt), first+" held", "Quote: «"+spam+"»", "Release: replay", "Expires: in 13d23h")
	says(t, f.say("release trust", receipt), "Release: 0 of 1 item done", first+" held", "the server cannot be reached")
	if must(held.Trusted(t.Context(), f.src.Store, eve)) == nil {
		t.Error("the author is not trusted")
	}
	says(t, f.say("discard", receipt), "Discard: 1 of 1 item done", first+" discarded")
	says(t, f.say("release "+first, ""), "discarded already, by @mod:home.test")

	message := f.post("bob@b.test")
	message.Content.Visibility = inspect.Direct
	second := hold(message)
	hold(f.post("cy@c.test"))
	says(t, f.say("status", ""), "Review queue: 2 items")
	for _, command := range []string{"held list --host b.test", "held " + second} {
		m := f.say(command, "")
		says(t, m, second, "replay")
		if strings.Contains(text(m), "blogspam") || strings.Contains(text(m), "cy@") {
			t.Errorf("%s:\n%s", command, text(m))
		}
	}
	for command, want := range map[string]string{
		"release":                         "give an id, or reply to an alert",
		"release everything":              `"everything" is not an id`,
		"release rule other":              "nothing like that is held",
		"discard trust " + second:         "trust goes with release",
		"discard host b.test " + second:   "give either ids, or a rule",
		"held show 0000000000000000":      "no held item has the id",
		"held list " + second + " " + eve: "is not an id",
	} {
		says(t, f.say(command, ""), "Not done", want)
	}
	says(t, f.say("held discard rule spam", ""), "Discard: 2 of 2 items done")
	says(t, f.say("held", ""), "Held: 0 items")
}

func FuzzReadSelection(f *testing.F) {
	for _, seed := range []string{"", "rule spam trust", "--host a.test 06h93a3hg9gwn3ze", "author", "— -"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, line string) {
		c, err := readSelection(strings.Fields(line))
		if err == nil && c.Filter != nil && (*c.Filter == held.Filter{} || len(c.IDs) > 0) {
			t.Errorf("%q selects more than it names: %+v", line, c)
		}
	})
}
