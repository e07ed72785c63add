package cli

import (
	"context"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"fedigate/internal/app/doctor"
	"fedigate/internal/base/clip"
)

func (a *app) doctor() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "doctor",
		Short: "Check that the gate is in the way of deliveries and can do its job, and say how to fix it",
		Args:  cobra.NoArgs,
		RunE: run(func(ctx context.Context, _ []string) error {
			findings, err := doctor.Examine(ctx, a.configPath, a.now)
			if err != nil {
				return err
			}
			failed := 0
			for _, f := range findings {
				if f.Status == doctor.Failed {
					failed++
				}
			}
			err = printList(a, findings, asJSON, "", findingLine)
			if err != nil || failed == 0 {
				return err
			}
			return fmt.Errorf("%d failed; fix the first, and run this again", failed)
		}),
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print a JSON array")
	return cmd
}

func findingLine(f *doctor.Finding) string {
	status := string(f.Status)
	if f.Status == doctor.Failed {
		status = strings.ToUpper(status)
	}
	lines := strings.Split(f.Detail, "\n")
	if f.Fix != "" {
		lines = append(lines, "-> "+f.Fix)
	}
	for i := range lines {
		lines[i] = clip.Line(lines[i])
	}
	head := fmt.Sprintf("%-8s %-9s", status, f.Check)
	return head + strings.Join(lines, "\n"+strings.Repeat(" ", len(head)))
}
