package backend

// ErrBlocked means that an account blocks the gate's account. The server then hides that account's
// items, even from an admin, so nobody can tell whether an item exists. It wraps ErrUnknown.
var ErrBlocked error = blockedError{}

type blockedError struct{}

func (blockedError) Error() string { return "that account blocks the gate's account" }
func (blockedError) Unwrap() error { return ErrUnknown }
