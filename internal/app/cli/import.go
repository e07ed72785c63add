package cli

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/spf13/cobra"

	"fedigate/internal/app/importer"
	"fedigate/internal/app/importer/blocklist"
	"fedigate/internal/app/importer/contextmod"
	"fedigate/internal/app/importer/lemmyautomod"
	"fedigate/internal/app/importer/modshark"
)

func (a *app) imports() *cobra.Command {
	return a.group("import", "Print another tool's rules as TOML, and list what cannot be carried over",
		a.importLemmyAutomod(), a.importModShark(), a.importContextMod(), a.importBlocklist())
}

func (a *app) importModShark() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "modshark FILE...",
		Short: "Import ModShark's appsettings.json, and the layers above it",
		Args:  cobra.MinimumNArgs(1),
	}
	return a.asImportCommand(cmd, "ModShark", func(_ context.Context, f *importer.File, args []string) error {
		return modshark.Import(f, args)
	})
}

func (a *app) importLemmyAutomod() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "lemmyautomod FILE",
		Short: "Import LemmyAutomod's data.db, and its environment variables",
		Args:  cobra.ExactArgs(1),
	}
	env := cmd.Flags().String("env", "", "read its variables from `FILE`: a .env file, the output of env, or a Compose file")
	return a.asImportCommand(cmd, "LemmyAutomod", func(ctx context.Context, f *importer.File, args []string) error {
		return lemmyautomod.Import(ctx, f, args[0], *env)
	})
}

func (a *app) importContextMod() *cobra.Command {
	var community string
	cmd := &cobra.Command{
		Use:   "contextmod FILE",
		Short: "Import a subreddit's ContextMod configuration, in YAML or JSON5",
		Args:  cobra.ExactArgs(1),
	}
	cmd.Flags().StringVar(&community, "community", "", "judge only what is posted in `NAME@HOST`, which takes the subreddit's place")
	return a.asImportCommand(cmd, "ContextMod", func(ctx context.Context, f *importer.File, args []string) error {
		return contextmod.Import(ctx, f, args[0], community)
	})
}

func (a *app) importBlocklist() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "blocklist FILE",
		Short: "Use a list of servers, and preview which of those that you hear from it cuts off",
		Args:  cobra.ExactArgs(1),
	}
	return a.asImportCommand(cmd, "a blocklist", func(ctx context.Context, f *importer.File, args []string) error {
		return blocklist.Import(ctx, f, args[0])
	})
}

// importFunc reads another tool's files, which args names, into f.
type importFunc func(ctx context.Context, f *importer.File, args []string) error

// asImportCommand gives cmd the flags and the body of an import from tool. fill reads the tool's files.
func (a *app) asImportCommand(cmd *cobra.Command, tool string, fill importFunc) *cobra.Command {
	var opts importer.Options
	cmd.Flags().StringVar(&opts.Domain, "domain", "", "print a whole configuration, for the server at `HOST`")
	cmd.Flags().StringVar(&opts.Upstream, "upstream", "", "print a whole configuration, whose server listens at `URL`")
	cmd.Flags().StringVar(&opts.SecretsDir, "secrets", "", "write the source's secrets to files in `DIR`; they are never printed")
	cmd.RunE = run(func(ctx context.Context, args []string) error {
		isWholeConfig := opts.Domain != "" || opts.Upstream != ""
		// An empty file is the one that the shell has just made for the output.
		info, err := os.Stat(a.configPath)
		isEmpty := err == nil && info.Size() == 0
		isMissing := errors.Is(err, fs.ErrNotExist) && !cmd.Flags().Changed("config")
		opts.Env.Lists.Now = a.now
		if !isWholeConfig && !isMissing && !isEmpty {
			readOnly, err := a.openReadOnly(ctx)
			if err != nil {
				return err
			}
			defer readOnly.close()
			a.useConfigForImport(ctx, readOnly, &opts)
		}
		f := importer.New(tool, opts)
		if err := fill(ctx, f, args); err != nil {
			return err
		}
		out, err := f.Finish(ctx)
		if err != nil {
			return err
		}
		if _, err = fmt.Fprint(a.out, out.TOML); err == nil {
			fmt.Fprint(a.err, out.Notes)
		}
		return err
	})
	return cmd
}

// useConfigForImport has the output checked against the existing configuration, and against what its backend can do.
func (a *app) useConfigForImport(ctx context.Context, readOnly *readOnlyGate, opts *importer.Options) {
	if server := a.detectBackend(ctx, readOnly); server != nil {
		opts.Backend = server.Backend
	}
	opts.Beside, opts.Env, opts.Records = a.configPath, readOnly.Facts.Env(), readOnly.reader
	opts.Env.Lists.Fetch, opts.Env.Lists.Fediseer = nil, nil
}
