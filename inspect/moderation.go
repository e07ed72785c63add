package inspect

import (
	"slices"
	"strings"
)

// isModeration reports whether an activity is a moderator's, so that its text is a reason. Anyone can
// claim to be a moderator, but gains nothing by it: a server shows such text only in its moderation
// log, and only if the actor really is one.
func (r *reader) isModeration(v *node, actors []string) bool {
	if !slices.Equal(r.typesOf(v), []string{"Undo"}) {
		return r.isModeratorAction(v, actors)
	}
	found := false
	for undone := range v.Get("object").All() {
		if !r.isModeratorAction(undone, actors) {
			return false
		}
		found = true
	}
	return found
}

// isModeratorAction is isModeration for an activity that is not an Undo.
func (r *reader) isModeratorAction(v *node, actors []string) bool {
	// Servers pick different entries of a type array, so one with a second type is not exempt.
	types := r.typesOf(v)
	if len(types) != 1 {
		return false
	}
	switch roleOf(types[0]) {
	case roleModerate:
		return true
	case roleDelete:
		// Lemmy tells a removal from the author's own deletion by its summary, which may be empty.
		return v.Get("summary") != nil && !slices.Contains(actors, firstID(v.Get("object")))
	case roleAdd, roleRemove:
		for object := range v.Get("object").All() {
			if hasType(object, "Hashtag") { // It is shown on a profile, whatever the target is called.
				return false
			}
		}
		target := pathOf(firstID(v.Get("target")))
		return strings.HasSuffix(target, "/moderators") || addressingOf(v, nil, actors).community != ""
	default:
		return false
	}
}
