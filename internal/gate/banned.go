package gate

import (
	"fmt"

	"fedigate/inspect"
	"fedigate/internal/journal"
	"fedigate/internal/ledger"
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

// barOf returns the ban on an Event's author or carrier, if any. Those who are shut
// out may still take back what they sent before.
func (j *Judge) barOf(ev *inspect.Event) *bar {
	if ev.Kind == inspect.KindDelete || ev.Kind == inspect.KindUndo {
		return nil
	}
	for _, actor := range []string{ev.Author, ev.Carrier.ID} {
		if mark, ok := j.Marks.Banned(actor); ok {
			return &bar{journal.ByBan, actor, mark}
		}
	}
	for _, host := range []string{ev.Host, ev.Carrier.Host} {
		if mark, ok := j.Marks.Defederated(host); ok {
			return &bar{journal.ByDefederation, host, mark}
		}
	}
	return nil
}
