// Package ledger records each action, with what is needed to undo it, and what is in force on each
// author and server. Only the package enforce writes to it.
//
// Start with Entry, which is one action. A Mark (marks.go) is an index into the entries, by which
// repeats and bans are found quickly.
package ledger

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"fedigate/inspect"
	"fedigate/internal/backend"
	"fedigate/internal/base/identity"
	"fedigate/internal/match/action"
	"fedigate/internal/store"
)

// State says how far an action has come.
type State string

// The states of an Entry.
const (
	Proving State = "proving" // it waits for proof, or for its rule's "unless" to be known
	Waiting State = "waiting" // it waits at the breaker for a moderator
	Queued  State = "queued"  // it is in force at the gate, and on its way to a service
	Done    State = "done"
	Skipped State = "skipped" // it was not needed, or not allowed
	Failed  State = "failed"
	Undoing State = "undoing"
	Undone  State = "undone"
	Expired State = "expired"
)

// States lists every State.
func States() []State {
	return []State{Proving, Waiting, Queued, Done, Skipped, Failed, Undoing, Undone, Expired}
}

// Detail tells apart outcomes that share a State. Code reads it, and people read the Note.
type Detail string

// The details of an Entry.
const (
	AtGateOnly  Detail = "at_gate_only"  // the gate enforces the ban or the block, and the server does not
	AlreadySo   Detail = "already_so"    // someone else had done it on the server
	ItemMissing Detail = "item_missing"  // it was skipped because the server lacked the item
	LeftInPlace Detail = "left_in_place" // an undo changed nothing on the server
)

// LeftAlone starts the Note of an action that is LeftInPlace.
const LeftAlone = "left as it is: "

// Entry is one action. Its JSON form is stored, and is what `actions --json` prints.
type Entry struct {
	// ID is the decision's, a dash and a number. An action that follows from
	// another has that one's ID, a dot and a number.
	ID   string    `json:"id"`
	Time time.Time `json:"time"`
	action.Request
	Subject

	State  State  `json:"state"`
	Detail Detail `json:"detail,omitempty"`
	// Note says why it was skipped or failed, or what it waits for.
	Note string `json:"note,omitempty"`
	// By names the moderator who last approved, retried or undid it.
	By string `json:"by,omitempty"`
	// Since is when it came into force, and Until when it ends; zero is never.
	Since time.Time `json:"since,omitzero"`
	Until time.Time `json:"until,omitzero"`

	// Caused lists the actions that its last step made or changed, such as the removals after a ban.
	Caused []string `json:"caused,omitempty"`
	// FollowUps lists the actions of a moderator that are taken on the same subject once this one has worked.
	FollowUps []action.Request `json:"follow_ups,omitempty"`

	// Vetted is set once the author is known not to be staff.
	Vetted bool `json:"vetted,omitempty"`
	// Extends is set when it lengthens an earlier ban that the gate made on the backend.
	Extends bool `json:"extends,omitempty"`
	// FirstSince is then when the first of those bans came into force.
	FirstSince time.Time `json:"first_since,omitzero"`
	// Replaced is set on that earlier ban.
	Replaced bool `json:"replaced,omitempty"`
	// Call is stored before it is sent. Applied is set while the action may be in force on the
	// service: from just before the call until it is known to have failed or been undone.
	Call    backend.Call    `json:"call,omitzero"`
	Receipt backend.Receipt `json:"receipt,omitzero"`
	Applied bool            `json:"applied,omitempty"`
	// Confirmed is set when a moderator has agreed to what cannot be undone.
	Confirmed bool `json:"confirmed,omitempty"`
	// Reversing is set once an undo was asked for, so that a retry goes that way.
	Reversing bool `json:"reversing,omitempty"`
}

// Subject is what an action is about.
type Subject struct {
	Decision  string       `json:"decision"`
	Kind      inspect.Kind `json:"kind"`
	Item      string       `json:"item,omitempty"`
	Author    string       `json:"author,omitempty"`
	Host      string       `json:"host,omitempty"`
	Community string       `json:"community,omitempty"`
	Public    bool         `json:"public,omitempty"`
	Edited    bool         `json:"edited,omitempty"`
	// Label is the author's handle.
	identity.Label
	// Fingerprint stands for the version of the item; see journal.Fingerprint.
	Fingerprint string `json:"fingerprint,omitempty"`
	// Stopped is set when the delivery never reached the server.
	Stopped bool `json:"stopped,omitempty"`
	// Stored is set when the item or the account was read from the server itself.
	Stored bool `json:"stored,omitempty"`
	// Flagged is set when a report on it was delivered, which the server may not have yet.
	Flagged bool `json:"flagged,omitempty"`
	// Proof is what the delivery itself proved.
	Proof inspect.Proof `json:"proof,omitempty"`
}

// Object returns the id or host that the action is done to.
func (e *Entry) Object() string {
	return map[action.Target]string{
		action.Item: cmp.Or(e.Item, e.Author), action.Author: e.Author, action.Host: e.Host,
	}[e.Target()]
}

// OnCommunity reports whether the action's item is a community.
func (e *Entry) OnCommunity() bool {
	return e.Kind == inspect.KindCommunity && e.Target() == action.Item
}

// Ops returns the operations that can carry the action out, best first.
func (e *Entry) Ops() []backend.Op {
	all := backend.For(e.Request)
	if e.OnCommunity() && slices.Equal(all, []backend.Op{backend.Remove}) {
		return []backend.Op{backend.RemoveCommunity}
	}
	return all
}

// Open reports whether the action can still be undone or canceled.
func (e *Entry) Open() bool {
	return slices.Contains([]State{Proving, Waiting, Queued, Done, Failed}, e.State)
}

// HoldsAtGateOnly reports whether a ban or a block is in force at the gate, but not on the server.
func (e *Entry) HoldsAtGateOnly() bool { return e.Detail == AtGateOnly && e.Open() }

// IsBusy reports whether a worker has yet to deal with it.
func (e *Entry) IsBusy() bool { return e.State == Queued || e.State == Undoing }

// Get returns one Entry, or store.ErrNotFound.
func Get(ctx context.Context, s store.Reader, id string) (*Entry, error) {
	return store.GetJSON[*Entry](ctx, s, store.Actions, id)
}

// Family returns the Entry with an id and those that follow from it, or for a
// decision's id, all of its entries.
func Family(ctx context.Context, s store.Reader, id string) ([]*Entry, error) {
	var family []*Entry
	// "-" and "." sort just below "/", and digits above it.
	err := scan(ctx, s, store.Range{From: id, To: id + "/"}, func(e *Entry) bool {
		family = append(family, e)
		return true
	})
	return family, err
}

// Each visits the entries, newest decision first, until visit returns false.
func Each(ctx context.Context, s store.Reader, visit func(*Entry) bool) error {
	return scan(ctx, s, store.Range{Reverse: true}, visit)
}

func scan(ctx context.Context, s store.Reader, r store.Range, visit func(*Entry) bool) error {
	var broken error
	r.Bucket = store.Actions
	err := s.Scan(ctx, r, func(id string, value []byte) bool {
		e := new(Entry)
		if err := json.Unmarshal(value, e); err != nil {
			broken = fmt.Errorf("action %s: %w", id, err)
			return true
		}
		return visit(e)
	})
	return errors.Join(err, broken)
}

// Change returns the change that stores e until a time, or for ever if that is zero.
func (e *Entry) Change(expires time.Time) (store.Change, error) {
	value, err := json.Marshal(e)
	return store.Change{Bucket: store.Actions, Key: e.ID, Value: value, Expires: expires}, err
}
