package backend

import "time"

// Destroys reports whether the operation destroys something forever. term is how long it is meant to
// last, or zero if it has no end. local says that the target is one of the server's own accounts.
func (a Ability) Destroys(term time.Duration, local bool) bool {
	erasedInTerm := a.ErasesAfter > 0 && term >= a.ErasesAfter
	return a.Final || (a.FinalHere && local) || erasedInTerm
}

// CanLift reports whether the operation can be undone at the end of a term, with nothing lost.
func (a Ability) Lifts(term time.Duration, local bool) bool {
	return !a.OneWay && !a.Destroys(term, local)
}
