package identity

import (
	"slices"
)

// Label is an account's handle as records keep it beside its id. Its JSON form is stored and printed.
// It is empty in the records of earlier releases, and where no profile could be had.
type Label struct {
	Handle string `json:"handle,omitempty"`
	// HandleUnconfirmed is set when Handle is only the account's own claim, on its own host.
	HandleUnconfirmed bool `json:"handle_unconfirmed,omitempty"`
}

// Label returns the account's handle in the form that records store.
func (a Account) Label() Label {
	if a.Name == "" {
		return Label{}
	}
	return Label{Handle: a.Name + "@" + a.Domain, HandleUnconfirmed: !a.Confirmed}
}

// ConfirmedHandle returns the handle if it is confirmed, or else "".
func (l Label) ConfirmedHandle() string {
	if l.HandleUnconfirmed {
		return ""
	}
	return l.Handle
}

// ShownAs returns the handle to show for an actor, or failing that the one that its id suggests.
func (l Label) ShownAs(actorID string) (Handle, bool) {
	if h, ok := ParseHandle(l.Handle); ok {
		return h, true
	}
	return Guess(actorID)
}

// IDWithHandle returns an actor's id, followed by its handle unless the id shows that already.
func (l Label) IDWithHandle(actorID string) string {
	guess, _ := Guess(actorID)
	switch {
	case l.HandleUnconfirmed:
		return actorID + " (claims to be " + l.Handle + ")"
	case l.Handle == "" || l.Handle == guess.String():
		return actorID
	}
	return actorID + " (" + l.Handle + ")"
}

// Selector picks out the records of the account that a moderator has named.
type Selector struct {
	// Text is an actor's URL or a handle, as it was typed.
	Text string
	// IDs lists the actors that have that handle, if it could be resolved.
	IDs []string
}

// Matches reports whether a record with this author and label is meant.
func (s Selector) Matches(actorID string, l Label) bool {
	if actorID == s.Text || slices.Contains(s.IDs, actorID) {
		return actorID != ""
	}
	h, ok := ParseHandle(s.Text)
	spelled, _ := HandleInID(actorID)
	if !ok || len(s.IDs) > 0 && spelled.Group != h.Group {
		return false
	}
	recorded, hasHandle := ParseHandle(l.Handle)
	if hasHandle && recorded.Key() == h.Key() {
		return !l.HandleUnconfirmed || len(s.IDs) == 0
	}
	// Last, compare with the name in the id, for a record that has no better handle.
	guess, ok := Guess(actorID)
	return ok && len(s.IDs) == 0 && guess.Key() == h.Key() && (l.Handle == "" || LooksGenerated(guess.Name))
}
