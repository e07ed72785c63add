package backend

import "errors"

// These errors are normal outcomes, not failures of the API.
var (
	ErrUnknown     = errors.New("the server does not have it")
	ErrAlready     = errors.New("it is so already")
	ErrSuperseded  = errors.New("a moderator has acted on it since")
	ErrUnsupported = errors.New("this server's API cannot do that")
)

// ErrBlocked means that an account blocks the gate's account. The server then hides that account's
// items, even from an admin, so nobody can tell whether an item exists. It wraps ErrUnknown.
var ErrBlocked error = blockedError{}

type blockedError struct{}

func (blockedError) Error() string { return "that account blocks the gate's account" }
func (blockedError) Unwrap() error { return ErrUnknown }
