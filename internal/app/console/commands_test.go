package console

import (
	"slices"
	"testing"

	"fedigate/internal/moderation/mod"
)

func TestEachCommandOfTheConsoleHasAToolbox(t *testing.T) {
	for _, c := range mod.GeneratedFor(mod.Console) {
		if !slices.ContainsFunc(commandGroups(), func(group commandGroup) bool { return c.Target.Includes(group.Kind) }) {
			t.Errorf("no toolbox is for the %q of %s", c.Target, c.Name)
		}
	}
}
