package mod

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"fedigate/internal/match/action"
	"fedigate/internal/moderation/held"
	"fedigate/internal/record/ledger"
)

// The commands that front ends name in their own code.
const (
	Undo    Name = "undo"
	Approve Name = "approve"
	Retry   Name = "retry"
	// BanAuthor is `fedigate ban`. Unlike `fedigate mod ban`, it also takes the id of a decision.
	BanAuthor Name = "ban-author"
	// LiftBans is `fedigate unban`. Unlike `fedigate mod unban`, it lifts only the gate's own bans.
	LiftBans Name = "lift-bans"
	// BanServer is "defederate" in a room. Unlike `fedigate mod defederate`, it does not end an allow-host.
	BanServer Name = "ban-server"

	Release  Name = "release"
	Discard  Name = "discard"
	Distrust Name = "distrust"
)

// The names of options.
const (
	OptDuration = "duration"
	OptGateOnly = "gate-only"
	OptTrust    = "trust"

	optAdd               = "add"
	optAdmin             = "admin"
	optClear             = "clear"
	optCommunity         = "community"
	optLock              = "lock"
	optNoStrike          = "no-strike"
	optReason            = "reason"
	optRemoveAll         = "remove-all"
	optSite              = "site"
	optSkipDistinguished = "skip-distinguished"
)

// table lists every Command.
func table() []Command {
	tools := slices.Concat(itemCommands(), accountCommands(), serverCommands(), recordCommands())
	for i := range tools {
		tools[i].Words = "mod " + string(tools[i].Name)
		tools[i].Generated = CommandLine | Console
	}
	return slices.Concat(tools, actionCommands(), queueCommands(), learnCommands(), waveCommands(), blockCommands(), pauseCommands())
}

func reasonOption() Option {
	return Option{Name: optReason, Value: "KEY|TEXT", Doc: "the key of a [reason], or any text, for the server's mod log"}
}

func durationOption() Option {
	return Option{Name: OptDuration, Value: "TIME", Doc: "how long, such as 7d (default: for ever)"}
}

func gateOnlyOption() Option {
	return Option{Name: OptGateOnly, Doc: "at the gate only: drop what it sends, and change nothing on your server"}
}

// with fixes the last argument of a method, so that several commands can share the method.
func with[T any](method func(*job, context.Context, T) error, argument T) runFunc {
	return func(j *job, ctx context.Context) error { return method(j, ctx, argument) }
}

// actionCommands lists the commands about actions that are on record, and the quick bans.
func actionCommands() []Command {
	banOptions := []Option{durationOption(), gateOnlyOption()}
	return []Command{
		{Name: Undo, Words: "undo", run: with((*job).changeActions, ledger.Undo)},
		{Name: Approve, Words: "actions approve", run: with((*job).changeActions, ledger.Approve)},
		{Name: Retry, Words: "actions retry", run: with((*job).changeActions, ledger.Retry)},
		{Name: BanAuthor, Words: "ban", Target: TargetAuthor, Options: banOptions, run: with((*job).quickBan, ledger.Ban)},
		{Name: BanServer, Words: "defederate", Target: TargetHost, Options: banOptions, run: with((*job).quickBan, ledger.Defederate)},
		{Name: LiftBans, Words: "unban", Target: TargetAny, run: (*job).liftBans},
	}
}

// queueCommands lists the commands about the review queue.
func queueCommands() []Command {
	return []Command{
		{Name: Release, Words: "held release", Options: []Option{{Name: OptTrust}}, run: with((*job).review, held.Release)},
		{Name: Discard, Words: "held discard", run: with((*job).review, held.Discard)},
		{Name: Distrust, Words: "held distrust", run: with((*job).review, held.Distrust)},
	}
}

func itemCommands() []Command {
	reason := []Option{reasonOption()}
	site := []Option{{Name: optSite, Doc: "on the whole site, not in its community"}}
	return []Command{
		{
			Name: "remove", Short: "Remove a post, a comment or a community, tell its author why, and add a strike",
			Target: TargetURL, run: (*job).remove,
			Options: []Option{
				{Name: optReason, Value: "KEY", Doc: "the key of a [reason], whose message goes to the author"},
				{Name: optNoStrike, Doc: "add no strike"},
			},
		},
		{
			Name: "restore", Short: "Put back what was removed, and take back its strike",
			Target: TargetURL, Options: reason, run: with((*job).actOnItem, action.Restore),
		},
		{
			Name: "mop", Short: "Remove a comment with all below it, or all of a post's comments",
			Target: TargetURL, run: (*job).mop,
			Options: []Option{
				reasonOption(),
				{Name: optLock, Doc: "lock them instead"},
				{Name: optSkipDistinguished, Doc: "leave the comments that staff have distinguished"},
			},
		},
		{
			Name: "lock", Short: "Close a post or a comment to replies",
			Target: TargetURL, Options: reason, run: with((*job).actOnItem, action.Lock),
		},
		{Name: "unlock", Short: "Open it again", Target: TargetURL, Options: reason, run: with((*job).actOnItem, action.Unlock)},
		{Name: "pin", Short: "Pin a post", Target: TargetURL, Options: site, run: with((*job).actOnItem, action.Pin)},
		{Name: "unpin", Short: "Unpin it", Target: TargetURL, Options: site, run: with((*job).actOnItem, action.Unpin)},
		{
			Name: "purge", Short: "Erase an item, a community or an account for good",
			Target: TargetURLOrUser, Options: reason, run: (*job).purge,
		},
	}
}

func accountCommands() []Command {
	reason, duration := reasonOption(), durationOption()
	community := Option{Name: optCommunity, Value: "URL|NAME", Doc: "the community", Required: true}
	role := []Option{
		{Name: optCommunity, Value: "URL|NAME", Doc: "as moderator of this community"},
		{Name: optAdmin, Doc: "as admin of the site"},
	}
	return []Command{
		{
			Name: "ban", Short: "Ban an account",
			Target: TargetUser, run: with((*job).actOnAccount, action.Ban),
			Options: []Option{reason, duration, gateOnlyOption(), {Name: optRemoveAll, Doc: "also remove its posts and comments"}},
		},
		{
			Name: "unban", Short: "Lift an account's ban, whoever gave it",
			Target: TargetUser, Options: []Option{reason}, run: with((*job).actOnAccount, action.Unban),
		},
		{
			Name: "community-ban", Short: "Ban an account from one community",
			Target: TargetUser, Options: []Option{community, reason, duration}, run: with((*job).actOnAccount, action.CommunityBan),
		},
		{
			Name: "community-unban", Short: "Lift that ban",
			Target: TargetUser, Options: []Option{community, reason}, run: with((*job).actOnAccount, action.CommunityUnban),
		},
		// These two are AdminOnly, or a moderator could become an admin through the gate's account.
		{
			Name: "appoint", Short: "Make an account a moderator or an admin", AdminOnly: true,
			Target: TargetUser, Options: role, check: checkOneRole, run: with((*job).actOnAccount, action.Appoint),
		},
		{
			Name: "dismiss", Short: "Take that office away", AdminOnly: true,
			Target: TargetUser, Options: role, check: checkOneRole, run: with((*job).actOnAccount, action.Dismiss),
		},
	}
}

func checkOneRole(o *Order) error {
	if o.has(optCommunity) == o.has(optAdmin) {
		return fmt.Errorf("%s needs either --community or --admin", o.Command)
	}
	return nil
}

func serverCommands() []Command {
	reason := []Option{reasonOption()}
	return []Command{
		{
			Name: "defederate", Short: "Block a server, at the gate and on the backend",
			Target: TargetHost, run: with((*job).actOnServer, action.Defederate),
			Options: []Option{reasonOption(), durationOption(), gateOnlyOption()},
		},
		{
			Name: "refederate", Short: "Lift that block, whoever made it",
			Target: TargetHost, Options: reason, run: with((*job).actOnServer, action.Refederate),
		},
		{
			Name:   "allow-host",
			Short:  "Keep rules and lists from defederating a server, and add it to the backend's allowlist if that is in use",
			Target: TargetHost, Options: reason, run: with((*job).actOnServer, action.AllowHost),
		},
		{
			Name: "disallow-host", Short: "Take that back",
			Target: TargetHost, Options: reason, run: with((*job).actOnServer, action.DisallowHost),
		},
	}
}

// recordCommands lists the commands about what the gate keeps on an account.
func recordCommands() []Command {
	return []Command{
		{
			Name: "strikes", Short: "Show an account's strikes, add one, or clear them",
			Target: TargetUser, check: checkAddOrClear, run: with((*job).records, action.Strike),
			Options: []Option{
				{Name: optAdd, Value: "KEY|TEXT", Doc: "add a strike, for this reason"},
				{Name: optClear, Doc: "take back all that are active"},
			},
		},
		{
			Name: "note", Short: "Show the notes on an account, add one, or clear them",
			Target: TargetUser, check: checkAddOrClear, run: with((*job).records, action.Note),
			Options: []Option{
				{Name: optAdd, Value: "TEXT", Doc: "add this note"},
				{Name: optClear, Doc: "take back all of them"},
			},
		},
	}
}

func checkAddOrClear(o *Order) error {
	if o.has(optAdd) && o.has(optClear) {
		return errors.New("give either --add or --clear")
	}
	return nil
}
