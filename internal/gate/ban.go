package gate

import (
	"fmt"
	"slices"

	"fedigate/inspect"
	"fedigate/internal/record/journal"
	"fedigate/internal/record/ledger"
)

// ban is one of the gate's own bans or defederations that applies to an Event.
type ban struct {
	cause journal.Cause
	// target is the actor or the host that is banned.
	target string
	ledger.Mark
}

func (b *ban) String() string {
	return fmt.Sprintf("%s is %s by action %s of rule %q", b.target, b.cause, b.Entry, b.Rule)
}

// isOnAuthor reports whether the ban is on the Event's author or the author's server, and not on its carrier.
func (b *ban) isOnAuthor(ev *inspect.Event) bool {
	return b.target == ev.Author || b.target == ev.Host
}

// findBan returns the ban on an Event's author or carrier, or on the server of either. It returns nil if there is none.
func (j *judge) findBan(ev *inspect.Event) *ban {
	// A banned account may still delete and undo.
	if !isDeleteOrUndo(ev) {
		for _, actor := range []string{ev.Author, ev.Carrier.ID} {
			mark, isBanned := j.Marks.Banned(actor)
			if isBanned && !slices.Contains(j.ignoreBansOn, actor) {
				return &ban{cause: journal.ByBan, target: actor, Mark: mark}
			}
		}
	}

	// So may a defederated server. But it may not remove what others wrote, or undo its moderation.
	if !isDeleteOrUndo(ev) || ev.Moderation {
		for _, host := range []string{ev.Host, ev.Carrier.Host} {
			mark, isDefederated := j.Marks.Defederated(host)
			if isDefederated && !slices.Contains(j.ignoreBansOn, host) {
				return &ban{cause: journal.ByDefederation, target: host, Mark: mark}
			}
		}
	}
	return nil
}

func isDeleteOrUndo(ev *inspect.Event) bool {
	return ev.Kind == inspect.KindDelete || ev.Kind == inspect.KindUndo
}

// foundNotBanned lists the actors and hosts for which this judgement looked for a ban, and found none.
func (r *Result) foundNotBanned() []string {
	var names []string
	for i := range r.Findings {
		f := &r.Findings[i]
		if f.ban == nil && !isDeleteOrUndo(f.Event) {
			names = append(names, f.Event.Author, f.Event.Carrier.ID, f.Event.Host, f.Event.Carrier.Host)
		}
	}
	return names
}
