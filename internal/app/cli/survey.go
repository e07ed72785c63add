package cli

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"fedigate/internal/base/clip"
	"fedigate/internal/moderation/survey"
)

// surveyCommand returns a command that prints what read finds, as lines or as JSON.
func surveyCommand[T any](a *app, cmd *cobra.Command, emptyNotice string, line func(*T) string,
	read func(ctx context.Context, g *readOnlyGate, args []string) ([]T, error)) *cobra.Command {
	asJSON := cmd.Flags().Bool("json", false, "print a JSON array")
	cmd.RunE = run(func(ctx context.Context, args []string) error {
		readOnly, err := a.openReadOnly(ctx)
		if err != nil {
			return err
		}
		rows, err := read(ctx, readOnly, args)
		readOnly.close()
		if err != nil {
			return err
		}
		return printList(a, rows, *asJSON, emptyNotice, line)
	})
	return cmd
}

func formatOptionalTime(t time.Time) string {
	if t.IsZero() {
		return "never"
	}
	return t.UTC().Format(time.RFC3339)
}

func (a *app) servers() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "servers [PART]",
		Short: "List the servers that the gate hears from, with their deliveries of the last 24 hours",
		Args:  cobra.MaximumNArgs(1),
	}
	limit := cmd.Flags().IntP("limit", "n", defaultLogLimit, "at most `N` servers; 0 for all")
	order := cmd.Flags().String("sort", string(survey.Busiest), "the `ORDER`: busiest, newest or stopped")

	line := func(s *survey.Server) string {
		return clip.Line(strings.TrimSpace(fmt.Sprintf("%-30s %6d deliveries  %3d%% stopped  first contact %s  %s  %s",
			s.Host, s.Deliveries, s.PercentStopped(), formatOptionalTime(s.First), s.Software, s.Signups())))
	}
	return surveyCommand(a, cmd, "No servers.", line, func(ctx context.Context, g *readOnlyGate, args []string) ([]survey.Server, error) {
		if *limit < 0 {
			return nil, usageErrorf("--limit cannot be negative")
		}
		if !slices.Contains(survey.ServerOrders(), survey.ServerOrder(*order)) {
			return nil, usageErrorf("--sort: %q is not busiest, newest or stopped", *order)
		}
		servers, err := survey.Servers(ctx, g.Store, g.Stats, strings.Join(args, ""), survey.ServerOrder(*order))
		servers = servers[:min(len(servers), cmp.Or(*limit, len(servers)))]
		survey.AddNodeInfo(ctx, g.Facts.Instances, servers)
		return servers, err
	})
}

func (a *app) rules() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "rules",
		Short: "List the rules, each with its source, its hits, and how often moderators overturned it",
		Args:  cobra.NoArgs,
	}
	line := func(r *survey.Rule) string {
		then := strings.Join(r.Then, ", ")
		if !r.Enabled {
			then += " (switched off)"
		} else if r.Observes {
			then += " (only observes)"
		}
		return fmt.Sprintf("%-24s %5d hits  %3d overturned  last hit %-20s  %s  %s",
			r.Name, r.Hits, r.Overturned, formatOptionalTime(r.LastHit), r.Source, then)
	}
	return surveyCommand(a, cmd, "No rules.", line, func(ctx context.Context, g *readOnlyGate, _ []string) ([]survey.Rule, error) {
		cfg, err := g.compile(ctx, true)
		if err != nil {
			return nil, err
		}
		return survey.Rules(ctx, g.Store, cfg.Policy.Rules())
	})
}

func (a *app) reports() *cobra.Command {
	cmd := &cobra.Command{Use: "reports", Short: "List the open reports of your server's own users, newest first", Args: cobra.NoArgs}
	line := func(r *survey.Report) string {
		text := clip.Line(fmt.Sprintf("%s  %s reports %s: %s",
			r.Time.UTC().Format(time.RFC3339), r.Reporter, cmp.Or(r.Item, r.Author), oneLine(r.Reason, 200)))
		if r.Text != "" {
			text += "\n    " + clip.Line(oneLine(r.Text, 160))
		}
		return text
	}
	return surveyCommand(a, cmd, "No open reports.", line, func(ctx context.Context, g *readOnlyGate, _ []string) ([]survey.Report, error) {
		reports, isComplete, err := survey.Reports(ctx, g.Facts.Backend)
		if err == nil && !isComplete {
			fmt.Fprintln(a.err, "warning: your server has more open reports than these")
		}
		return reports, err
	})
}

// listSummary is what `list all --json` prints.
type listSummary struct {
	Name    string `json:"name"`
	Kind    string `json:"kind"`
	Entries int    `json:"entries"`
}

func (a *app) listAll() *cobra.Command {
	cmd := &cobra.Command{Use: "all", Short: "Name the lists that are in use, and count their entries", Args: cobra.NoArgs}
	line := func(l *listSummary) string { return fmt.Sprintf("%-24s %7d entries  %s", l.Name, l.Entries, l.Kind) }
	return surveyCommand(a, cmd, "No lists.", line, func(ctx context.Context, g *readOnlyGate, _ []string) ([]listSummary, error) {
		cfg, err := g.compile(ctx, true)
		if err != nil {
			return nil, err
		}
		var lists []listSummary
		for _, status := range cfg.Lists.Status() {
			lists = append(lists, listSummary{Name: status.Name, Kind: status.Kind.String(), Entries: status.Entries})
		}
		return lists, nil
	})
}
