package cli

import (
	"context"
	"encoding/json"
	"fmt"

	"github.com/spf13/cobra"

	"fedigate/internal/config"
	"fedigate/internal/moderation/explain"
	"fedigate/internal/moderation/replay"
)

func (a *app) replay() *cobra.Command {
	var asJSON bool
	var o replay.Options
	cmd := &cobra.Command{
		Use:   "replay DRAFT",
		Short: "Show which recent verdicts a draft of the rules would change",
		Args:  cobra.ExactArgs(1),
		Long: "Show which recent verdicts a draft of the rules would change. Nothing is recorded or done.\n\n" +
			"DRAFT is a whole configuration, or rules that are added to yours or replace those of the same name.",
		RunE: run(func(ctx context.Context, args []string) error {
			if o.Examples < 0 {
				return usageErrorf("--examples cannot be negative")
			}
			report, err := a.replayDraft(ctx, args[0], o)
			if err != nil {
				return err
			}
			if asJSON {
				return json.NewEncoder(a.out).Encode(report)
			}
			return explain.WriteReplay(a.out, &report)
		}),
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	cmd.Flags().BoolVar(&o.Offline, "offline", false, "contact no server; what needs one is unknown")
	cmd.Flags().IntVar(&o.Examples, "examples", 3, "at most `N` examples of each change")
	return cmd
}

func (a *app) replayDraft(ctx context.Context, path string, o replay.Options) (replay.Report, error) {
	readOnly, err := a.openReadOnly(ctx)
	if err != nil {
		return replay.Report{}, err
	}
	defer readOnly.close()
	running, err := readOnly.compile(ctx, o.Offline)
	if err != nil {
		return replay.Report{}, err
	}
	readOnly.draft, o.AsDecided = config.ReadDraft(a.configPath, path)
	draft, err := readOnly.compile(ctx, o.Offline)
	if err != nil {
		return replay.Report{}, err
	}
	for _, w := range draft.Warnings {
		fmt.Fprintf(a.err, "%s: warning: %s\n", w.Pos, w.Message)
	}
	if o.AsDecided {
		fmt.Fprintf(a.err, "%s is part of the configuration, so it is compared with what was decided at the time.\n", path)
	}
	return replay.Run(ctx, readOnly.ReplayDeps(), running, draft, o)
}
