package backend

// ErrBlocked means that an account blocks the one that the Backend acts as. The server then hides
// that account's items, even from an admin, so it is unknown whether it has one. It wraps ErrUnknown.
var ErrBlocked error = blockedError{}

type blockedError struct{}

func (blockedError) Error() string { return "that account blocks the gate's account" }
func (blockedError) Unwrap() error { return ErrUnknown }
