package cli

import (
	"context"

	"github.com/spf13/cobra"

	"fedigate/internal/importer"
	"fedigate/internal/importer/contextmod"
)

func (a *app) importContextMod() *cobra.Command {
	var community string
	cmd := &cobra.Command{Use: "contextmod FILE", Short: "Import a subreddit's ContextMod configuration, in YAML or JSON5", Args: cobra.ExactArgs(1)}
	cmd.Flags().StringVar(&community, "community", "", "judge only what is posted in `NAME@HOST`, which takes the subreddit's place")
	return a.importer(cmd, "ContextMod", func(ctx context.Context, f *importer.File, args []string) error {
		return contextmod.Import(ctx, f, args[0], community)
	})
}
