package backend

import (
	"cmp"

	"fedigate/internal/match/action"
)

// For returns the operations that can carry out a request, best first.
func For(r action.Request) []Op {
	r.Name = cmp.Or(r.Name.Reverses(), r.Name)
	switch {
	case r.GateOnly:
		return nil
	case r.Name == action.Report:
		return []Op{ReportItem, Report}
	case r.Name == action.Purge && r.Wide:
		return []Op{PurgeAccount}
	case r.Name == action.Silence && r.Wide:
		return []Op{SilenceHost}
	case r.Name == action.Pin && r.Site:
		return []Op{PinSite}
	case r.Name == action.Appoint && r.Site:
		return []Op{Admin}
	}

	op, ok := map[action.Name]Op{
		action.Ban: Ban, action.CommunityBan: CommunityBan, action.Silence: Silence,
		action.Remove: Remove, action.Resolve: Resolve, action.Lock: Lock, action.Pin: Pin,
		action.Purge: PurgeItem, action.Reply: Reply, action.Message: Message, action.Tag: Tag,
		action.Note: Note, action.Defederate: BlockHost, action.Approve: Approve, action.Deny: Deny,
		action.Appoint: Moderator, action.AllowHost: AllowHost,
	}[r.Name]
	if !ok {
		return nil
	}
	return []Op{op}
}
