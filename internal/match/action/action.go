// Package action declares every action once: its name, its options, and the properties
// by which the rest of the program treats it. The rule parser, enforcement, the ledger
// and the reference page all read this table.
//
// Start with Spec, which explains each property, and then read table.go.
package action

import (
	"sync"
	"time"
)

// Spec declares an action. The zero value of each property suits a harmless action
// that the backend does once.
type Spec struct {
	Name   Name
	Target Target
	// Doc is the action's line on the reference page.
	Doc     string
	Options []Option
	// Reverses names the action that this one takes back on the backend, if any.
	Reverses Name

	// Penalty is set if the action does harm. Staff and protected accounts are exempt from it.
	Penalty bool
	// Lasts is set if the action is a state that stays until it ends or is undone.
	Lasts bool
	// Breaker says when the action counts toward the breaker's limits.
	Breaker Counting
	// Order sorts the actions of one decision, lowest first. A strike comes first, so that
	// messages show the new count. Actions that hide an item or an account come last,
	// because a server accepts no report or message about them afterwards.
	Order int
	// Once says which two requests are the same action, so that the second is left out.
	Once Once
	// RepeatsDaily allows the same action again after a day. Other actions that do not
	// last are allowed again after enforce.undo_for.
	RepeatsDaily bool

	// WorksWithoutBackend is set if the action has an effect at the gate even when the
	// backend is missing or cannot do its part.
	WorksWithoutBackend bool
	// OnFediseer is set if the action is done on Fediseer, and not on the backend.
	OnFediseer bool

	// BlocksDeliveries is set if the gate drops the target's deliveries while the action lasts.
	BlocksDeliveries bool
	// RestrictsAccount puts the action in the lists of banned accounts.
	RestrictsAccount bool
	// RemovesItem is set if the action takes the item off the server. It can also remove a
	// community, and it makes sense beside a verdict that stops the item.
	RemovesItem bool
	// FollowsRemoval is set if the action announces or concludes a removal by the same
	// rule. While that removal waits, the action waits too.
	FollowsRemoval bool
	// WritesToAuthor is set if the author gets a text. Like a penalty, such an action is
	// left out for an item that a moderator has restored.
	WritesToAuthor bool
	// DecidesApplication is set if the action needs a sign-up that is waiting for approval.
	DecidesApplication bool
	// RefusesApplicant is set if the action cancels an approval in the same decision.
	RefusesApplicant bool
}

// LastOrder is the highest Order in the table.
const LastOrder = 7

// Target is what an action is done to.
type Target uint8

// The targets.
const (
	Delivery Target = iota // a verdict
	Item
	Author
	Host
	Moderators // an alert, which package notify handles and enforcement does not
)

// Counting says when an action counts toward the breaker's limits.
type Counting uint8

// The ways of counting.
const (
	NeverCounted Counting = iota
	// CountedIfStored counts an action on an item only if the server already has the item.
	CountedIfStored
	AlwaysCounted
)

// Once says how often an action is done to one target.
type Once uint8

// The limits on repeating an action. All but the first and the last are for one author.
const (
	PerTarget Once = iota
	PerItem
	PerItemAndRule
	PerCommunity
	PerRule
	PerText // ignoring case
	NoLimit
)

// specs indexes the table, and is never changed. Lookup runs several times for each action taken.
var specs = sync.OnceValue(func() map[Name]Spec {
	byName := map[Name]Spec{}
	for _, spec := range append(Table(), moderatorActions()...) {
		byName[spec.Name] = spec
	}
	return byName
})

// Lookup returns the Spec of an action. For an unknown name it returns the zero Spec.
func Lookup(name Name) Spec { return specs()[name] }

// Reverses returns the action that n takes back, or "".
func (n Name) Reverses() Name { return Lookup(n).Reverses }

// Request is an action as one rule asks for it. Its JSON form is stored.
type Request struct {
	Name Name   `json:"action"`
	Rule string `json:"rule"`
	// Text is the reason, message, label or tag, and Evidence goes to Fediseer.
	// Both are templates until they are expanded.
	Text     string `json:"text,omitempty"`
	Evidence string `json:"evidence,omitempty"`
	// Duration is zero for an action that never ends. For Defer it is the Retry-After.
	Duration time.Duration `json:"duration_ns,omitempty"`

	// RemoveAll makes a ban also remove the account's posts and comments.
	RemoveAll bool `json:"remove_all,omitempty"`
	// GateOnly means that a ban, a defederation or a strike's ban is not sent to the backend.
	GateOnly bool `json:"gate_only,omitempty"`
	// Wide applies a purge to the whole account, and a silence to the whole server.
	Wide bool `json:"wide,omitempty"`
	// Lift ends a defederation once the server no longer matches the rule.
	Lift bool `json:"lift,omitempty"`
	// Site applies a pin or an appointment to the whole site instead of the community.
	Site bool `json:"site,omitempty"`
	// Locked closes a reply to answers.
	Locked bool `json:"locked,omitempty"`
	// BanModerators makes the removal of a community also ban its moderators.
	BanModerators bool `json:"ban_moderators,omitempty"`

	// Severity is set for an alert.
	Severity string `json:"-"`
	// Waits is set while it is unknown whether the author is exempt: by the rule's own
	// "unless", or by one of the earlier rules that Shields names.
	Waits   bool     `json:"-"`
	Shields []string `json:"shields,omitempty"`
}

// Spec returns the declaration of the action that r asks for.
func (r Request) Spec() Spec { return Lookup(r.Name) }

// Target returns what r is done to. Wide moves that from the item to its author, or
// from the author to its server.
func (r Request) Target() Target {
	target := r.Spec().Target
	switch {
	case !r.Wide:
		return target
	case target == Item:
		return Author
	default:
		return Host
	}
}

// Penalty reports whether r does harm, so that staff and protected accounts are exempt from it.
func (r Request) Penalty() bool { return r.Spec().Penalty }

// CountsTowardBreaker reports whether the breaker counts r. itemIsStored says whether
// the server already has the item.
func (r Request) CountsTowardBreaker(itemIsStored bool) bool {
	counting := r.Spec().Breaker
	if counting == CountedIfStored {
		return itemIsStored || r.Target() != Item
	}
	return counting == AlwaysCounted
}
