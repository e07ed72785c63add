package backend

import "time"

// Destroys reports whether the operation destroys something for good. term is how long it is
// meant to last, or zero if it has no end. local says that it hits the server's own account.
func (a Ability) Destroys(term time.Duration, local bool) bool {
	return a.Final || a.FinalHere && local || a.ErasesAfter > 0 && term >= a.ErasesAfter
}

// Lifts reports whether the operation can be taken back, with nothing lost, at the end of a term.
func (a Ability) Lifts(term time.Duration, local bool) bool {
	return !a.OneWay && !a.Destroys(term, local)
}
