package cli

import (
	"context"

	"github.com/spf13/cobra"

	"fedigate/internal/importer"
	"fedigate/internal/importer/lemmyautomod"
)

func (a *app) importLemmyAutomod() *cobra.Command {
	cmd := &cobra.Command{Use: "lemmyautomod FILE", Short: "Import LemmyAutomod's data.db, and its environment variables", Args: cobra.ExactArgs(1)}
	env := cmd.Flags().String("env", "", "read its variables from `FILE`: a .env file, the output of env, or a Compose file")
	return a.importer(cmd, "LemmyAutomod", func(ctx context.Context, f *importer.File, args []string) error {
		return lemmyautomod.Import(ctx, f, args[0], *env)
	})
}
