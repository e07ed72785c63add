package ledger

import (
	"context"
	"time"
)

// ByHand stands for the rule in an action that a moderator asked for.
const ByHand = "by hand"

// Verb is what a moderator asks for.
type Verb string

// The verbs of a Command.
const (
	Undo    Verb = "undo"    // reverse it, or call it off
	Approve Verb = "approve" // let it past the breaker
	Retry   Verb = "retry"   // try again what has failed
	Ban     Verb = "ban"     // ban one decision's author, or one actor that is named in place of an id
)

// Applier carries out a Command, and returns the ids of the actions that it changed.
type Applier func(context.Context, Command) ([]string, error)

// Command is a moderator's request about actions.
type Command struct {
	Verb Verb `json:"verb"`
	// IDs names decisions or actions. Each includes all that follows from it.
	IDs []string `json:"ids"`
	// Pardons names further decisions whose dropped items may be fetched again.
	Pardons []string `json:"pardons,omitempty"`
	// By names the moderator, and must not be empty.
	By string `json:"by"`
	// Term is how long a Ban lasts; zero is for ever.
	Term time.Duration `json:"term_ns,omitempty"`
}
