package alert

import "context"

// Verifier is a Channel that can try its address and credentials without sending.
type Verifier interface {
	// Verify says in a few words what it has found to work. An error is like Send's.
	Verify(ctx context.Context) (found string, err error)
}
