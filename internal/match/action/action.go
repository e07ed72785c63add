// Package action declares each word that may stand in a rule's "then", once: the
// parser, enforcement and the reference page all read this table.
package action

import (
	"slices"
	"strings"
	"sync"
	"time"

	"fedigate/internal/base/span"
	"fedigate/internal/base/tomldoc"
)

// Name is an action's word.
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

// Reverses returns the action that n reverses, or "".
func (n Name) Reverses() Name { return reversals()[n] }

func reversals() map[Name]Name {
	return map[Name]Name{
		Restore: Remove, Unlock: Lock, Unpin: Pin, Unban: Ban, CommunityUnban: CommunityBan,
		Dismiss: Appoint, Refederate: Defederate, DisallowHost: AllowHost,
	}
}

// Target is what an action is done to.
type Target uint8

// The targets.
const (
	Delivery Target = iota // a verdict
	Item
	Author
	Host
	Moderators // an alert, which is no business of enforcement
)

// Request is an action as one rule asks for it. Its JSON form is stored.
type Request struct {
	Name Name   `json:"action"`
	Rule string `json:"rule"`
	// Text is the reason, message, label or tag, and Evidence goes to Fediseer.
	// Both are templates until they are expanded.
	Text     string `json:"text,omitempty"`
	Evidence string `json:"evidence,omitempty"`
	// Duration is zero for ever. For Defer it is the Retry-After.
	Duration time.Duration `json:"duration_ns,omitempty"`

	RemoveAll bool `json:"remove_all,omitempty"`
	// GateOnly keeps a ban, a defederation or a strike's ban from the backend.
	GateOnly bool `json:"gate_only,omitempty"`
	// Wide turns a purge on the whole account, and a silence on the whole server.
	Wide bool `json:"wide,omitempty"`
	Lift bool `json:"lift,omitempty"`
	// Site turns a pin, or an appointment, from the community to the whole site.
	Site bool `json:"site,omitempty"`
	// Locked closes a reply to answers.
	Locked        bool `json:"locked,omitempty"`
	BanModerators bool `json:"ban_moderators,omitempty"`

	// Severity is an alert's.
	Severity string `json:"-"`
	// Waits is set while it is unknown whether the author is exempt: by the rule's own
	// "unless", or by one of the earlier rules in Shields.
	Waits   bool     `json:"-"`
	Shields []string `json:"shields,omitempty"`
}

// Target returns what r is done to.
func (r Request) Target() Target {
	switch {
	case r.Wide && r.Name == Purge:
		return Author
	case r.Wide:
		return Host
	}
	return Lookup(r.Name).Target
}

// Penalty reports whether r does harm, and so must spare staff and the protected.
func (r Request) Penalty() bool { return Lookup(r.Name).Penalty }

// Spec declares an action.
type Spec struct {
	Name    Name
	Target  Target
	Penalty bool
	Doc     string
	Options []Option
}

// Option is a key under an action's name.
type Option struct {
	Name, Doc string
	Required  bool
	Read      func(*Request, *tomldoc.Node)
}

// specs is never changed. Lookup runs several times for each action taken.
var specs = sync.OnceValue(func() []Spec {
	all := append(Table(), Spec{Name: Appoint, Target: Author}, Spec{Name: AllowHost, Target: Host})
	for name, of := range reversals() {
		all = append(all, Spec{Name: name, Target: all[slices.IndexFunc(all, func(s Spec) bool { return s.Name == of })].Target})
	}
	return all
})

// Lookup returns the Spec of a name; its Name is empty if there is none.
func Lookup(name Name) Spec {
	all := specs()
	if i := slices.IndexFunc(all, func(s Spec) bool { return s.Name == name }); i >= 0 {
		return all[i]
	}
	return Spec{}
}

// Table lists every action that a rule can take.
func Table() []Spec {
	var (
		reason   = Option{"reason", "Replaces the rule's reason", false, readText}
		text     = Option{"text", "What it says", true, readText}
		name     = Option{"name", "Which one", true, readName}
		duration = Option{"duration", "Default: for ever", false, readDuration}
		evidence = Option{"evidence", "Default: the item's URL, if it is public", false, func(r *Request, n *tomldoc.Node) { r.Evidence = ReadTemplate(n) }}
		backend  = Option{"backend", "`false` keeps it to the gate", false, func(r *Request, n *tomldoc.Node) { r.GateOnly = !n.Flag() }}
		wide     = func(r *Request, n *tomldoc.Node) { r.Wide = n.Flag() }
	)
	return []Spec{
		{Allow, Delivery, false, "Ends evaluation. What fired before it stands", nil},
		{Drop, Delivery, false, "Answers 202 and discards the delivery. The sender notices nothing", nil},
		{Reject, Delivery, false, "Answers 403. Most senders give up; Akkoma tries a few more times", nil},
		{Hold, Delivery, false, "Answers 202 and keeps the delivery for a moderator to [release or discard](hold.md)", nil},
		{Defer, Delivery, false, "Answers 429, so that the sender tries again. Lemmy holds back all else until it gets through", []Option{
			{"retry_after", "Default `1m`", false, func(r *Request, n *tomldoc.Node) { r.Duration = n.Duration(time.Second, span.Day) }},
		}},
		{Notify, Moderators, false, "[Alerts](alerts.md) the moderators, also in observe mode", []Option{
			{"severity", "`info`, `warning` (default) or `critical`", false, func(r *Request, n *tomldoc.Node) { r.Severity = n.Choice("info", "warning", "critical") }},
		}},
		{Ban, Author, true, "Drops the author's further deliveries, and bans the account on the backend", []Option{reason, duration, backend,
			{"remove_all", "Also removes its posts and comments, where a ban does not hide them", false, func(r *Request, n *tomldoc.Node) { r.RemoveAll = n.Flag() }},
		}},
		{CommunityBan, Author, true, "Bans the author from the item's community", []Option{reason, duration}},
		{Silence, Author, true, "Limits the author to its followers", []Option{reason, duration, {"server", "`true` limits its whole server", false, wide}}},
		{Report, Author, true, "Reports the item to your moderators, or the account if the item was stopped; one an author a day", []Option{reason}},
		{Remove, Item, true, "Removes the item or the community", []Option{reason,
			{"ban_moderators", "Also bans a community's moderators, if they are on its own server", false, func(r *Request, n *tomldoc.Node) { r.BanModerators = n.Flag() }},
		}},
		{Approve, Author, false, "Approves the application, unless another rule denies or bans it", nil},
		{Deny, Author, true, "Denies the application", []Option{reason}},
		{Resolve, Item, false, "Resolves the open reports on the item", nil},
		{Lock, Item, true, "Closes the item to replies", []Option{reason}},
		{Pin, Item, false, "Pins the item in its community", []Option{
			{"site", "`true` pins it on the whole site", false, func(r *Request, n *tomldoc.Node) { r.Site = n.Flag() }},
		}},
		{Purge, Item, true, "Erases the item for good", []Option{reason, {"account", "`true` erases the account and all that it posted", false, wide}}},
		{Reply, Item, false, "Answers the item as staff, distinguished and so on top where the backend can", []Option{text,
			{"lock", "`true` closes the reply to answers, where the backend can", false, func(r *Request, n *tomldoc.Node) { r.Locked = n.Flag() }},
		}},
		{Message, Author, false, "Sends the author a private message; one an item", []Option{text}},
		{Tag, Item, false, "Gives the item one of its community's tags", []Option{name}},
		{Label, Author, false, "Attaches a word to the author, for `author.label`", []Option{name, duration}},
		{Note, Author, false, "Attaches a note to the author, also on the backend where it has notes", []Option{{"text", "Default: the rule's reason", false, readText}}},
		{Strike, Author, true, "Adds a warning, for `author.strikes` and the ladder of bans; one an item", []Option{reason,
			{"backend", "`false` keeps the ladder's bans to the gate", false, backend.Read},
		}},
		{Defederate, Host, true, "Drops further deliveries from the author's server and its subdomains, and blocks it on the backend", []Option{reason, duration, backend,
			{"lift", "`true` lifts it once the server no longer matches the rule", false, func(r *Request, n *tomldoc.Node) { r.Lift = n.Flag() }},
		}},
		{Censure, Host, true, "Censures the author's server on Fediseer, in public", []Option{reason, evidence, duration}},
		{Hesitate, Host, true, "Records a hesitation about the author's server on Fediseer, in public", []Option{reason, evidence, duration}},
	}
}

func readText(r *Request, n *tomldoc.Node) {
	r.Text = ReadTemplate(n)
	if n.Kind == tomldoc.String && strings.TrimSpace(r.Text) == "" {
		n.Errorf("is empty")
	}
}

func readName(r *Request, n *tomldoc.Node) {
	r.Text = strings.TrimSpace(n.Text())
	if n.Kind == tomldoc.String && (r.Text == "" || strings.ContainsAny(r.Text, "{}\x00")) {
		n.Errorf("must be a plain name")
	}
}

func readDuration(r *Request, n *tomldoc.Node) { r.Duration = ReadTerm(n) }

// LongestTerm bounds a penalty that ends: Lemmy makes a longer ban permanent.
const LongestTerm = 3650 * span.Day

// ReadTerm reads how long a penalty lasts: a duration, or "permanent", which is zero.
func ReadTerm(n *tomldoc.Node) time.Duration {
	if n.Value == "permanent" {
		return 0
	}
	return n.Duration(time.Second, LongestTerm)
}
