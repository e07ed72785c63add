package cli

import (
	"fmt"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"fedigate/internal/testing/testkit"
)

func TestReferencePageIsCurrent(t *testing.T) {
	var b strings.Builder
	var describe func(parent *cobra.Command)
	describe = func(parent *cobra.Command) {
		for _, cmd := range parent.Commands() {
			fmt.Fprintf(&b, "%s %s\n    %s\n%s", parent.CommandPath(), cmd.Use, cmd.Short, cmd.LocalNonPersistentFlags().FlagUsages())
			describe(cmd)
		}
	}
	describe(new(app).root())
	testkit.Generated(t, "docs/reference.md", "commands", "```\n"+b.String()+"```\n")
}
