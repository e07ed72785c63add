package action

// Name is the word for an action, in rules and in stored records.
type Name string

// The verdicts.
const (
	Allow  Name = "allow"
	Drop   Name = "drop"
	Reject Name = "reject"
	Hold   Name = "hold"
	Defer  Name = "defer"
)

// The other actions.
const (
	Notify       Name = "notify"
	Ban          Name = "ban"
	CommunityBan Name = "community_ban"
	Silence      Name = "silence"
	Report       Name = "report"
	Remove       Name = "remove"
	Resolve      Name = "resolve"
	Lock         Name = "lock"
	Pin          Name = "pin"
	Purge        Name = "purge"
	Reply        Name = "reply"
	Message      Name = "message"
	Tag          Name = "tag"
	Label        Name = "label"
	Note         Name = "note"
	Strike       Name = "strike"
	Defederate   Name = "defederate"
	Censure      Name = "censure"
	Hesitate     Name = "hesitate"
	Approve      Name = "approve"
	Deny         Name = "deny"
)

// The actions that only a moderator can take.
const (
	Appoint   Name = "appoint"
	AllowHost Name = "allow_host"

	// These reverse what someone else has done on the server.
	Restore        Name = "restore"
	Unlock         Name = "unlock"
	Unpin          Name = "unpin"
	Unban          Name = "unban"
	CommunityUnban Name = "community_unban"
	Dismiss        Name = "dismiss"
	Refederate     Name = "refederate"
	DisallowHost   Name = "disallow_host"
)

// Table lists every action that a rule can take, in the order of the reference page.
// To add an action, give it a Name above and an entry here.
func Table() []Spec {
	return append(verdicts(), ruleActions()...)
}

func verdicts() []Spec {
	return []Spec{
		{Name: Allow, Target: Delivery, Doc: "Ends evaluation. What fired before it stands"},
		{Name: Drop, Target: Delivery, Doc: "Answers 202 and discards the delivery. The sender notices nothing"},
		{Name: Reject, Target: Delivery, Doc: "Answers 403. Most senders give up; Akkoma tries a few more times"},
		{
			Name: Hold, Target: Delivery,
			Doc: "Answers 202 and keeps the delivery for a moderator to [release or discard](hold.md)",
		},
		{
			Name: Defer, Target: Delivery,
			Doc:     "Answers 429, so that the sender tries again. Lemmy holds back all else until it gets through",
			Options: []Option{{Name: "retry_after", Doc: "Default `1m`", Read: readRetryAfter}},
		},
	}
}

func ruleActions() []Spec {
	var (
		reason   = Option{Name: "reason", Doc: "Replaces the rule's reason", Read: readText}
		text     = Option{Name: "text", Doc: "What it says", Required: true, Read: readText}
		name     = Option{Name: "name", Doc: "Which one", Required: true, Read: readName}
		duration = Option{Name: "duration", Doc: "Default: for ever", Read: readDuration}
		evidence = Option{Name: "evidence", Doc: "Default: the item's URL, if it is public", Read: readEvidence}
		backend  = Option{Name: "backend", Doc: "`false` keeps it to the gate", Read: readBackend}
	)
	return []Spec{
		{
			Name: Notify, Target: Moderators,
			Doc:     "[Alerts](alerts.md) the moderators, also in observe mode",
			Options: []Option{{Name: "severity", Doc: "`info`, `warning` (default) or `critical`", Read: readSeverity}},
		},
		{
			Name: Ban, Target: Author, Penalty: true, Lasts: true, Breaker: AlwaysCounted, Order: 5,
			WorksWithoutBackend: true, BlocksDeliveries: true, RestrictsAccount: true, RefusesApplicant: true,
			Doc: "Drops the author's further deliveries, and bans the account on the backend",
			Options: []Option{reason, duration, backend, {
				Name: "remove_all", Read: readRemoveAll,
				Doc: "Also removes its posts and comments, where a ban does not hide them",
			}},
		},
		{
			Name: CommunityBan, Target: Author, Penalty: true, Lasts: true, Breaker: AlwaysCounted, Order: 3,
			Once: PerCommunity, RestrictsAccount: true,
			Doc:     "Bans the author from the item's community",
			Options: []Option{reason, duration},
		},
		{
			Name: Silence, Target: Author, Penalty: true, Lasts: true, Breaker: AlwaysCounted, Order: 4,
			RestrictsAccount: true,
			Doc:              "Limits the author to its followers",
			Options:          []Option{reason, duration, {Name: "server", Doc: "`true` limits its whole server", Read: readWide}},
		},
		{
			Name: Report, Target: Author, Penalty: true, RepeatsDaily: true,
			Doc:     "Reports the item to your moderators, or the account if the item was stopped; one an author a day",
			Options: []Option{reason},
		},
		{
			Name: Remove, Target: Item, Penalty: true, Breaker: CountedIfStored, Order: 2, RemovesItem: true,
			Doc: "Removes the item or the community",
			Options: []Option{reason, {
				Name: "ban_moderators", Read: readBanModerators,
				Doc: "Also bans a community's moderators, if they are on its own server",
			}},
		},
		{
			Name: Approve, Target: Author, DecidesApplication: true,
			Doc: "Approves the application, unless another rule denies or bans it",
		},
		{
			Name: Deny, Target: Author, Penalty: true, Breaker: AlwaysCounted,
			DecidesApplication: true, RefusesApplicant: true,
			Doc:     "Denies the application",
			Options: []Option{reason},
		},
		{
			Name: Resolve, Target: Item, Once: NoLimit, FollowsRemoval: true,
			Doc: "Resolves the open reports on the item",
		},
		{
			Name: Lock, Target: Item, Penalty: true, Order: 1,
			Doc:     "Closes the item to replies",
			Options: []Option{reason},
		},
		{
			Name: Pin, Target: Item,
			Doc:     "Pins the item in its community",
			Options: []Option{{Name: "site", Doc: "`true` pins it on the whole site", Read: readSite}},
		},
		{
			Name: Purge, Target: Item, Penalty: true, Breaker: CountedIfStored, Order: 6,
			RemovesItem: true, RefusesApplicant: true,
			Doc:     "Erases the item for good",
			Options: []Option{reason, {Name: "account", Doc: "`true` erases the account and all that it posted", Read: readWide}},
		},
		{
			Name: Reply, Target: Item, Once: PerItemAndRule, WritesToAuthor: true,
			Doc: "Answers the item as staff, distinguished and so on top where the backend can",
			Options: []Option{text, {
				Name: "lock", Read: readLocked,
				Doc: "`true` closes the reply to answers, where the backend can",
			}},
		},
		{
			Name: Message, Target: Author, Once: PerItemAndRule, WritesToAuthor: true, FollowsRemoval: true,
			Doc:     "Sends the author a private message; one an item",
			Options: []Option{text},
		},
		{
			Name: Tag, Target: Item, Once: PerItemAndRule,
			Doc:     "Gives the item one of its community's tags",
			Options: []Option{name},
		},
		{
			Name: Label, Target: Author, Lasts: true, Once: PerText,
			Doc:     "Attaches a word to the author, for `author.label`",
			Options: []Option{name, duration},
		},
		{
			Name: Note, Target: Author, Once: PerRule, RepeatsDaily: true, WorksWithoutBackend: true,
			Doc:     "Attaches a note to the author, also on the backend where it has notes",
			Options: []Option{{Name: "text", Doc: "Default: the rule's reason", Read: readText}},
		},
		{
			Name: Strike, Target: Author, Penalty: true, Lasts: true, Order: -1, Once: PerItem, FollowsRemoval: true,
			Doc:     "Adds a warning, for `author.strikes` and the ladder of bans; one an item",
			Options: []Option{reason, {Name: "backend", Doc: "`false` keeps the ladder's bans to the gate", Read: readBackend}},
		},
		{
			Name: Defederate, Target: Host, Penalty: true, Lasts: true, Breaker: AlwaysCounted, Order: 7,
			WorksWithoutBackend: true, BlocksDeliveries: true,
			Doc: "Drops further deliveries from the author's server and its subdomains, and blocks it on the backend",
			Options: []Option{reason, duration, backend, {
				Name: "lift", Read: readLift,
				Doc: "`true` lifts it once the server no longer matches the rule",
			}},
		},
		{
			Name: Censure, Target: Host, Penalty: true, Lasts: true, Breaker: AlwaysCounted, OnFediseer: true,
			Doc:     "Censures the author's server on Fediseer, in public",
			Options: []Option{reason, evidence, duration},
		},
		{
			Name: Hesitate, Target: Host, Penalty: true, Lasts: true, Breaker: AlwaysCounted, OnFediseer: true,
			Doc:     "Records a hesitation about the author's server on Fediseer, in public",
			Options: []Option{reason, evidence, duration},
		},
	}
}

// moderatorActions lists the actions that only `fedigate mod` can take.
func moderatorActions() []Spec {
	return []Spec{
		{Name: Appoint, Target: Author, Lasts: true, Once: NoLimit},
		{Name: AllowHost, Target: Host, Lasts: true, WorksWithoutBackend: true},

		{Name: Restore, Reverses: Remove, Target: Item, Once: NoLimit},
		{Name: Unlock, Reverses: Lock, Target: Item, Once: NoLimit},
		{Name: Unpin, Reverses: Pin, Target: Item, Once: NoLimit},
		{Name: Unban, Reverses: Ban, Target: Author, Once: NoLimit},
		{Name: CommunityUnban, Reverses: CommunityBan, Target: Author, Once: NoLimit},
		{Name: Dismiss, Reverses: Appoint, Target: Author, Once: NoLimit},
		{Name: Refederate, Reverses: Defederate, Target: Host, Once: NoLimit},
		{Name: DisallowHost, Reverses: AllowHost, Target: Host, Once: NoLimit},
	}
}
