package cli

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/spf13/cobra"

	"fedigate/internal/app/setup"
)

// findConfig lets an installed fedigate be run from any folder. If there is no -c and no config.toml in the
// current folder, it uses the service's configuration. A binary that is not installed never does that.
func (a *app) findConfig(cmd *cobra.Command, _ []string) {
	for c := cmd; c != nil; c = c.Parent() {
		if slices.Contains([]string{"completion", "demo", "help", "version"}, c.Name()) {
			return // these commands read no configuration
		}
	}
	program, err := os.Executable()
	isInstalled := err == nil && slices.Contains([]string{"/usr/bin", "/usr/local/bin"}, filepath.Dir(program))
	if !isInstalled || cmd.Flags().Changed("config") {
		return
	}
	if _, err := os.Stat(setup.SystemDir); err != nil {
		return
	}
	system := filepath.Join(setup.SystemDir, a.configPath)
	if _, err := os.Lstat(a.configPath); err != nil {
		a.configPath = system
		return
	}
	here, _ := filepath.Abs(a.configPath)
	if here != system {
		fmt.Fprintf(a.err, "note: using the %s in this folder; the service's is -c %s\n", a.configPath, system)
	}
}
