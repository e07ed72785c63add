package backend

import (
	"slices"
	"time"
)

// Op is an operation of an admin API. Its text is the name of its row in the docs' table, and is
// stored.
type Op string

// The operations of Backend.Do. The comment after each one lists the fields of Call that it reads.
const (
	Ban          Op = "ban"             // Account, Text, Until
	CommunityBan Op = "community ban"   // Account, Community, Text, Until
	Silence      Op = "silence"         // Account, Text, Until
	PurgeAccount Op = "purge account"   // Account, Text
	Remove       Op = "remove"          // Item, Text
	Lock         Op = "lock"            // Item, Text
	Pin          Op = "pin"             // Item
	PurgeItem    Op = "purge item"      // Item, Text
	ReportItem   Op = "report item"     // Account, Item, Text; reversing resolves that report
	Report       Op = "report account"  // Account, Text; reversing resolves that report
	Resolve      Op = "resolve reports" // Account, Item: the open reports on that item, or without one, on the account
	Reply        Op = "staff reply"     // Account, Item, Text, Draft; reversing deletes the reply
	Message      Op = "private message" // Account, Text; reversing deletes it
	Post         Op = "staff post"      // Text, Draft, Community
	Tag          Op = "tag"             // Item, Text: the name of one of the community's tags
	Note         Op = "staff note"      // Account, Text: adds a line, and keeps the others
	BlockHost    Op = "block domain"    // Domains, Text
	SilenceHost  Op = "silence domain"  // Domains, Text

	Approve         Op = "approve application" // Account, Item.ID if the application has one
	Deny            Op = "deny application"    // the same, and Text
	RemoveCommunity Op = "remove community"    // Item, Text
	PinSite         Op = "pin on the site"     // Item
	Moderator       Op = "appoint moderator"   // Account, Community
	Admin           Op = "appoint admin"       // Account
	// AllowHost adds Domains to the allowlist. It returns ErrAlready unless the server
	// federates by allowlist: starting one would cut off everyone else.
	AllowHost Op = "allow domain"
	// Fetch has the server download Item.URL. It returns nil only once the server has
	// the item, and ErrUnknown if it could not get it.
	Fetch Op = "fetch item"
)

// The facts that a Backend may be able to supply.
const (
	Followed Op = "author.followed"
	Karma    Op = "author.karma"
)

// Steps lists the operations of Backend.Do.
func Steps() []Op {
	return []Op{
		Ban, CommunityBan, Silence, PurgeAccount, Remove, RemoveCommunity, Lock, Pin, PinSite, PurgeItem, ReportItem, Report,
		Resolve, Reply, Message, Post, Tag, Note, Approve, Deny, Moderator, Admin, BlockHost, SilenceHost, AllowHost, Fetch,
	}
}

// Ops lists every Op, in the order of the docs' table.
func Ops() []Op { return slices.Concat(Steps(), []Op{Followed, Karma}, Feeds()) }

// Ability describes how one backend carries out an Op, and how far that can be undone.
type Ability struct {
	// Final is set if the operation destroys something forever. The admin must then opt in.
	Final bool
	// FinalForLocal is like Final, but applies only to the server's own accounts.
	FinalForLocal bool
	// ErasesAfter is how long the operation can be in force before the server erases data. It is zero
	// if the server never does.
	ErasesAfter time.Duration
	// Limited is set on a Remove that can be undone only for some items, or only for some time. The
	// Backend must then implement LimitedUndo.
	Limited bool
	// UndoFinal is set if undoing the operation destroys something.
	UndoFinal bool
	// OneWay is set if the operation is harmless but cannot be undone.
	OneWay bool
	// Expires is set if the server itself ends the operation at Call.Until. The Backend must then
	// implement Timed.
	Expires bool
	// Hides is set on a ban that also hides the account's content.
	Hides bool
	// NeedsRole is set if the operation works only with Options.SilenceRole.
	NeedsRole bool
	// Caveat is a few words for the docs' table.
	Caveat string
}

// Destroys reports whether the operation destroys something forever. term is how long it is meant to
// last, or zero if it has no end. local says that the target is one of the server's own accounts.
func (a Ability) Destroys(term time.Duration, local bool) bool {
	erasedInTerm := a.ErasesAfter > 0 && term >= a.ErasesAfter
	return a.Final || (a.FinalForLocal && local) || erasedInTerm
}

// CanLift reports whether the operation can be undone at the end of a term, with nothing lost.
func (a Ability) CanLift(term time.Duration, local bool) bool {
	return !a.OneWay && !a.Destroys(term, local)
}
