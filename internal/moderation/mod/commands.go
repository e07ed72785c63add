// Package mod holds the moderators' own commands, for the command line and the console
// alike. Each becomes a decision with actions, logged and undoable like a rule's.
package mod

import (
	"context"
	"slices"

	"fedigate/internal/match/action"
)

// Command declares one command.
type Command struct {
	Name, Short string
	// Target names its one argument: URL, USER, HOST or "URL|USER".
	Target  string
	Options []Option

	run func(*job, context.Context) error
}

// Option is a flag of a command.
type Option struct {
	Name, Doc string
	// Value names what it takes; it is empty for a switch.
	Value    string
	Required bool
}

// Order is one use of a Command. Its JSON form goes over the control socket.
type Order struct {
	Command string `json:"command"`
	Target  string `json:"target"`
	// Options holds the options that were given; a switch has any value but "".
	Options map[string]string `json:"options,omitempty"`
	// By names the moderator.
	By string `json:"by"`
	// Confirmed is set once the moderator has said yes to an Outcome's Question.
	Confirmed bool `json:"confirmed,omitempty"`
}

// Outcome is what came of an Order.
type Outcome struct {
	// Question is set if nothing was done, because it could not be undone.
	Question string `json:"question,omitempty"`
	// GateOnly is set if the option "gate-only" would avoid the Question.
	GateOnly bool `json:"gate_only,omitempty"`
	// Actions are the ids of the actions that it made or changed. They may still be queued.
	Actions []string `json:"actions,omitempty"`
	// Records are the ids of the actions that it was asked to list.
	Records []string `json:"records,omitempty"`
	// Summary is one line to show after them.
	Summary string `json:"summary,omitempty"`
}

// The names of options that several commands take.
const (
	optReason    = "reason"
	optDuration  = "duration"
	optCommunity = "community"
	optSite      = "site"
	optClear     = "clear"
	optGateOnly  = "gate-only"
)

// Commands lists every Command.
func Commands() []Command {
	var (
		reason    = Option{Name: optReason, Value: "KEY|TEXT", Doc: "the key of a [reason], or any text, for the server's mod log"}
		duration  = Option{Name: optDuration, Value: "TIME", Doc: "how long, such as 7d (default: for ever)"}
		community = Option{Name: optCommunity, Value: "URL|NAME", Doc: "the community", Required: true}
		site      = Option{Name: optSite, Doc: "on the whole site, not in its community"}
		post      = Option{Name: optCommunity, Value: "URL|NAME", Doc: "as moderator of this community"}
		gateOnly  = Option{Name: optGateOnly, Doc: "at the gate only: drop what it sends, and change nothing on your server"}
		admin     = Option{Name: "admin", Doc: "as admin of the site"}
	)
	item := func(name action.Name) func(*job, context.Context) error {
		return func(j *job, ctx context.Context) error { return j.onItem(ctx, name) }
	}
	user := func(name action.Name) func(*job, context.Context) error {
		return func(j *job, ctx context.Context) error { return j.onUser(ctx, name) }
	}
	host := func(name action.Name) func(*job, context.Context) error {
		return func(j *job, ctx context.Context) error { return j.onHost(ctx, name) }
	}
	return []Command{
		{"remove", "Remove a post, a comment or a community, tell its author why, and add a strike", "URL", []Option{
			{Name: optReason, Value: "KEY", Doc: "the key of a [reason], whose message goes to the author"}, {Name: "no-strike", Doc: "add no strike"},
		}, (*job).remove},
		{"restore", "Put back what was removed, and take back its strike", "URL", []Option{reason}, item(action.Restore)},
		{"mop", "Remove a comment with all below it, or all of a post's comments", "URL", []Option{
			reason, {Name: "lock", Doc: "lock them instead"}, {Name: "skip-distinguished", Doc: "leave the comments that staff have distinguished"},
		}, (*job).mop},
		{"lock", "Close a post or a comment to replies", "URL", []Option{reason}, item(action.Lock)},
		{"unlock", "Open it again", "URL", []Option{reason}, item(action.Unlock)},
		{"pin", "Pin a post", "URL", []Option{site}, item(action.Pin)},
		{"unpin", "Unpin it", "URL", []Option{site}, item(action.Unpin)},
		{"purge", "Erase an item, a community or an account for good", "URL|USER", []Option{reason}, (*job).purge},
		{"ban", "Ban an account", "USER", []Option{reason, duration, gateOnly, {Name: "remove-all", Doc: "also remove its posts and comments"}}, user(action.Ban)},
		{"unban", "Lift an account's ban, whoever gave it", "USER", []Option{reason}, user(action.Unban)},
		{"community-ban", "Ban an account from one community", "USER", []Option{community, reason, duration}, user(action.CommunityBan)},
		{"community-unban", "Lift that ban", "USER", []Option{community, reason}, user(action.CommunityUnban)},
		{"appoint", "Make an account a moderator or an admin", "USER", []Option{post, admin}, user(action.Appoint)},
		{"dismiss", "Take that office away", "USER", []Option{post, admin}, user(action.Dismiss)},
		{"defederate", "Block a server, at the gate and on the backend", "HOST", []Option{reason, duration, gateOnly}, host(action.Defederate)},
		{"refederate", "Lift that block, whoever made it", "HOST", []Option{reason}, host(action.Refederate)},
		{"allow-host", "Keep rules and lists from defederating a server, and add it to the backend's allowlist if that is in use", "HOST", []Option{reason}, host(action.AllowHost)},
		{"disallow-host", "Take that back", "HOST", []Option{reason}, host(action.DisallowHost)},
		{"strikes", "Show an account's strikes, add one, or clear them", "USER", []Option{
			{Name: "add", Value: "KEY|TEXT", Doc: "add a strike, for this reason"}, {Name: optClear, Doc: "take back all that are active"},
		}, func(j *job, ctx context.Context) error { return j.records(ctx, action.Strike) }},
		{"note", "Show the notes on an account, add one, or clear them", "USER", []Option{
			{Name: "add", Value: "TEXT", Doc: "add this note"}, {Name: optClear, Doc: "take back all of them"},
		}, func(j *job, ctx context.Context) error { return j.records(ctx, action.Note) }},
	}
}

// Lookup returns the Command with a name, or false.
func Lookup(name string) (Command, bool) {
	all := Commands()
	if i := slices.IndexFunc(all, func(c Command) bool { return c.Name == name }); i >= 0 {
		return all[i], true
	}
	return Command{}, false
}
