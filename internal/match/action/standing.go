package action

// RecheckResult is the result of checking again a rule that fired earlier.
type RecheckResult uint8

// The results of a policy's Recheck.
const (
	// Undecided means that an exemption is unknown, or that the rule is gone.
	Undecided RecheckResult = iota
	// StillApplies means that no exemption holds, and the rule's "when" is not false.
	StillApplies
	// NoLongerApplies means that the rule's "when" is false, or an exemption holds.
	NoLongerApplies
)
