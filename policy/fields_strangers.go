package policy

import (
	"fmt"
)

// strangers counts the local users whom the item addresses, and who have no tie to its
// author. The value's texts are their actor ids.
func (s *subject) strangers() value {
	if len(s.event.Content.Mentions) == 0 {
		return count(0)
	}
	if s.facts.Gate.Ties == nil {
		return unknown(errNoSource.Error())
	}
	ids, err := s.facts.Gate.Ties.Strangers(s.ctx, s.event)
	if err != nil {
		s.noteFailure(err)
		return unknown(err.Error())
	}
	v := count(len(ids))
	v.texts = ids
	return v
}

// strangerIDs returns the users whom the field "strangers" counts.
func (s *subject) strangerIDs(strangers *field) []string {
	v := s.value(strangers)
	ids := v.texts
	// A [[test]] gives only a number. Each of its items then addresses other users.
	const maxInvented = 100
	for i := len(ids); i < min(int(v.number), maxInvented); i++ {
		ids = append(ids, fmt.Sprint(s.event.ID, "#", i))
	}
	return ids
}
