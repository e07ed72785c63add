package replay

import (
	"context"

	"fedigate/internal/config"
	"fedigate/internal/store"
)

// Check compiles the configuration at path together with rules that were pasted into the console, for Run. A
// mistake in those rules is returned as a tomldoc.Problems, at lines of the file config.PastedName.
func Check(ctx context.Context, src Deps, running *config.Config, path string, pasted []byte) (*config.Config, error) {
	env := src.Facts.Env()
	env.Lists.Previous, env.Lists.Store, env.Lists.OnProblem = running.Lists, store.ReadOnly(src.Store), nil
	env.Lists.Fetch, env.Lists.Fediseer = nil, nil // whoever pastes must not make the gate download a list
	return config.ReadPasted(path, pasted).Compile(ctx, env)
}
