package importer

import (
	"context"
	"fmt"

	"fedigate/internal/config"
	"fedigate/internal/match/action"
)

// SupportsAction reports whether the user's configuration can run an action that needs no
// options. An importer uses it to choose between two actions.
func (f *File) SupportsAction(ctx context.Context, name action.Name) bool {
	if f.opts.Beside == "" {
		return false
	}
	probe := fmt.Sprintf("[[rule]]\nname = %q\nwhen.links = '< 0'\nthen = [%q]\n", trialName, name)
	_, err := config.ReadWith(f.opts.Beside, trialName, []byte(probe)).Compile(ctx, f.opts.Env)
	return err == nil
}
