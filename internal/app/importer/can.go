package importer

import (
	"context"
	"fmt"

	"fedigate/internal/config"
	"fedigate/internal/match/action"
)

// Can reports whether the user's own configuration allows an action that needs no option,
// for an importer that has a second choice.
func (f *File) Can(ctx context.Context, name action.Name) bool {
	if f.opts.Beside == "" {
		return false
	}
	probe := fmt.Sprintf("[[rule]]\nname = %q\nwhen.links = '< 0'\nthen = [%q]\n", trialName, name)
	_, err := config.ReadWith(f.opts.Beside, trialName, []byte(probe)).Compile(ctx, f.opts.Env)
	return err == nil
}
