package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/spf13/cobra"

	"fedigate/internal/base/clip"
	"fedigate/internal/config"
	"fedigate/internal/store/backup"
	"fedigate/internal/store/control"
	"fedigate/internal/store/openstore"
)

func (a *app) backupSite() (backup.Site, error) {
	settings, err := config.Read(a.configPath).Locations()
	if err != nil {
		return backup.Site{}, err
	}
	site := backup.Site{DataDir: settings.Server.DataDir, Domain: settings.Server.Domain, Now: a.now}
	if settings.Store.Shared {
		site.Shared = func(ctx context.Context) (backup.Source, error) {
			return openstore.Connect(ctx, settings.StoreLocation(), a.now)
		}
	}
	return site, nil
}

func (a *app) backup() *cobra.Command {
	var force bool
	cmd := &cobra.Command{
		Use:   "backup FILE",
		Short: `Save the store to a file, or with "-" to standard output`,
		Args:  cobra.ExactArgs(1),
		RunE: run(func(ctx context.Context, args []string) error {
			site, err := a.backupSite()
			if err != nil {
				return err
			}
			var summary backup.Summary
			report := a.out
			switch {
			case args[0] != "-":
				summary, err = site.Save(ctx, args[0], force)
			case isTerminal(a.out):
				err = usageErrorf("a backup is not text: send it to a file or a pipe (with `docker compose exec`, add -T)")
			default:
				report = a.err
				summary, err = site.Take(ctx, a.out)
			}
			if err == nil {
				_, err = fmt.Fprintf(report, "Saved %d records. "+
					"They include the gate's key and sessions, so keep the backup private.\n", summary.Records())
			}
			return err
		}),
	}
	cmd.Flags().BoolVar(&force, "force", false, "replace FILE if it exists")
	return cmd
}

func (a *app) restore() *cobra.Command {
	var force, dryRun bool
	cmd := &cobra.Command{
		Use:   "restore FILE",
		Short: `Put a backup in the store's place; "-" reads standard input`,
		Args:  cobra.ExactArgs(1),
		RunE: run(func(ctx context.Context, args []string) error {
			from := a.in
			if args[0] != "-" {
				file, err := os.Open(args[0])
				if err != nil {
					return err
				}
				defer file.Close()
				from = file
			}
			if !dryRun {
				return a.restoreFrom(ctx, from, force)
			}
			summary, err := backup.Verify(from)
			if err == nil {
				_, err = fmt.Fprintf(a.out, "The backup is whole: %s.\n", describeBackup(summary))
			}
			return err
		}),
	}
	cmd.Flags().BoolVar(&force, "force", false, "set aside the store that is there; a running gate restarts")
	cmd.Flags().BoolVar(&dryRun, "dry-run", false, "only check that the backup is whole")
	return cmd
}

func (a *app) restoreFrom(ctx context.Context, from io.Reader, force bool) error {
	site, err := a.backupSite()
	if err != nil {
		return err
	}
	if site.Shared != nil {
		if gate := control.Dial(ctx, site.DataDir); gate != nil {
			return errors.Join(errors.New("with store.redis, stop all gates first"), gate.Close())
		}
	}
	done, err := site.Restore(ctx, from, force)
	if err != nil {
		return err
	}
	fmt.Fprintf(a.out, "Restored %s.\n", describeBackup(done.Summary))
	if site.Shared != nil {
		fmt.Fprintln(a.out, "They are in the data folder; `fedigate store copy --to redis --replace` takes them to Redis.")
	}
	if done.Restarted {
		fmt.Fprintln(a.out, "The gate has restarted with them.")
	}
	if done.FormerStore != "" {
		fmt.Fprintf(a.out, "The former store is in %s; delete it once all is well.\n", done.FormerStore)
	}
	return nil
}

func describeBackup(s backup.Summary) string {
	return fmt.Sprintf("%d records of %s, saved %s", s.Records(), clip.Line(clip.Start(s.Domain, 100)), s.Made.Format(time.RFC3339))
}
