package action

// Standing is what can still be said of a rule that once fired.
type Standing uint8

// The results of a policy's Recheck.
const (
	// Undecided means that an exemption is unknown, or that the rule is gone.
	Undecided Standing = iota
	// Stands means that no exemption holds, and its "when" is not false.
	Stands
	// Lapsed means that its "when" is false, or an exemption holds.
	Lapsed
)
