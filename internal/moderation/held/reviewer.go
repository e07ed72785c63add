package held

import "context"

// Reviewer carries out a Command, and returns the ids of what it changed.
type Reviewer func(context.Context, Command) ([]string, error)
