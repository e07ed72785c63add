package cli

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/spf13/cobra"

	"fedigate/internal/app/setup"
)

// findConfig lets an installed fedigate be run from anywhere: without -c or a
// config.toml at hand, it takes the service's. A build in a checkout never does.
func (a *app) findConfig(cmd *cobra.Command, _ []string) {
	for c := cmd; c != nil; c = c.Parent() {
		if slices.Contains([]string{"completion", "demo", "help", "version"}, c.Name()) {
			return // they read none
		}
	}
	program, err := os.Executable()
	if err != nil || cmd.Flags().Changed("config") || !slices.Contains([]string{"/usr/bin", "/usr/local/bin"}, filepath.Dir(program)) {
		return
	}
	if _, err := os.Stat(setup.SystemDir); err != nil {
		return
	}
	system := filepath.Join(setup.SystemDir, a.configPath)
	if _, err := os.Lstat(a.configPath); err != nil {
		a.configPath = system
	} else if here, _ := filepath.Abs(a.configPath); here != system {
		fmt.Fprintf(a.err, "note: using the %s in this folder; the service's is -c %s\n", a.configPath, system)
	}
}
