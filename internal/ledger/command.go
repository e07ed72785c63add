package ledger

// Verb is what a moderator asks for.
type Verb string

// The verbs of a Command.
const (
	Undo    Verb = "undo"    // reverse it, or call it off
	Approve Verb = "approve" // let it past the breaker
	Retry   Verb = "retry"   // try again what has failed
)

// Command is a moderator's request about actions.
type Command struct {
	Verb Verb `json:"verb"`
	// IDs names decisions or actions. Each includes all that follows from it.
	IDs []string `json:"ids"`
	// Pardons names further decisions whose dropped items may be fetched again.
	Pardons []string `json:"pardons,omitempty"`
	// By names the moderator, and must not be empty.
	By string `json:"by"`
}
