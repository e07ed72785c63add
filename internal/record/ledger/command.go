package ledger

import (
	"context"
	"errors"
	"time"
)

// ByHand stands for the rule in an action that a moderator asked for.
const ByHand = "by hand"

// Verb is what a moderator asks for.
type Verb string

// The verbs of a Command.
const (
	Undo       Verb = "undo"       // reverse it, or call it off
	Approve    Verb = "approve"    // let it past the breaker
	Retry      Verb = "retry"      // try again what has failed
	Ban        Verb = "ban"        // ban one decision's author, or one actor that is named in place of an id
	Defederate Verb = "defederate" // block the one server that is named in place of an id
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
	// Term is how long a Ban or a Defederate lasts; zero is for ever.
	Term time.Duration `json:"term_ns,omitempty"`
	// GateOnly keeps either from the backend.
	GateOnly bool `json:"gate_only,omitempty"`
	// Confirmed is set once the moderator has said yes to a Question.
	Confirmed bool `json:"confirmed,omitempty"`
}

// Question is the error of a command that did nothing, because it could not be undone
// and nobody has confirmed it.
type Question struct {
	Text string `json:"text"`
	// GateOnly is set if the same command can be kept to the gate, which destroys nothing.
	GateOnly bool `json:"gate_only,omitempty"`
}

func (q *Question) Error() string { return q.Text }

// Answer is what came of a Command. Its JSON form goes over the control socket.
type Answer struct {
	Changed  []string  `json:"changed,omitempty"`
	Question *Question `json:"question,omitempty"`
}

// Answer carries out a Command, and returns a Question as a result, not as an error.
func (apply Applier) Answer(ctx context.Context, c Command) (Answer, error) {
	changed, err := apply(ctx, c)
	if q, ok := errors.AsType[*Question](err); ok {
		return Answer{Question: q}, nil
	}
	return Answer{Changed: changed}, err
}
