package gate

import (
	"fmt"
	"slices"

	"fedigate/inspect"
	"fedigate/internal/record/journal"
	"fedigate/internal/record/ledger"
)

// bar is one of the gate's own bans, as it meets an Event.
type bar struct {
	cause journal.Cause
	who   string
	ledger.Mark
}

func (b *bar) String() string {
	return fmt.Sprintf("%s is %s by action %s of rule %q", b.who, b.cause, b.Entry, b.Rule)
}

// barOf returns the ban on an Event's author or carrier, if any.
func (j *Judge) barOf(ev *inspect.Event) *bar {
	// A server that is defederated may not remove what others wrote, or undo its moderation.
	if !meetsBans(ev) && !ev.Moderation {
		return nil
	}
	for _, actor := range []string{ev.Author, ev.Carrier.ID} {
		mark, ok := j.Marks.Banned(actor)
		if ok && meetsBans(ev) && !j.first.letThrough(actor) {
			return &bar{journal.ByBan, actor, mark}
		}
	}
	for _, host := range []string{ev.Host, ev.Carrier.Host} {
		mark, ok := j.Marks.Defederated(host)
		if ok && !j.first.letThrough(host) {
			return &bar{journal.ByDefederation, host, mark}
		}
	}
	return nil
}

// meetsBans is false for what takes something back, which those who are banned may still do.
func meetsBans(ev *inspect.Event) bool {
	return ev.Kind != inspect.KindDelete && ev.Kind != inspect.KindUndo
}

// letThrough reports whether a first judgement found an actor or a host not banned. A ban that the
// second one finds is then newer than the delivery, and may be its own doing. r may be nil.
func (r *Result) letThrough(who string) bool {
	return r != nil && slices.ContainsFunc(r.Findings, func(f Finding) bool {
		ev := f.Event
		return f.bar == nil && meetsBans(ev) && slices.Contains([]string{ev.Author, ev.Carrier.ID, ev.Host, ev.Carrier.Host}, who)
	})
}
